package e2e_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

const dhcp = `lan = {address = "192.168.77.1/24", dhcp = "192.168.77.100-192.168.77.199"}`

func (r *rig) awaitLANService() {
	r.T.Helper()
	r.awaitState(health.LANService, health.OK, "ok")
}

var dnsmasqPattern = regexp.MustCompile(`"dnsmasq",pid=(\d+)`)

// dnsmasq returns the process ID of the gateway's, or 0 if none has a socket.
func (r *rig) dnsmasq() int {
	r.T.Helper()
	match := dnsmasqPattern.FindStringSubmatch(r.Run(r.Gateway, "ss", "--udp", "--listening", "--numeric", "--processes"))
	if match == nil {
		return 0
	}
	pid, err := strconv.Atoi(match[1])
	labtest.Must(r.T, err)
	return pid
}

// lookUp asks the gateway for a name's address, from a LAN host.
func (r *rig) lookUp(host *lab.Host, name string) string {
	r.T.Helper()
	resolver := net.Resolver{PreferGo: true, Dial: func(_ context.Context, network, _ string) (conn net.Conn, err error) {
		err = host.Do(func() (err error) {
			conn, err = net.Dial(network, netip.AddrPortFrom(lab.GatewayLAN, 53).String())
			return err
		})
		return conn, err
	}}
	addrs, err := resolver.LookupNetIP(r.T.Context(), "ip4", name+".")
	labtest.Must(r.T, err)
	return addrs[0].String()
}

func TestDHCPNamesTheGatewayAndKeepsAClientsAddress(t *testing.T) {
	r := prepare(t)
	newcomer := r.LANHost(relaytest.UnlistedLAN)
	r.IP(newcomer, "address flush dev eth0")
	r.IP(r.Gateway, "address flush dev lan0", "link set lan0 down")
	fixed := func(addr string) string {
		return relaytest.OnlyAlice(fmt.Sprintf("address = %q, mac = %q", addr, r.Alice.Host.MAC))
	}
	r.serve(dhcp, coreDNS, fixed("192.168.77.10"))
	r.awaitLANService()

	lease := peer.AskForLease(t, newcomer)
	if lease.Addr.Less(ip("192.168.77.100")) || ip("192.168.77.199").Less(lease.Addr) {
		t.Errorf("the lease is of %s, outside lan.dhcp", lease.Addr)
	}
	for option, want := range map[byte]string{
		peer.OptionMask: "[255 255 255 0]", peer.OptionRouter: "[192 168 77 1]", peer.OptionDNS: "[192 168 77 1]",
		peer.OptionSIPServers: "[1 192 168 77 1]", // 1: addresses, not names
	} {
		labtest.Equal(t, fmt.Sprint("option ", option), fmt.Sprintf("%d", lease.Options[option]), want)
	}
	labtest.Equal(t, "alice's lease", peer.AskForLease(t, r.Alice.Host).Addr, labtest.AliceAddr)
	r.Register(r.Alice)
	labtest.Contains(t, "the log", r.gateway.Log(), "DHCPACK", newcomer.MAC.String())

	r.reload(dhcp, coreDNS, fixed("192.168.77.20"))
	labtest.Await(t, "alice's new address", func() bool { return peer.AskForLease(t, r.Alice.Host).Addr == ip("192.168.77.20") })
}

func TestDNSFollowsItsServersWithNoGap(t *testing.T) {
	r := prepare(t)
	r.otherCore()
	r.nameServer(lab.CoreAddr, "--host-record=maps.example.org,192.0.2.1")
	r.nameServer(relaytest.SecondCore, "--host-record=maps.example.org,192.0.2.2")
	r.serve("lan.dns = true", coreDNS)
	r.awaitLANService()
	stranger, pid := r.LANHost(relaytest.UnlistedLAN), r.dnsmasq()
	labtest.Equal(t, "the address", r.lookUp(stranger, "maps.example.org"), "192.0.2.1")
	labtest.Lacks(t, "the list of sockets", r.Run(r.Gateway, "ss", "--udp", "--tcp", "--listening", "--numeric"), "198.51.100.2:53 ", "0.0.0.0:53 ", ":67 ")

	r.reload("lan.dns = true", `uplink.dns = ["198.51.100.11"]`)
	labtest.Await(t, "the second server's answer", func() bool { return r.lookUp(stranger, "maps.example.org") == "192.0.2.2" })
	labtest.Equal(t, "dnsmasq's process", r.dnsmasq(), pid)

	r.reload()
	r.gateway.Await("the LAN service to leave the health model", func(report status.Report) bool {
		return !slices.ContainsFunc(report.Health, func(s health.State) bool { return s.Part == health.LANService })
	})
	labtest.Await(t, "dnsmasq to end", func() bool { return r.dnsmasq() == 0 })
}

func TestDnsmasqIsStartedAgainAndNeverOutlivesTheDaemon(t *testing.T) {
	r := prepare(t)
	r.serve(dhcp, coreDNS)
	r.awaitLANService()
	first := r.dnsmasq()
	labtest.Must(t, syscall.Kill(first, syscall.SIGKILL))
	labtest.Await(t, "another dnsmasq", func() bool { pid := r.dnsmasq(); return pid != 0 && pid != first })

	r.gateway.Kill()
	labtest.Await(t, "dnsmasq to end", func() bool { return r.dnsmasq() == 0 })
	r.serve(dhcp, coreDNS)
	r.awaitLANService()
	r.gateway.Stop()
	labtest.Equal(t, "dnsmasq's process after a stop", r.dnsmasq(), 0)
}

func TestFailingDnsmasqIsAWarningUntilItsPortIsFree(t *testing.T) {
	r := prepare(t)
	var rival net.PacketConn
	labtest.Must(t, r.Gateway.Do(func() (err error) {
		rival, err = net.ListenPacket("udp4", ":67")
		return err
	}))
	defer rival.Close()
	r.serve(dhcp, coreDNS)
	warning, _ := r.awaitState(health.LANService, health.Warning, "dnsmasq_failed")
	labtest.Contains(t, "the warning", warning.Text, "in use")
	r.StillRelays()

	rival.Close()
	r.awaitLANService()
}

func TestLANThatAppearsLaterGetsItsAddresses(t *testing.T) {
	r := prepare(t)
	r.launch(dhcp, coreDNS, `lan = {interface = "lan1", address = ["192.168.77.1/24", "2001:db8:77::1/64"]}`)
	labtest.Equal(t, "the part at fault", r.AwaitFault("no_interface").Part, health.LAN)

	r.IP(r.Gateway, "address flush dev lan0", "link set lan0 down", "link set lan0 name lan1")
	r.gateway.AwaitService()
	r.awaitLANService()
	labtest.Contains(t, "the addresses", r.Run(r.Gateway, "ip", "address", "show", "dev", "lan1"), "192.168.77.1/24", "2001:db8:77::1/64")
	r.StillRelays()
}
