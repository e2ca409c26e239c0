package lanservice

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sys/netwatch"
)

// A Plan is all that the service needs to configure dnsmasq.
type Plan struct {
	Config      *config.Config
	LAN, Uplink netwatch.Link
	Attached    []netip.Prefix // the subnets of the machine's other interfaces
	DNS         []netip.Addr   // the bearer's name servers, if it names any
}

// The files of dnsmasq, in a folder of run_dir.
const (
	leasesFile  = "leases"
	hostsFile   = "hosts"
	serversFile = "servers"
)

func (p Plan) dir() string { return filepath.Join(p.Config.RunDir, "dnsmasq") }

func (p Plan) dhcp() bool { return p.Config.LAN.DHCP.First.IsValid() }

func (p Plan) wanted() bool { return p.Config != nil && (p.dhcp() || p.Config.LAN.DNS) }

// subnet returns the gateway's address in the subnet of lan.dhcp.
func (p Plan) subnet() (own netip.Prefix, found bool) {
	pool := p.Config.LAN.DHCP
	for _, own := range p.LAN.Prefixes {
		if own.Contains(pool.First) && own.Contains(pool.Last) {
			return own, true
		}
	}
	return netip.Prefix{}, false
}

// arguments returns what dnsmasq can only take at its start.
func (p Plan) arguments() []string {
	args := []string{
		"--keep-in-foreground", "--log-facility=-", "--conf-file=/dev/null", "--pid-file=",
		// A process that changes its user or group no longer dies with its parent.
		"--user=", "--group=",
		"--interface=" + p.LAN.Name, "--except-interface=lo", "--bind-dynamic",
		"--no-hosts", "--no-resolv",
	}
	if p.Config.LAN.DNS {
		args = append(args, "--servers-file="+filepath.Join(p.dir(), serversFile))
	} else {
		args = append(args, "--port=0")
	}
	if own, found := p.subnet(); found {
		pool := p.Config.LAN.DHCP
		args = append(args,
			fmt.Sprintf("--dhcp-range=%s,%s,1h", pool.First, pool.Last),
			"--dhcp-option-force=120,"+own.Addr().String(), // the SIP server (RFC 3361)
			"--dhcp-authoritative",                         // the leases are in RAM, and a power cut takes them
			"--dhcp-leasefile="+filepath.Join(p.dir(), leasesFile),
			"--dhcp-hostsfile="+filepath.Join(p.dir(), hostsFile))
	}
	return args
}

// files are what dnsmasq reads again on SIGHUP.
type files struct{ hosts, servers string }

func (p Plan) files() files { return files{p.fixedLeases(), p.servers()} }

// needRestartAfter reports whether a server with no interface may take the place of
// one that had an interface. On SIGHUP, dnsmasq 2.90 would go on using that interface.
func (f files) needRestartAfter(old files) bool {
	return f.servers != old.servers && strings.Contains(old.servers, "@") && strings.Count(f.servers, "@") < strings.Count(f.servers, "\n")
}

func (p Plan) fixedLeases() string {
	var lines []string
	own, _ := p.subnet()
	for _, c := range p.Config.Clients {
		if c.MAC != nil && c.Address.IsSingleIP() && own.Contains(c.Address.Addr()) {
			lines = append(lines, fmt.Sprintf("%s,%s\n", c.MAC, c.Address.Addr()))
		}
	}
	slices.Sort(lines) // several clients may share a device
	return strings.Join(slices.Compact(lines), "")
}

// servers has the uplink's name servers asked by the uplink. The machine's own are
// asked by the machine's routes, since they may be those of any link.
func (p Plan) servers() string {
	servers, iface := p.Config.Uplink.DNS, p.Uplink.Name
	if len(servers) == 0 {
		servers = p.DNS
	}
	if len(servers) == 0 {
		text, _ := os.ReadFile("/etc/resolv.conf") // a machine may have none
		servers, iface = nameServers(string(text)), ""
	}
	var b strings.Builder
	for _, server := range servers {
		if iface == "" || p.nearby(server) {
			fmt.Fprintf(&b, "server=%s\n", server)
		} else {
			fmt.Fprintf(&b, "server=%s@%s\n", server, iface)
		}
	}
	return b.String()
}

// nearby reports whether a server is the machine itself, names its own interface, or is
// configured to be on another of the machine's networks.
func (p Plan) nearby(server netip.Addr) bool {
	attached := p.LAN.Contains(server) || slices.ContainsFunc(p.Attached, func(subnet netip.Prefix) bool { return subnet.Contains(server) })
	return server.IsLoopback() || p.Uplink.Has(server) || server.Zone() != "" || attached && len(p.Config.Uplink.DNS) > 0
}

// nameServers reads a resolv.conf(5).
func nameServers(text string) []netip.Addr {
	var servers []netip.Addr
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == "nameserver" {
			if addr, err := netip.ParseAddr(words[1]); err == nil {
				servers = append(servers, addr)
			}
		}
	}
	return servers
}

// write replaces each file in one step. Neither holds a secret.
func (f files) write(dir string) error {
	for name, text := range map[string]string{hostsFile: f.hosts, serversFile: f.servers} {
		path := filepath.Join(dir, name)
		err := os.WriteFile(path+".new", []byte(text), 0o600)
		if err == nil {
			err = os.Chmod(path+".new", 0o644) // whatever the umask
		}
		if err == nil {
			err = os.Rename(path+".new", path)
		}
		if err != nil {
			return fmt.Errorf("writing its settings: %w", err)
		}
	}
	return nil
}
