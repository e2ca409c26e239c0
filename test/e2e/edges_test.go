package e2e_test

import (
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestRequestThatCannotBeSentDoesNotCondemnTheCore(t *testing.T) {
	r := prepare(t)
	r.Core.RefuseTCP()
	r.serve(`limits.message_bytes = 100000`)
	r.Alice.Transport = peer.TCP
	r.Alice.Ask(503, r.Alice.Request("OPTIONS", labtest.PSI).Plus("Subject: "+strings.Repeat("x", 70000)))

	r.StillRelays()
	labtest.Lacks(t, "the log", r.gateway.Log(), "cannot be reached")
}

func TestRoutedPrefixStaysFramedThroughAnOutage(t *testing.T) {
	r := prepare(t)
	r.serveFramed(relaytest.QuickTimers, `core.keepalive = "1s"`, `routing.fallback = "nat"`)
	r.Core.Handle("OPTIONS", nil)
	r.AwaitFault("core_unreachable")
	r.AwaitProbes(2, lab.GatewayLAN)
	labtest.Equal(t, "the prefix's state", r.gateway.Status().Uplink.Prefixes[0].State, "routed")
}

func TestConnectionsLastWhileNoProxyAnswers(t *testing.T) {
	r := prepare(t)
	second := r.otherCore()
	r.serve(relaytest.QuickTimers, `core.keepalive = "1s"`, `core.proxy = ["sip:198.51.100.10", "sip:198.51.100.11"]`)
	r.Alice.Transport = peer.TCP
	r.Register(r.Alice)

	r.Run(r.Lab.Core, "iptables", "-A", "INPUT", "-j", "DROP")
	for _, proxy := range []*peer.Agent{second, r.Core, second} {
		r.gateway.Await("the turn of "+proxy.Addr.String(), func(report status.Report) bool {
			return report.Uplink.Proxy == proxy.Addr.String()
		})
	}
	labtest.Contains(t, "the list of connections", r.Run(r.Gateway, "ss", "--tcp", "--numeric", "state", "established"), labtest.AliceAddr.String())

	r.Run(r.Lab.Core, "iptables", "-F", "INPUT")
	r.Alice.AwaitHangUp()
}

func TestClientIsCutOffWithAnIdentityThatItOnlyPreferred(t *testing.T) {
	alice := func(identities string) string {
		return `client = [{name = "alice", address = "192.168.77.10", identities = [` + identities + `]}]`
	}
	t.Parallel()
	for name, change := range map[string]func(r *rig, config string){
		"by a reload":  func(r *rig, config string) { r.gateway.Reload(config) },
		"by a restart": func(r *rig, config string) { r.gateway.Kill(); r.serve(config) },
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, alice(`"`+relaytest.AliceID+`", "`+relaytest.BobID+`"`))
			c := r.Outgoing(r.Alice)
			c.Invite = c.Invite.Plus("P-Preferred-Identity: <" + relaytest.BobID + ">")
			c.Connect()

			change(r, alice(`"`+relaytest.AliceID+`"`))
			c.ExpectByes(c.Caller, c.Callee)
		})
	}
}
