package lab

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// A Host is one machine of a Lab: a network namespace with no name, which
// lasts until the Lab is closed and its last socket and process are gone.
type Host struct {
	Name string
	Addr netip.Addr       // the gateway's is that of its LAN side
	MAC  net.HardwareAddr // of the interface that has Addr

	ns netns.NsHandle
}

func newHost(name string, addr netip.Addr) (*Host, error) {
	h := &Host{Name: name, Addr: addr, MAC: MACFor(addr)}
	err := visit(func() (err error) {
		h.ns, err = netns.New()
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("making the namespace of %s: %w", name, err)
	}
	// A new namespace inherits some settings from the machine, and results must
	// not depend on those.
	err = errors.Join(
		h.Sysctl("net.ipv4.ip_forward", "0"),
		h.Sysctl("net.ipv4.conf.all.rp_filter", "0"),
		h.Sysctl("net.ipv4.conf.default.rp_filter", "0"),
		h.Do(func() error { return netlink.LinkSetUp(loopback()) }),
	)
	// Looking for duplicates keeps a link from carrying IPv6 for its first seconds.
	if ipv6 := h.Sysctl("net.ipv6.conf.default.accept_dad", "0"); !errors.Is(ipv6, os.ErrNotExist) {
		err = errors.Join(err, ipv6)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("setting up %s: %w", name, err), h.ns.Close())
	}
	return h, nil
}

// MACFor returns a locally administered address that ends as addr does.
func MACFor(addr netip.Addr) net.HardwareAddr {
	octets := addr.As16()
	return append(net.HardwareAddr{0x02, 0x00}, octets[12:]...)
}

// visit runs f, which may move its thread to another network namespace, and
// brings the thread back.
func visit(f func() error) error {
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		runtime.UnlockOSThread()
		return fmt.Errorf("noting the thread's namespace: %w", err)
	}
	defer home.Close()
	defer func() {
		if err := netns.Set(home); err != nil {
			panic(fmt.Sprintf("lab: a thread cannot return to its namespace: %v", err))
		}
		runtime.UnlockOSThread()
	}()
	return f()
}

// Do runs f in the host's namespace. Sockets that f opens stay there, whoever
// uses them later; goroutines that f starts are not there.
func (h *Host) Do(f func() error) error {
	return visit(func() error {
		if err := netns.Set(h.ns); err != nil {
			return fmt.Errorf("entering %s: %w", h.Name, err)
		}
		return f()
	})
}

// starting is held for reading while a program is between its fork and its exec.
var starting sync.RWMutex

// Close closes a socket, so that its port is free and its FIN is sent on return. The
// socket's own Close does not promise that: a program that another test is starting
// has a copy of every descriptor until its exec.
func Close(socket io.Closer) error {
	starting.Lock()
	defer starting.Unlock()
	return socket.Close()
}

// Start starts cmd on the host. The caller waits for it.
func (h *Host) Start(cmd *exec.Cmd) error {
	starting.RLock()
	defer starting.RUnlock()
	if err := h.Do(cmd.Start); err != nil {
		return fmt.Errorf("starting %s on %s: %w", cmd.Args[0], h.Name, err)
	}
	return nil
}

// Run runs a program on the host to its end, and returns what it wrote to
// standard output and standard error.
func (h *Host) Run(name string, args ...string) (string, error) {
	var out bytes.Buffer
	cmd := exec.Command(name, args...)
	cmd.Stdout, cmd.Stderr = &out, &out
	if err := h.Start(cmd); err != nil {
		return "", err
	}
	if err := cmd.Wait(); err != nil {
		return out.String(), fmt.Errorf("running %s on %s: %w: %s", cmd, h.Name, err, bytes.TrimSpace(out.Bytes()))
	}
	return out.String(), nil
}

// Sysctl sets one of the host's network settings, such as net.ipv4.ip_forward.
func (h *Host) Sysctl(key, value string) error {
	path := filepath.Join("/proc/sys", strings.ReplaceAll(key, ".", "/"))
	if err := h.Do(func() error { return os.WriteFile(path, []byte(value), 0) }); err != nil {
		return fmt.Errorf("setting %s on %s: %w", key, h.Name, err)
	}
	return nil
}

// AddAddress gives an interface a further address, usable at once.
func (h *Host) AddAddress(iface string, addr netip.Prefix) error {
	return h.onLink(iface, "adding "+addr.String(), func(link netlink.Link) error {
		return netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(addr), Flags: unix.IFA_F_NODAD})
	})
}

// RemoveAddress takes an address, and the routes that need it, from an interface.
func (h *Host) RemoveAddress(iface string, addr netip.Prefix) error {
	return h.onLink(iface, "removing "+addr.String(), func(link netlink.Link) error {
		return netlink.AddrDel(link, &netlink.Addr{IPNet: ipNet(addr)})
	})
}

// SetDefaultRoute makes a neighbour on iface the router for its address family.
func (h *Host) SetDefaultRoute(iface string, via netip.Addr) error {
	return h.onLink(iface, "routing via "+via.String(), func(link netlink.Link) error {
		return netlink.RouteReplace(&netlink.Route{LinkIndex: link.Attrs().Index, Gw: via.AsSlice()})
	})
}

func (h *Host) onLink(iface, doing string, f func(netlink.Link) error) error {
	err := h.Do(func() error {
		link, err := netlink.LinkByName(iface)
		if err != nil {
			return err
		}
		return f(link)
	})
	if err != nil {
		return fmt.Errorf("%s of %s: %s: %w", iface, h.Name, doing, err)
	}
	return nil
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func loopback() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}
}
