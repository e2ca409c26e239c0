package nat

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mcpttgw/internal/sys/store"
)

// settings maps files under /proc/sys/net to their values.
type settings map[string]string

// foundSettings is how the gateway found the settings that it changed. Like
// them, it lasts until the machine restarts.
func foundSettings(runDir string) store.File[settings] {
	return store.File[settings]{Path: filepath.Join(runDir, "sysctl.json"), Version: 1, Volatile: true}
}

// wanted returns the settings that forwarding needs, in the order to make them.
func (p Plan) wanted() [][2]string {
	want := [][2]string{
		{"netfilter/nf_conntrack_acct", "1"},   // packet counts tell a silent call
		{"netfilter/nf_conntrack_helper", "0"}, // gone since Linux 6.0
	}
	for _, name := range p.interfaces() {
		want = append(want, [2]string{"ipv4/conf/" + name + "/forwarding", "1"})
	}
	if p.Uplink.Name != "" {
		// A reverse path is then looked up with the packet's mark, and so in the uplink's table.
		want = append(want, [2]string{"ipv4/conf/" + p.Uplink.Name + "/src_valid_mark", "1"})
	}
	if !slices.ContainsFunc(p.LAN.Addrs(), netip.Addr.Is6) {
		return want
	}
	// IPv6 forwards for all interfaces or none, and then heeds router
	// advertisements only where accept_ra is 2.
	paths, _ := filepath.Glob(sysctlPath("ipv6/conf/*/accept_ra"))
	for _, path := range paths {
		if name := filepath.Base(filepath.Dir(path)); name != p.LAN.Name && readSysctl(path) == "1" {
			want = append(want, [2]string{"ipv6/conf/" + name + "/accept_ra", "2"})
		}
	}
	return append(want, [2]string{"ipv6/conf/all/forwarding", "1"})
}

func (k *Kernel) enableForwarding(p Plan) error {
	k.sysctls.Lock()
	defer k.sysctls.Unlock()
	file := foundSettings(p.Config.RunDir)
	found, err := file.Load()
	if err != nil || found == nil {
		found = settings{}
	}
	for _, setting := range p.wanted() {
		name, value := setting[0], setting[1]
		old := readSysctl(sysctlPath(name))
		if old == "" || old == value {
			continue // an interface that is not there yet brings another Apply
		}
		if _, noted := found[name]; !noted {
			found[name] = old
			if err := file.Save(found); err != nil {
				return err
			}
		}
		if err := writeSysctl(name, value); err != nil {
			return err
		}
	}
	return nil
}

// ignoreAdvertisements leaves a bearer's router advertisements to the daemon: the
// kernel would drop their name servers, and prefer their route to the machine's
// own. The network gives each bearer a prefix of its own, so no address can be a
// duplicate.
func (k *Kernel) ignoreAdvertisements(iface string) error {
	k.sysctls.Lock()
	defer k.sysctls.Unlock()
	for _, name := range []string{"accept_ra", "accept_dad"} {
		if name = "ipv6/conf/" + iface + "/" + name; readSysctl(sysctlPath(name)) != "0" {
			if err := writeSysctl(name, "0"); err != nil {
				return err
			}
		}
	}
	return nil
}

// restoreForwarding must come before the rules go, or the LAN is left open.
func restoreForwarding(runDir string) error {
	file := foundSettings(runDir)
	found, err := file.Load()
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for name, value := range found {
		err = errors.Join(err, writeSysctl(name, value))
	}
	return errors.Join(err, os.Remove(file.Path))
}

func sysctlPath(name string) string { return filepath.Join("/proc/sys/net", filepath.Clean("/"+name)) }

// readSysctl returns "" for a setting that the kernel lacks.
func readSysctl(path string) string {
	value, _ := os.ReadFile(path)
	return strings.TrimSpace(string(value))
}

func writeSysctl(name, value string) error {
	if err := os.WriteFile(sysctlPath(name), []byte(value), 0); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("changing a kernel setting: %w", err)
	}
	return nil
}
