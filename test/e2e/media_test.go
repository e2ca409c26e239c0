package e2e_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestEachMediaLineIsAnchoredOnOneEvenPort(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()

	for i, inside := range c.caller.told {
		outside := c.callee.told[i]
		equal(t, "the address on the LAN", inside.Addr.Addr(), lab.GatewayLAN)
		equal(t, "the address on the uplink", outside.Addr.Addr(), lab.GatewayUplink)
		port := inside.Addr.Port()
		equal(t, "the port on the uplink", outside.Addr.Port(), port)
		equal(t, "the RTCP port", outside.RTCP.Port(), port+1)
		if port%2 != 0 || !isMediaPort(port) {
			t.Errorf("%s has port %d, want an even one of media.ports", inside.Media, port)
		}
	}
	anchored := c.caller.media.Describe(strings.NewReplacer(
		"192.168.77.10", "198.51.100.2",
		portOf(c.caller.media.RTP.Addr), portOf(c.callee.audio().Addr),
		portOf(c.caller.media.Floor.Addr), portOf(c.callee.floor().Addr),
	).Replace(c.caller.media.SDP().Text))
	equal(t, "the offer at the core", c.offered.Part(peer.SDPType), anchored.Text)
}

func TestKernelCarriesTheFirstPacketAfterTheAnswer(t *testing.T) {
	r := start(t)
	r.eachDirection(func(c *call) {
		c.ring()
		c.respond(c.reply(200))
		c.talkInKernel() // before the ACK, and with no packet before it
		c.pass(c.caller, c.caller.dialog.Ack(c.answered))
	})
}

func TestVoiceAndFloorFlowWhileTheDaemonIsStopped(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()
	c.talk()

	r.gateway.Freeze()
	for range 50 {
		c.talk()
	}
	r.gateway.Resume()
	c.talk()
	c.hangUp(c.caller)
}

func TestEachMediaLineWorksAloneAndInEitherDirection(t *testing.T) {
	r := start(t)
	for name, first := range map[string]func(*call){
		"floor control up":   func(c *call) { c.floorControl(c.caller) },
		"floor control down": func(c *call) { c.floorControl(c.callee) },
		"voice up":           func(c *call) { c.voice(c.caller) },
		"voice down":         func(c *call) { c.voice(c.callee) },
	} {
		r.step(name, func(*currentTest) {
			c := r.outgoing(r.alice).connect()
			r.gateway.Freeze()
			defer r.gateway.Resume()
			first(c)
		})
	}
}

func TestFlowsOutlastHalfAnHourOfSilence(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()
	for range 3 { // traffic would cut an ordinary entry's time-out to two minutes
		c.talk()
	}
	flows := r.mediaFlows()
	equal(t, "the number of flows", len(flows), 3)
	for _, flow := range flows {
		if flow.Timeout < 45*time.Minute {
			t.Errorf("%+v ends after %s of silence", flow, flow.Timeout)
		}
	}
}

func TestSilentPortsKeepTheCarriersNATOpen(t *testing.T) {
	r := start(t, `media.keepalive = "1s"`)
	c := r.outgoing(r.alice).connect()

	for range 2 {
		for socket, want := range map[*peer.Socket]netip.AddrPort{
			c.callee.media.RTP:   c.callee.audio().Addr,
			c.callee.media.RTCP:  c.callee.audio().RTCP,
			c.callee.media.Floor: c.callee.floor().Addr,
		} {
			payload, from := socket.Next("a keep-alive")
			equal(t, "the keep-alive", payload, "")
			equal(t, "its source", from, want)
		}
	}
	c.talkInKernel()
}

func TestMediaThatOvertakesTheAnswerIsDelivered(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).ring()

	// A server grants the floor as it answers, and the grant may arrive first.
	c.callee.media.Floor.Send(c.callee.floor().Addr, "granted")
	c.callee.media.RTP.Send(c.callee.audio().Addr, "first word")
	c.accept(c.reply(200))
	c.caller.media.Floor.Expect(c.caller.floor().Addr, "granted")
	c.caller.media.RTP.Expect(c.caller.audio().Addr, "first word")

	c.talkInKernel() // the early packets' own conntrack entries must not be in the way
}

