package e2e_test

import (
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

const (
	coreDNS    = `uplink.dns = ["198.51.100.10"]`
	twoProxies = `core.proxy = ["sip:198.51.100.10", "sip:198.51.100.11"]`
)

// nameServer runs dnsmasq on one of the core's addresses. It knows only its records.
func (r *rig) nameServer(addr netip.Addr, records ...string) {
	r.T.Helper()
	server := r.Spawn(r.Lab.Core, exec.Command("dnsmasq", append([]string{
		"--no-daemon", "--conf-file=/dev/null", "--no-hosts", "--no-resolv", "--local=/#/",
		"--bind-interfaces", "--listen-address=" + addr.String(),
	}, records...)...))
	labtest.Await(r.T, "the name server to start", func() bool { return strings.Contains(server.Log(), "started, ") })
}

// awaitProxy waits for service through another core, which becomes the rig's.
func (r *rig) awaitProxy(core *peer.Agent) {
	r.T.Helper()
	core.Await("the gateway's REGISTER", isOwnRegister)
	r.gateway.Await("service through "+core.Addr.String(), func(report status.Report) bool {
		return report.InService && report.Uplink.Proxy == core.Addr.String()
	})
	r.Core = core
}

func isOwnRegister(m peer.Message) bool {
	return m.Method() == "REGISTER" && peer.URI(m.Header("From")) == labtest.PublicID
}

func TestSRVRecordsAreTriedByPriority(t *testing.T) {
	r := prepare(t)
	second := r.otherCore()
	r.nameServer(lab.CoreAddr,
		"--srv-host=_sip._udp.mcx.example.org,b.example.org,5060,20", "--host-record=b.example.org,198.51.100.10",
		"--srv-host=_sip._udp.mcx.example.org,a.example.org,5060,10", "--host-record=a.example.org,198.51.100.11")
	r.launch(coreDNS, quickProbes, `core.proxy = "sip:mcx.example.org"`)
	standby := r.Core
	r.awaitProxy(second)
	labtest.Equal(t, "the number of REGISTERs at the standby", len(standby.Received(peer.IsMethod("REGISTER"))), 0)
	register := r.Alice.Request("REGISTER", relaytest.DomainURI)
	r.Granted(r.Alice, register)

	second.Close()
	r.awaitProxy(standby)
	r.Granted(r.Alice, r.Alice.Again(register)) // a refresh that the new proxy has not seen
	r.Incoming(r.Alice).Connect().Talk()
}

func TestNameOfTheCoreGivesItsPortAndTransport(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		proxy, record string
		port          uint16
		transport     peer.Transport
	}{
		"_sip._tcp":  {"sip:mcx.example.org", "--srv-host=_sip._tcp.mcx.example.org,a.example.org,5070", 5070, peer.TCP},
		"_sips._tcp": {"sips:mcx.example.org", "--srv-host=_sips._tcp.mcx.example.org,a.example.org,5071", 5071, peer.TLS},
		"no SRV":     {"sip:a.example.org", "--srv-host=_sip._udp.b.example.org,b.example.org,5072", 5060, peer.UDP},
	} {
		t.Run(name, func(t *testing.T) {
			r := prepare(t)
			r.Core.Close()
			r.Core = peer.NewAgent(t, r.Lab.Core, relaytest.OnPort(r.Core.Addr, c.port), labtest.PSI, peer.GatewayUplink)
			r.Core.Handle("OPTIONS", peer.Answer(200))
			ca := r.Authority("the operator")
			if c.transport == peer.TLS {
				// RFC 5922 4: the name that was asked for, since DNS is not trusted.
				r.Core.ServeTLS(c.port, r.Issue(ca, labtest.Domain).Config())
			}
			r.nameServer(lab.CoreAddr, c.record, "--host-record=a.example.org,198.51.100.10")
			r.launch(coreDNS, trusting(ca), `core.proxy = "`+c.proxy+`"`)
			labtest.Equal(t, "the REGISTER's transport", r.Core.AwaitRequest("REGISTER").Transport, c.transport)
		})
	}
}

func TestNameIsResolvedOverAnIPv6UplinkOnceItsServerAnswers(t *testing.T) {
	r := prepareWith(t, ipv4, ipv6)
	r.launch(quickProbes, `uplink.dns = ["2001:db8:100::10"]`, `core.proxy = "sip:a.example.org"`)
	labtest.Contains(t, "the fault", r.AwaitFault("core_unresolved").Text, "a.example.org")
	r.nameServer(ipv6.core, "--host-record=a.example.org,198.51.100.10,2001:db8:100::10")
	r.awaitProxy(r.Core)
}

func TestOverloadedRegistrarIsLeftForTheNext(t *testing.T) {
	r := prepare(t)
	second := r.otherCore()
	r.Core.Handle("REGISTER", peer.Answer(503))
	r.launch(twoProxies)
	r.Core.AwaitRequest("REGISTER")
	r.awaitProxy(second)
	r.StillRelays()
}

func TestVoiceGoesOnThroughAFailover(t *testing.T) {
	r := prepare(t)
	second := r.otherCore()
	r.serve(twoProxies, quickProbes)
	c := r.Outgoing(r.Alice).Connect()

	r.Core.Close()
	r.awaitProxy(second)
	c.Talk()
}

func TestProxyThatBeginsToAnswer503IsLeftForTheNext(t *testing.T) {
	r := prepare(t)
	second := r.otherCore()
	r.serve(twoProxies) // with the slow probes, so that the call is what finds it out
	for _, method := range []string{"OPTIONS", "REGISTER", "PUBLISH", "INVITE"} {
		r.Core.Handle(method, peer.Answer(503))
	}
	r.Alice.Ask(503, r.Outgoing(r.Alice).Invite)

	r.awaitProxy(second)
	r.Outgoing(r.Alice).Connect().Talk()
}
