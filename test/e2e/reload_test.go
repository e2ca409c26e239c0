package e2e_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// reload gives the gateway new settings, and returns once they are in force. The
// sign of that is a client of its own in the status, and a rule of its own.
func (r *rig) reload(overrides ...string) {
	r.T.Helper()
	r.nextSign += 4
	sign := fmt.Sprint(r.nextSign)
	path := r.Config(append([]string{r.base, `firewall.open_uplink = ["` + sign + `/tcp"]`}, overrides...)...)
	text, err := os.ReadFile(path)
	labtest.Must(r.T, err)
	text = fmt.Appendf(text, "[[client]]\nname = %q\naddress = '192.0.2.1'\nidentities = ['tel:+1%[2]s']\n", "sign"+sign, sign)
	labtest.Must(r.T, os.WriteFile(r.gateway.ConfigPath, text, 0o600))
	r.gateway.Signal(syscall.SIGHUP)
	r.gateway.Await("the new settings", func(report status.Report) bool { return relaytest.ClientIn(report, "sign"+sign).Name != "" })
	labtest.Await(r.T, "the new rules", func() bool { return strings.Contains(r.Run(r.Gateway, "ip6tables-save"), "--dport "+sign) })
}

func TestReloadAdmitsANewClientAndDropsNoPacket(t *testing.T) {
	r := prepareWith(t, ipv4, ipv4)
	r.serve("client = ["+relaytest.Entry("alice", ipv4.alice)+"]", `uplink.rate = "20Mbit"`)
	bob := r.bob()
	r.Refused(bob, 403, bob.Request("REGISTER", relaytest.DomainURI))
	c := r.Incoming(r.Alice).Connect()
	speech := c.Speak()

	r.reload(ipv4.destination(), "limits.calls = 2", `uplink.rate = "30Mbit"`)
	r.awaitState(health.Configuration, health.OK, "ok")
	r.Outgoing(bob).Connect().Talk()
	r.Refused(bob, 503, r.Outgoing(bob).Invite, "calls")
	r.reaches(r.socket(bob.Host, ipv4.bob, 0), r.socket(r.Lab.Core, ipv4.server, 0))

	r.expectNoLoss(speech)
	labtest.Equal(t, "alice registered", relaytest.ClientIn(r.gateway.Status(), "alice").Registered, true)
	labtest.Equal(t, "the number of the gateway's REGISTERs", len(r.Core.Received(isOwnRegister)), 1)
	c.HangUp(c.Caller)
}

func TestClientThatNoLongerFitsIsCutOffAtOnce(t *testing.T) {
	t.Parallel()
	bobStays := ", " + relaytest.Entry("bob", ipv4.bob) + "]"
	for name, c := range map[string]struct {
		clients string
		routed  bool
	}{
		"removed":          {"client = [" + relaytest.Entry("bob", ipv4.bob) + "]", false},
		"another address":  {"client = [" + relaytest.Entry("alice", relaytest.UnlistedLAN) + bobStays, false},
		"given a password": {`client = [{name = "alice", address = "192.168.77.10", password = "a-new-password", identities = ["` + relaytest.AliceID + `"]}` + bobStays, false},
		"another identity": {`client = [{name = "alice", address = "192.168.77.10", identities = ["tel:+15555550100"]}` + bobStays, true},
	} {
		t.Run(name, func(t *testing.T) {
			r := prepareWith(t, ipv4, ipv4)
			r.serve(ipv4.destination())
			r.Alice.Transport = peer.TCP
			contact := r.Register(r.Alice)
			doomed, spared := r.Outgoing(r.Alice).Connect(), r.Outgoing(r.bob()).Connect()
			client, server := r.socket(r.Alice.Host, ipv4.alice, 0), r.socket(r.Lab.Core, ipv4.server, 0)
			seenAs := r.reaches(client, server)

			r.reload(ipv4.destination(), c.clients)
			doomed.ExpectByes(doomed.Callee)
			r.Alice.AwaitInCall("BYE", doomed.Invite)
			r.Alice.AwaitHangUp()
			r.blocked(r.Alice, doomed.Caller.Media.RTP, doomed.Caller.Audio().Addr, doomed.Callee.Media.RTP)
			r.blocked(r.Core, doomed.Callee.Media.RTP, doomed.Callee.Audio().Addr, doomed.Caller.Media.RTP)
			r.Core.Ask(404, r.Core.Request("MESSAGE", contact))
			r.NotAdmitted(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI))
			if !c.routed {
				r.awaitBlocked(r.Alice, client, server)
				labtest.Await(t, "the way back to close", func() bool {
					server.Send(seenAs, "a late reply")
					r.settle(r.Core)
					return len(client.Drain()) == 0
				})
			}
			spared.Talk()
			spared.HangUp(spared.Caller)
		})
	}
}

func TestBadFileLeavesTheOldSettingsInForce(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice).Connect()
	rules := r.rules()

	r.gateway.Reload("client = []", `limits.calls = "many"`)
	warning, report := r.awaitState(health.Configuration, health.Warning, "reload_failed")
	labtest.Contains(t, "the warning", warning.Text, "limits.calls")
	labtest.Equal(t, "in service", report.InService, true)
	labtest.Equal(t, "the rules", r.rules(), rules)
	c.Talk()
	r.Register(r.Alice)

	r.reload()
	r.awaitState(health.Configuration, health.OK, "ok")
}

func TestSettingThatNeedsARestartIsNamedAndTheRestApplies(t *testing.T) {
	r := start(t)
	r.reload("lan.port = 5070", "client = ["+relaytest.Entry("alice", ipv4.alice)+"]")
	warning, _ := r.awaitState(health.Configuration, health.Warning, "restart_needed")
	labtest.Contains(t, "the warning", warning.Text, "lan.port")
	r.StillRelays()
	bob := r.bob()
	r.Refused(bob, 403, bob.Request("REGISTER", relaytest.DomainURI))
}

func TestReloadTakesANewProxyAndToken(t *testing.T) {
	r := start(t)
	second := r.otherCore()
	r.reload(`core.proxy = "sip:198.51.100.11"`, `identity.access_token = "a-fresh-token"`)
	r.awaitProxy(second)
	labtest.Contains(t, "the PUBLISH", second.AwaitRequest("PUBLISH").Body, "a-fresh-token")
	r.StillRelays()
}