func TestRightHostMayUseAnotherPortButIsNotFollowedThere(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()

	for _, from := range []*end{c.caller, c.callee} {
		to := c.other(from)
		unnamed := r.newMedia(from.Agent)
		c.carry(unnamed.RTP, from.audio().Addr, to.media.RTP, to.audio().Addr)
		c.carry(unnamed.Floor, from.floor().Addr, to.media.Floor, to.floor().Addr)
	}
	c.talkInKernel()
}

func TestOtherHostsMediaIsDroppedAndCounted(t *testing.T) {
	r := start(t)
	outsider, neighbour := r.newMedia(r.otherCore()), r.newMedia(r.bob())
	c := r.outgoing(r.alice).ring()
	outsider.RTP.Send(c.callee.audio().Addr, "before the answer")
	c.accept(c.reply(200))

	outsider.Floor.Send(c.callee.floor().Addr, "from the uplink")
	neighbour.RTP.Send(c.caller.audio().Addr, "from the LAN")
	r.gateway.Await("three dropped packets", func(report status.Report) bool { return report.Counters.MediaDropped == 3 })
	c.talk() // which fails on any other packet
}

func TestNewerSDPWinsOverLatePackets(t *testing.T) {
	r := start(t)
	r.eachDirection(func(c *call) {
		c.connect().talk()
		for _, moving := range []*end{c.caller, c.callee} {
			other, old := c.other(moving), moving.media
			before := other.audio()
			moving.media = r.newMedia(moving.Agent)
			c.reinvite(moving)
			equal(r.t, "what the other end is told", other.audio(), before)

			// It comes from the right host, so it passes; but it moves nothing.
			c.carry(old.RTP, moving.audio().Addr, other.media.RTP, other.audio().Addr)
			c.talkInKernel()
			equal(r.t, "the number of flows", len(r.mediaFlows()), 3)
		}
		c.hangUp(c.caller)
		r.expectNothingLeft()
	})
}

func TestFailedReinviteChangesNothing(t *testing.T) {
	r := start(t)
	r.eachDirection(func(c *call) {
		c.connect()
		for _, by := range []*end{c.caller, c.callee} {
			other := c.other(by)
			sent := by.dialog.Request("INVITE").WithBody(r.newMedia(by.Agent).SDP())
			refusal := c.pass(other, other.Reply(488, by.Pass(other.Agent, sent)))
			by.Send(sent.Ack(refusal))
			c.talkInKernel()
		}
	})
}

func TestSecondEarlyAnswerKeepsTheAdvertisedPort(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).ring()
	advertised := c.callee.audio()

	for _, device := range []string{"announcement", "server"} {
		c.callee.media = r.newMedia(r.core)
		c.respond(r.core.Fork(device, 183, c.offered).WithBody(c.callee.media.SDP()))
		c.talk()
	}
	c.callee.media = r.newMedia(r.core)
	c.accept(r.core.Fork("winner", 200, c.offered).WithBody(c.callee.media.SDP()))
	c.talkInKernel()
	equal(t, "the port on the LAN", c.caller.audio().Addr.Port(), advertised.Addr.Port())

	c.hangUp(c.caller)
	r.expectNothingLeft()
}

func TestMediaMayLiveOnAnotherHostThanSIP(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice)
	c.caller.media, c.callee.media = r.newMedia(r.bob()), r.newMedia(r.otherCore())
	c.invite = c.invite.WithBody(c.caller.media.SDP())
	c.connect().talkInKernel()
}

