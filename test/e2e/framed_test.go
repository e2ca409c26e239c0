package e2e_test

import (
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// quickProbes find an unrouted prefix in 3 s, and a fixed one in 1 s more.
const quickProbes = `
sip.t1 = "300ms"
core.keepalive = "1s"`

func (r *rig) awaitPrefix(state string, nat bool) {
	r.T.Helper()
	r.gateway.Await("the prefix to be "+state, func(report status.Report) bool {
		prefixes := report.Uplink.Prefixes
		return len(prefixes) == 1 && prefixes[0].State == state && prefixes[0].NAT == nat
	})
}

func (r *rig) serveFramed(overrides ...string) {
	r.T.Helper()
	r.routeLAN()
	r.serve(append([]string{r.lan.framed()}, overrides...)...)
	r.awaitPrefix("routed", false)
}

// expectAnchored checks that the core was told to send a client's call to the gateway.
func (r *rig) expectAnchored(c *relaytest.Call) {
	c.T.Helper()
	labtest.Equal(c.T, "the media address at the core", c.Callee.Audio().Addr.Addr(), r.uplink.gatewayUplink)
}

// expectShut checks that no voice passes between two endpoints of a call, either way.
func (r *rig) expectShut(c *relaytest.Call, caller, callee *peer.Media) {
	c.T.Helper()
	r.blocked(c.Caller.Agent, caller.RTP, callee.RTP.Addr, callee.RTP)
	r.blocked(c.Callee.Agent, callee.RTP, caller.RTP.Addr, caller.RTP)
}

func TestFramedClientKeepsItsAddressAndMediaOpensPerCall(t *testing.T) {
	eachFamily(t, func(r *rig, _ family) {
		r.serveFramed()
		r.EachDirection(func(c *relaytest.Call) {
			r.expectShut(c, c.Caller.Media, c.Callee.Media)
			c.Connect().ExpectFramed()
			c.TalkInKernel()
			r.expectShut(c, r.NewMedia(c.Caller.Agent), c.Callee.Media)
			r.expectShut(c, c.Caller.Media, r.NewMedia(c.Callee.Agent))

			old := c.Callee.Media
			c.Callee.Media = r.NewMedia(c.Callee.Agent)
			c.Reinvite(c.Callee)
			c.TalkInKernel()
			r.expectShut(c, c.Caller.Media, old)

			c.HangUp(c.Caller)
			r.ExpectNothingLeft()
			r.expectShut(c, c.Caller.Media, c.Callee.Media)
		})
	})
}

func TestFramedModeAdmitsAndMarksAsBefore(t *testing.T) {
	r := prepare(t)
	r.serveFramed()
	labtest.Equal(t, "the mode", r.gateway.Status().Uplink.Mode, "framed")

	relayed := r.Granted(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo))
	labtest.Contains(t, "the PUBLISH", relayed.Body, relaytest.UsageElement)
	labtest.Equal(t, "the contact's host", peer.HostPort(r.Register(r.Alice)), peer.GatewayUplink.String())

	stranger := r.client("alice", relaytest.UnlistedLAN)
	r.Refused(stranger, 403, r.Outgoing(stranger).Invite)
	r.Refused(r.Alice, 403, r.Alice.Request("REGISTER", relaytest.DomainURI).With("To: <"+relaytest.BobID+">"))
}

func TestClientOutsideTheFramedPrefixGetsNAT(t *testing.T) {
	r := prepare(t)
	outsider := r.client("bob", relaytest.UnlistedLAN)
	r.serveFramed(`routing.prefixes = ["192.168.77.0/28"]`, "client = ["+relaytest.Entry("alice", ipv4.alice)+", "+relaytest.Entry("bob", relaytest.UnlistedLAN)+"]")

	framed, anchored := r.Outgoing(r.Alice).Connect(), r.Outgoing(outsider).Connect()
	framed.ExpectFramed()
	r.expectAnchored(anchored)
	framed.TalkInKernel()
	anchored.TalkInKernel()
}

func TestUnroutedPrefixIsNamedUntilItIsRouted(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		r.launch(f.framed(), quickProbes)
		fault := r.AwaitFault("prefix_not_routed")
		labtest.Equal(r.T, "the part at fault", fault.Part, health.Routing)
		labtest.Contains(r.T, "the fault", fault.Text, f.lanPrefix().String())
		r.awaitPrefix("not_routed", false)

		r.routeLAN()
		r.awaitPrefix("routed", false)
		r.gateway.AwaitService()
		c := r.Outgoing(r.Alice).Connect()
		c.ExpectFramed()
		c.Talk()
	})
}

func TestUnroutedPrefixFallsBackToNATAndReturns(t *testing.T) {
	r := prepareWith(t, ipv4, ipv4)
	r.launch(ipv4.framed(), ipv4.destination(), quickProbes, `routing.fallback = "nat"`)
	r.awaitState(health.Routing, health.Warning, "prefix_not_routed")
	r.awaitPrefix("not_routed", true)
	r.gateway.AwaitService()
	anchored := r.Outgoing(r.Alice).Connect()
	r.expectAnchored(anchored)
	anchored.Talk()
	asker, server := r.socket(r.Alice.Host, ipv4.alice, 0), r.socket(r.Lab.Core, ipv4.server, 0)
	r.awaitSeenAs(asker, server, lab.GatewayUplink)

	r.routeLAN()
	r.awaitPrefix("routed", false)
	framed := r.Outgoing(r.Alice).Connect()
	framed.ExpectFramed()
	framed.Talk()
	r.awaitSeenAs(asker, server, ipv4.alice)

	// A call stays as it began.
	anchored.Reinvite(anchored.Caller)
	r.expectAnchored(anchored)
	anchored.Talk()
}

func TestFramedClientAndDestinationReachEachOtherUntranslated(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		stranger := r.client("mallory", f.unlisted)
		r.serveFramed(f.destination())
		client, server := r.socket(r.Alice.Host, f.alice, 0), r.socket(r.Lab.Core, f.server, 0)
		labtest.Equal(r.T, "the client's source", r.reaches(client, server), client.Addr)
		unasked := r.socket(r.Lab.Core, f.server, 0)
		labtest.Equal(r.T, "the server's source", r.reaches(unasked, client), unasked.Addr)

		r.blocked(r.Core, r.socket(r.Lab.Core, f.offLimits, 0), client.Addr, client)
		unadmitted := r.socket(stranger.Host, f.unlisted, 0)
		r.blocked(stranger, unadmitted, server.Addr, server)
		r.blocked(r.Core, server, unadmitted.Addr, unadmitted)
	})
}
