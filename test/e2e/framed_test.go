package e2e_test

import (
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/peer"
)

// quickProbes find an unrouted prefix in 3 s, and a fixed one in 1 s more.
const quickProbes = `
sip.t1 = "300ms"
core.keepalive = "1s"`

func (r *rig) awaitPrefix(state string, nat bool) {
	r.t.Helper()
	r.gateway.Await("the prefix to be "+state, func(report status.Report) bool {
		prefixes := report.Uplink.Prefixes
		return len(prefixes) == 1 && prefixes[0].State == state && prefixes[0].NAT == nat
	})
}

func (r *rig) serveFramed(overrides ...string) {
	r.t.Helper()
	r.routeLAN()
	r.serve(append([]string{r.lan.framed()}, overrides...)...)
	r.awaitPrefix("routed", false)
}

// expectFramed checks that each end of a call got the other's own SDP.
func (c *call) expectFramed() {
	c.t.Helper()
	equal(c.t, "the offer", c.offered.Part(peer.SDPType), c.caller.media.SDP().Text)
	equal(c.t, "the answer", c.answered.Part(peer.SDPType), c.callee.media.SDP().Text)
}

// expectAnchored checks that the core was told to send a client's call to the gateway.
func (c *call) expectAnchored() {
	c.t.Helper()
	equal(c.t, "the media address at the core", c.callee.audio().Addr.Addr(), c.uplink.gatewayUplink)
}

// expectShut checks that no voice passes between two endpoints of a call, either way.
func (c *call) expectShut(caller, callee *peer.Media) {
	c.t.Helper()
	c.blocked(c.caller.Agent, caller.RTP, callee.RTP.Addr, callee.RTP)
	c.blocked(c.callee.Agent, callee.RTP, caller.RTP.Addr, caller.RTP)
}

func TestFramedClientKeepsItsAddressAndMediaOpensPerCall(t *testing.T) {
	eachFamily(t, func(r *rig, _ family) {
		r.serveFramed()
		r.eachDirection(func(c *call) {
			c.expectShut(c.caller.media, c.callee.media)
			c.connect().expectFramed()
			c.talkInKernel()
			c.expectShut(r.newMedia(c.caller.Agent), c.callee.media)
			c.expectShut(c.caller.media, r.newMedia(c.callee.Agent))

			old := c.callee.media
			c.callee.media = r.newMedia(c.callee.Agent)
			c.reinvite(c.callee)
			c.talkInKernel()
			c.expectShut(c.caller.media, old)

			c.hangUp(c.caller)
			r.expectNothingLeft()
			c.expectShut(c.caller.media, c.callee.media)
		})
	})
}

func TestFramedModeAdmitsAndMarksAsBefore(t *testing.T) {
	r := prepare(t)
	r.serveFramed()
	equal(t, "the mode", r.gateway.Status().Uplink.Mode, "framed")

	relayed := r.granted(r.alice, authorisation(r.alice, authorisationInfo))
	contains(t, "the PUBLISH", relayed.Body, usageElement)
	equal(t, "the contact's host", peer.HostPort(r.register(r.alice)), peer.GatewayUplink.String())

	stranger := r.client("alice", unlistedLAN)
	r.refused(stranger, 403, r.outgoing(stranger).invite)
	r.refused(r.alice, 403, r.alice.Request("REGISTER", domainURI).With("To: <"+bobID+">"))
}

func TestClientOutsideTheFramedPrefixGetsNAT(t *testing.T) {
	r := prepare(t)
	outsider := r.client("bob", unlistedLAN)
	r.serveFramed(`routing.prefixes = ["192.168.77.0/28"]`, "client = ["+entry("alice", ipv4.alice)+", "+entry("bob", unlistedLAN)+"]")

	framed, anchored := r.outgoing(r.alice).connect(), r.outgoing(outsider).connect()
	framed.expectFramed()
	anchored.expectAnchored()
	framed.talkInKernel()
	anchored.talkInKernel()
}

func TestUnroutedPrefixIsNamedUntilItIsRouted(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		r.launch(f.framed(), quickProbes)
		fault := r.awaitFault("prefix_not_routed")
		equal(r.t, "the part at fault", fault.Part, health.Routing)
		contains(r.t, "the fault", fault.Text, f.lanPrefix().String())
		r.awaitPrefix("not_routed", false)

		r.routeLAN()
		r.awaitPrefix("routed", false)
		r.gateway.AwaitService()
		c := r.outgoing(r.alice).connect()
		c.expectFramed()
		c.talk()
	})
}

func TestUnroutedPrefixFallsBackToNATAndReturns(t *testing.T) {
	r := prepareWith(t, ipv4, ipv4)
	r.launch(ipv4.framed(), ipv4.destination(), quickProbes, `routing.fallback = "nat"`)
	r.awaitState(health.Routing, health.Warning, "prefix_not_routed")
	r.awaitPrefix("not_routed", true)
	r.gateway.AwaitService()
	anchored := r.outgoing(r.alice).connect()
	anchored.expectAnchored()
	anchored.talk()
	asker, server := r.socket(r.alice.Host, ipv4.alice, 0), r.socket(r.Core, ipv4.server, 0)
	r.awaitSeenAs(asker, server, lab.GatewayUplink)

	r.routeLAN()
	r.awaitPrefix("routed", false)
	framed := r.outgoing(r.alice).connect()
	framed.expectFramed()
	framed.talk()
	r.awaitSeenAs(asker, server, ipv4.alice)

	// A call stays as it began.
	anchored.reinvite(anchored.caller)
	anchored.expectAnchored()
	anchored.talk()
}

func TestFramedClientAndDestinationReachEachOtherUntranslated(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		stranger := r.client("mallory", f.unlisted)
		r.serveFramed(f.destination())
		client, server := r.socket(r.alice.Host, f.alice, 0), r.socket(r.Core, f.server, 0)
		equal(r.t, "the client's source", r.reaches(client, server), client.Addr)
		unasked := r.socket(r.Core, f.server, 0)
		equal(r.t, "the server's source", r.reaches(unasked, client), unasked.Addr)

		r.blocked(r.core, r.socket(r.Core, f.offLimits, 0), client.Addr, client)
		unadmitted := r.socket(stranger.Host, f.unlisted, 0)
		r.blocked(stranger, unadmitted, server.Addr, server)
		r.blocked(r.core, server, unadmitted.Addr, unadmitted)
	})
}