func TestOneServerPortMayServeSeveralCalls(t *testing.T) {
	r := start(t)
	first, second := r.outgoing(r.alice), r.outgoing(r.bob())
	second.callee.media = first.callee.media
	first.connect()
	second.connect()

	first.talkInKernel()
	second.talkInKernel()
	first.hangUp(first.caller)
	second.talkInKernel()
}

func TestClientMayUseTheSamePortsForItsNextCall(t *testing.T) {
	r := start(t, `media.ports = "20000-20007"`)
	first := r.outgoing(r.alice)
	for range 2 {
		c := r.outgoing(r.alice)
		c.caller.media, c.callee.media, c.invite = first.caller.media, first.callee.media, c.invite.WithBody(first.caller.media.SDP())
		c.connect().talkInKernel()
		c.hangUp(c.caller)
	}
}

func TestTwoClientsTalkWhenTheCoreLeavesTheirSDPAlone(t *testing.T) {
	r := start(t)
	bob := r.bob()
	out, in := r.outgoing(r.alice).ring(), r.incoming(bob)

	// The core is a plain proxy, so both legs have one Call-ID.
	in.invite = out.offered.WithURI(in.invite.URI()).With(
		"Via: "+in.invite.Header("Via"), "Via: "+out.offered.Header("Via"), "Record-Route: <sip:198.51.100.10;lr>")
	in.ring()
	ok := in.respond(in.reply(200))
	ok = ok.With("Via: " + out.offered.Header("Via"))
	ok.Source, ok.Transport = out.offered.Source, peer.UDP
	out.respond(ok)
	onward := func(from, to *peer.Agent, request peer.Message) peer.Message {
		got := from.Pass(r.core, request)
		return r.core.Pass(to, got.Without("Route").With("Via: "+r.core.Request("ACK", domainURI).Header("Via")))
	}
	onward(r.alice, bob, out.caller.dialog.Ack(out.answered))

	direct := &call{rig: r, caller: out.caller, callee: in.callee, invite: out.invite}
	direct.talk()

	bob.Send(bob.Reply(200, onward(r.alice, bob, out.caller.dialog.Request("BYE"))))
	r.core.Send(r.core.Reply(200, r.core.Received(isMethod("BYE"))[0]))
	r.expectNothingLeft()
}

func TestClientThatNamesAnImpossibleAddressGetsItsMediaAllTheSame(t *testing.T) {
	r := start(t)
	for name, named := range map[string]netip.Addr{
		"the gateway's on the LAN":    lab.GatewayLAN,
		"the gateway's on the uplink": lab.GatewayUplink,
		"one beyond the LAN":          lab.CoreAddr,
		"a device that is no client":  unlistedLAN,
	} {
		r.step(name, func(*currentTest) {
			c := r.outgoing(r.alice)
			sdp := c.caller.media.SDP()
			sdp.Text = strings.ReplaceAll(sdp.Text, labtest.AliceAddr.String(), named.String())
			c.invite = c.invite.WithBody(sdp)
			c.connect().talkInKernel()
		})
	}
}

func TestCoreCannotPointMediaIntoTheLAN(t *testing.T) {
	r := start(t)
	bystander := r.newMedia(r.bob())
	c := r.outgoing(r.alice).ring()
	c.respond(r.core.Reply(183, c.offered).WithBody(bystander.SDP()))
	c.caller.media.RTP.Send(c.caller.audio().Addr, "astray")
	equal(t, "the number of flows", len(r.mediaFlows()), 0)

	c.caller.media.RTP.Send(bystander.RTP.Addr, "direct")
	bystander.RTP.Expect(c.caller.media.RTP.Addr, "direct") // which fails on any other packet
}

func TestFlushedFlowsComeBack(t *testing.T) {
	r := start(t, `media.keepalive = "1s"`)
	c := r.outgoing(r.alice).connect()

	r.Run(r.Gateway, "conntrack", "--flush") // as a firewall's reload may do
	labtest.Await(t, "the flows", func() bool { return len(r.mediaFlows()) == 3 })
	c.talkInKernel()
}
