package lab

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/vishvananda/netlink"
)

// A port is one end of a cable.
type port struct {
	host   *Host
	name   string
	mac    net.HardwareAddr // random if nil
	bridge string           // that it belongs to, if any
}

// connect joins two hosts with a veth pair, and returns once it carries packets.
func connect(a, b port) error {
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.HardwareAddr = a.name, a.mac
	veth.PeerName, veth.PeerHardwareAddr, veth.PeerNamespace = b.name, b.mac, netlink.NsFd(b.host.ns)
	if err := a.host.Do(func() error { return netlink.LinkAdd(veth) }); err != nil {
		return fmt.Errorf("connecting %s to %s: %w", a.host.Name, b.host.Name, err)
	}
	if err := errors.Join(a.bringUp(), b.bringUp()); err != nil {
		return err
	}
	return errors.Join(a.awaitCarrier(), b.awaitCarrier())
}

func (p port) bringUp() error {
	return p.host.onLink(p.name, "bringing it up", func(link netlink.Link) error {
		if p.bridge != "" {
			if err := netlink.LinkSetMaster(link, bridge(p.bridge, nil)); err != nil {
				return err
			}
		}
		return netlink.LinkSetUp(link)
	})
}

func (p port) awaitCarrier() error {
	if err := p.host.awaitCarrier(p.name); err != nil || p.bridge == "" {
		return err
	}
	return p.host.awaitCarrier(p.bridge)
}

// awaitCarrier waits for the kernel, which takes up to a second to notice a
// carrier and drops packets until it has.
func (h *Host) awaitCarrier(iface string) error {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		var up bool
		err := h.onLink(iface, "reading its state", func(link netlink.Link) error {
			up = link.Attrs().OperState == netlink.OperUp
			return nil
		})
		if up || err != nil {
			return err
		}
	}
	return fmt.Errorf("%s of %s has no carrier", iface, h.Name)
}

func (h *Host) addBridge(name string) error {
	link := bridge(name, h.MAC) // without one of its own, its address changes as ports join
	link.Flags = net.FlagUp
	if err := h.Do(func() error { return netlink.LinkAdd(link) }); err != nil {
		return fmt.Errorf("adding bridge %s to %s: %w", name, h.Name, err)
	}
	return nil
}

func bridge(name string, mac net.HardwareAddr) *netlink.Bridge {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.HardwareAddr = name, mac
	return &netlink.Bridge{LinkAttrs: attrs}
}
