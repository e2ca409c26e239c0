package e2e_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestCallGivesNoRightToAnotherIdentity(t *testing.T) {
	r := start(t)
	asBob := func(m peer.Message, field string) peer.Message {
		return m.With(field + ": <" + bobID + ">;tag=" + m.Tag(field))
	}

	c := r.outgoing(r.alice).connect()
	r.step("in From", func(*currentTest) {
		r.refused(r.alice, 403, asBob(c.caller.dialog.Request("PUBLISH"), "From"), "identity")
		r.refused(r.alice, 403, asBob(c.caller.dialog.Request("MESSAGE"), "From"), "identity")
	})
	r.step("in the To of a REGISTER", func(*currentTest) {
		r.refused(r.alice, 403, asBob(c.caller.dialog.Request("REGISTER").WithURI(domainURI), "To"), "identity")
	})
	r.step("by answering as another", func(*currentTest) {
		in := r.incoming(r.alice).ring()
		in.accept(asBob(in.reply(200), "To"))
		r.refused(r.alice, 403, in.callee.dialog.Request("MESSAGE"), "identity")
	})
	r.step("but to the name that it was called by", func(*currentTest) {
		in := r.incoming(r.alice)
		in.invite = in.invite.With("To: <" + groupID + ">")
		in.connect().reinvite(in.callee)
		in.hangUp(in.callee)
	})
}

func TestRemovedClientDoesNotComeBack(t *testing.T) {
	r := start(t)
	ringing := r.incoming(r.alice).ring()
	ringing.respond(r.alice.Reply(180, ringing.offered))
	past := r.outgoing(r.alice).connect()
	bye := past.pass(past.caller, past.caller.dialog.Request("BYE"))
	r.core.Pass(r.alice, r.core.Reply(500, bye))

	r.gateway.Reload(`client = [{name = "bob", address = "192.168.77.11", identities = ["` + bobID + `"]}]`)
	r.alice.AwaitInCall("CANCEL", ringing.invite)

	r.step("by an answer that crosses the CANCEL", func(*currentTest) {
		r.alice.Send(ringing.reply(200))
		r.alice.AwaitInCall("BYE", ringing.invite)
		r.core.Ask(404, r.core.Request("MESSAGE", ringing.invite.URI()))
	})
	r.step("by a call that had ended", func(*currentTest) {
		r.refused(r.alice, 403, past.caller.dialog.Request("MESSAGE"), "not a client")
	})
}

func TestClientsOwnOverloadIsNotTheGateways(t *testing.T) {
	r := start(t)
	sent := r.core.Request("MESSAGE", r.register(r.alice))
	r.alice.Send(r.alice.Reply(503, r.core.Pass(r.alice, sent)).Plus("Retry-After: 600"))
	r.core.Expect(500, sent)
}

func TestRequestThatCannotBeSentDoesNotCondemnTheCore(t *testing.T) {
	r := prepare(t)
	r.core.RefuseTCP()
	r.serve(`limits.message_bytes = 100000`)
	r.alice.Transport = peer.TCP
	r.alice.Ask(503, r.alice.Request("OPTIONS", labtest.PSI).Plus("Subject: "+strings.Repeat("x", 70000)))

	r.stillRelays()
	lacks(t, "the log", r.gateway.Log(), "cannot be reached")
}

// awaitProbes waits for n more OPTIONS from one of the gateway's addresses.
func (r *rig) awaitProbes(n int, from netip.Addr) {
	r.t.Helper()
	old := r.core.Received(isMethod("OPTIONS"))
	for range n {
		r.core.Await("a new probe", func(m peer.Message) bool {
			return m.Method() == "OPTIONS" && m.Source.Addr() == from && !slices.ContainsFunc(old, m.SameExchange)
		})
	}
}

func TestRoutedPrefixStaysFramedThroughAnOutage(t *testing.T) {
	r := prepare(t)
	r.serveFramed(quickTimers, `core.keepalive = "1s"`, `routing.fallback = "nat"`)
	r.core.Handle("OPTIONS", nil)
	r.awaitFault("core_unreachable")
	r.awaitProbes(2, lab.GatewayLAN)
	equal(t, "the prefix's state", r.gateway.Status().Uplink.Prefixes[0].State, "routed")
}

func TestTryingIsASignOfLife(t *testing.T) {
	r := start(t, quickTimers, `core.keepalive = "1s"`)
	r.core.Handle("OPTIONS", peer.Answer(100))
	r.awaitProbes(3, lab.GatewayUplink)
	lacks(t, "the log", r.gateway.Log(), "cannot be reached")
}

func TestConnectionsLastWhileNoProxyAnswers(t *testing.T) {
	r := prepare(t)
	second := r.otherCore()
	r.serve(quickTimers, `core.keepalive = "1s"`, `core.proxy = ["sip:198.51.100.10", "sip:198.51.100.11"]`)
	r.alice.Transport = peer.TCP
	r.register(r.alice)

	r.Run(r.Core, "iptables", "-A", "INPUT", "-j", "DROP")
	for _, proxy := range []*peer.Agent{second, r.core, second} {
		r.gateway.Await("the turn of "+proxy.Addr.String(), func(report status.Report) bool {
			return report.Uplink.Proxy == proxy.Addr.String()
		})
	}
	contains(t, "the list of connections", r.Run(r.Gateway, "ss", "--tcp", "--numeric", "state", "established"), labtest.AliceAddr.String())

	r.Run(r.Core, "iptables", "-F", "INPUT")
	r.alice.AwaitHangUp()
}

func TestRequestInACallDoesNotWaitForEverForTheCore(t *testing.T) {
	r := start(t, quickTimers)
	c := r.outgoing(r.alice).connect()
	r.gateway.Reload(quickTimers, `core.proxy = "sip:[2001:db8::10]"`) // the uplink has no IPv6
	r.awaitFault("core_unresolved")

	r.step("it can be cancelled", func(*currentTest) {
		offer := c.caller.dialog.Request("INVITE").WithBody(c.caller.media.SDP())
		r.alice.Send(offer)
		r.alice.Ask(200, offer.Cancel())
		r.alice.Expect(487, offer)
	})
	r.step("it is refused in time", func(*currentTest) {
		r.refused(r.alice, 503, c.caller.dialog.Request("INFO"), "no way")
	})
	r.step("a BYE frees the call, and the core is told later", func(*currentTest) {
		r.alice.Ask(200, c.caller.dialog.Request("BYE"))
		r.expectNothingLeft()
		r.gateway.Reload(quickTimers)
		c.expectByes(c.callee)
	})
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
			r := start(t, alice(`"`+aliceID+`", "`+bobID+`"`))
			c := r.outgoing(r.alice)
			c.invite = c.invite.Plus("P-Preferred-Identity: <" + bobID + ">")
			c.connect()

			change(r, alice(`"`+aliceID+`"`))
			c.expectByes(c.caller, c.callee)
		})
	}
}

func TestEmergencyOutlastsARefusedAttemptToEndIt(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice)
	c.invite = c.invite.Plus("Resource-Priority: mcpttp.15")
	c.connect()

	for _, answer := range []int{403, 200} {
		offer := c.pass(c.caller, c.caller.dialog.Request("UPDATE").WithBody(info(indication("emergency-ind", false))))
		r.core.Pass(r.alice, r.core.Reply(answer, offer))
		equal(t, "whether it is an emergency", r.gateway.Status().Calls[0].Emergency, answer == 403)
	}
}
