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
)

// reload gives the gateway new settings, and returns once they are in force. The
// sign of that is a client of its own in the status, and a rule of its own.
func (r *rig) reload(overrides ...string) {
	r.t.Helper()
	r.nextPort += 4
	sign := fmt.Sprint(r.nextPort)
	path := r.Config(append([]string{r.base, `firewall.open_uplink = ["` + sign + `/tcp"]`}, overrides...)...)
	text, err := os.ReadFile(path)
	labtest.Must(r.t, err)
	text = fmt.Appendf(text, "[[client]]\nname = %q\naddress = '192.0.2.1'\nidentities = ['tel:+1%[2]s']\n", "sign"+sign, sign)
	labtest.Must(r.t, os.WriteFile(r.gateway.ConfigPath, text, 0o600))
	r.gateway.Signal(syscall.SIGHUP)
	r.gateway.Await("the new settings", func(report status.Report) bool { return clientIn(report, "sign"+sign).Name != "" })
	labtest.Await(r.t, "the new rules", func() bool { return strings.Contains(r.Run(r.Gateway, "ip6tables-save"), "--dport "+sign) })
}

func TestReloadAdmitsANewClientAndDropsNoPacket(t *testing.T) {
	r := prepareWith(t, ipv4, ipv4)
	r.serve("client = ["+entry("alice", ipv4.alice)+"]", `uplink.rate = "20Mbit"`)
	bob := r.bob()
	r.refused(bob, 403, bob.Request("REGISTER", domainURI))
	c := r.incoming(r.alice).connect()
	speech := c.speak()

	r.reload(ipv4.destination(), "limits.calls = 2", `uplink.rate = "30Mbit"`)
	r.awaitState(health.Configuration, health.OK, "ok")
	r.outgoing(bob).connect().talk()
	r.refused(bob, 503, r.outgoing(bob).invite, "calls")
	r.reaches(r.socket(bob.Host, ipv4.bob, 0), r.socket(r.Core, ipv4.server, 0))

	r.expectNoLoss(speech)
	equal(t, "alice registered", clientIn(r.gateway.Status(), "alice").Registered, true)
	equal(t, "the number of the gateway's REGISTERs", len(r.core.Received(isOwnRegister)), 1)
	c.hangUp(c.caller)
}

func TestClientThatNoLongerFitsIsCutOffAtOnce(t *testing.T) {
	t.Parallel()
	bobStays := ", " + entry("bob", ipv4.bob) + "]"
	for name, c := range map[string]struct {
		clients string
		routed  bool
	}{
		"removed":          {"client = [" + entry("bob", ipv4.bob) + "]", false},
		"another address":  {"client = [" + entry("alice", unlistedLAN) + bobStays, false},
		"given a password": {`client = [{name = "alice", address = "192.168.77.10", password = "a-new-password", identities = ["` + aliceID + `"]}` + bobStays, false},
		"another identity": {`client = [{name = "alice", address = "192.168.77.10", identities = ["tel:+15555550100"]}` + bobStays, true},
	} {
		t.Run(name, func(t *testing.T) {
			r := prepareWith(t, ipv4, ipv4)
			r.serve(ipv4.destination())
			r.alice.Transport = peer.TCP
			contact := r.register(r.alice)
			doomed, spared := r.outgoing(r.alice).connect(), r.outgoing(r.bob()).connect()
			client, server := r.socket(r.alice.Host, ipv4.alice, 0), r.socket(r.Core, ipv4.server, 0)
			seenAs := r.reaches(client, server)

			r.reload(ipv4.destination(), c.clients)
			doomed.expectByes(doomed.callee)
			r.alice.AwaitInCall("BYE", doomed.invite)
			r.alice.AwaitHangUp()
			r.blocked(r.alice, doomed.caller.media.RTP, doomed.caller.audio().Addr, doomed.callee.media.RTP)
			r.blocked(r.core, doomed.callee.media.RTP, doomed.callee.audio().Addr, doomed.caller.media.RTP)
			r.core.Ask(404, r.core.Request("MESSAGE", contact))
			r.notAdmitted(r.alice, r.alice.Request("REGISTER", domainURI))
			if !c.routed {
				r.awaitBlocked(r.alice, client, server)
				labtest.Await(t, "the way back to close", func() bool {
					server.Send(seenAs, "a late reply")
					r.settle(r.core)
					return len(client.Drain()) == 0
				})
			}
			spared.talk()
			spared.hangUp(spared.caller)
		})
	}
}

func TestBadFileLeavesTheOldSettingsInForce(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()
	rules := r.rules()

	r.gateway.Reload("client = []", `limits.calls = "many"`)
	warning, report := r.awaitState(health.Configuration, health.Warning, "reload_failed")
	contains(t, "the warning", warning.Text, "limits.calls")
	equal(t, "in service", report.InService, true)
	equal(t, "the rules", r.rules(), rules)
	c.talk()
	r.register(r.alice)

	r.reload()
	r.awaitState(health.Configuration, health.OK, "ok")
}

func TestSettingThatNeedsARestartIsNamedAndTheRestApplies(t *testing.T) {
	r := start(t)
	r.reload("lan.port = 5070", "client = ["+entry("alice", ipv4.alice)+"]")
	warning, _ := r.awaitState(health.Configuration, health.Warning, "restart_needed")
	contains(t, "the warning", warning.Text, "lan.port")
	r.stillRelays()
	bob := r.bob()
	r.refused(bob, 403, bob.Request("REGISTER", domainURI))
}

func TestReloadTakesANewProxyAndToken(t *testing.T) {
	r := start(t)
	second := r.otherCore()
	r.reload(`core.proxy = "sip:198.51.100.11"`, `identity.access_token = "a-fresh-token"`)
	r.awaitProxy(second)
	contains(t, "the PUBLISH", second.AwaitRequest("PUBLISH").Body, "a-fresh-token")
	r.stillRelays()
}
