package e2e_test

import (
	"net/netip"
	"testing"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestKernelCarriesTheFirstPacketAfterTheAnswer(t *testing.T) {
	r := start(t)
	r.EachDirection(func(c *relaytest.Call) {
		c.Ring()
		c.Respond(c.Reply(200))
		c.TalkInKernel() // before the ACK, and with no packet before it
		c.Pass(c.Caller, c.Caller.Dialog.Ack(c.Answered))
	})
}

func TestVoiceAndFloorFlowWhileTheDaemonIsStopped(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice).Connect()
	c.Talk()

	r.gateway.Freeze()
	for range 50 {
		c.Talk()
	}
	r.gateway.Resume()
	c.Talk()
	c.HangUp(c.Caller)
}

func TestEachMediaLineWorksAloneAndInEitherDirection(t *testing.T) {
	r := start(t)
	for name, first := range map[string]func(*relaytest.Call){
		"floor control up":   func(c *relaytest.Call) { c.FloorControl(c.Caller) },
		"floor control down": func(c *relaytest.Call) { c.FloorControl(c.Callee) },
		"voice up":           func(c *relaytest.Call) { c.Voice(c.Caller) },
		"voice down":         func(c *relaytest.Call) { c.Voice(c.Callee) },
	} {
		r.Step(name, func(*relaytest.T) {
			c := r.Outgoing(r.Alice).Connect()
			r.gateway.Freeze()
			defer r.gateway.Resume()
			first(c)
		})
	}
}

func TestFlowsOutlastHalfAnHourOfSilence(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice).Connect()
	for range 3 { // traffic would cut an ordinary entry's time-out to two minutes
		c.Talk()
	}
	flows := r.mediaFlows()
	labtest.Equal(t, "the number of flows", len(flows), 3)
	for _, flow := range flows {
		if flow.Timeout < 45*time.Minute {
			t.Errorf("%+v ends after %s of silence", flow, flow.Timeout)
		}
	}
}

func TestSilentPortsKeepTheCarriersNATOpen(t *testing.T) {
	r := start(t, `media.keepalive = "1s"`)
	c := r.Outgoing(r.Alice).Connect()

	for range 2 {
		for socket, want := range map[*peer.Socket]netip.AddrPort{
			c.Callee.Media.RTP:   c.Callee.Audio().Addr,
			c.Callee.Media.RTCP:  c.Callee.Audio().RTCP,
			c.Callee.Media.Floor: c.Callee.Floor().Addr,
		} {
			payload, from := socket.Next("a keep-alive")
			labtest.Equal(t, "the keep-alive", payload, "")
			labtest.Equal(t, "its source", from, want)
		}
	}
	c.TalkInKernel()
}

func TestMediaThatOvertakesTheAnswerIsDelivered(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice).Ring()

	// A server grants the floor as it answers, and the grant may arrive first.
	c.Callee.Media.Floor.Send(c.Callee.Floor().Addr, "granted")
	c.Callee.Media.RTP.Send(c.Callee.Audio().Addr, "first word")
	c.Accept(c.Reply(200))
	c.Caller.Media.Floor.Expect(c.Caller.Floor().Addr, "granted")
	c.Caller.Media.RTP.Expect(c.Caller.Audio().Addr, "first word")

	c.TalkInKernel() // the early packets' own conntrack entries must not be in the way
}

func TestRightHostMayUseAnotherPortButIsNotFollowedThere(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice).Connect()

	for _, from := range []*relaytest.End{c.Caller, c.Callee} {
		to := c.Other(from)
		unnamed := r.NewMedia(from.Agent)
		c.Carry(unnamed.RTP, from.Audio().Addr, to.Media.RTP, to.Audio().Addr)
		c.Carry(unnamed.Floor, from.Floor().Addr, to.Media.Floor, to.Floor().Addr)
	}
	c.TalkInKernel()
}

func TestOtherHostsMediaIsDroppedAndCounted(t *testing.T) {
	r := start(t)
	outsider, neighbour := r.NewMedia(r.otherCore()), r.NewMedia(r.bob())
	c := r.Outgoing(r.Alice).Ring()
	outsider.RTP.Send(c.Callee.Audio().Addr, "before the answer")
	c.Accept(c.Reply(200))

	outsider.Floor.Send(c.Callee.Floor().Addr, "from the uplink")
	neighbour.RTP.Send(c.Caller.Audio().Addr, "from the LAN")
	r.gateway.Await("three dropped packets", func(report status.Report) bool { return report.Counters.MediaDropped == 3 })
	c.Talk() // which fails on any other packet
}

func TestNewerSDPWinsOverLatePackets(t *testing.T) {
	r := start(t)
	r.EachDirection(func(c *relaytest.Call) {
		c.Connect().Talk()
		for _, moving := range []*relaytest.End{c.Caller, c.Callee} {
			other, old := c.Other(moving), moving.Media
			before := other.Audio()
			moving.Media = r.NewMedia(moving.Agent)
			c.Reinvite(moving)
			labtest.Equal(r.T, "what the other end is told", other.Audio(), before)

			// It comes from the right host, so it passes; but it moves nothing.
			c.Carry(old.RTP, moving.Audio().Addr, other.Media.RTP, other.Audio().Addr)
			c.TalkInKernel()
			labtest.Equal(r.T, "the number of flows", len(r.mediaFlows()), 3)
		}
		c.HangUp(c.Caller)
		r.ExpectNothingLeft()
	})
}

func TestMediaMayLiveOnAnotherHostThanSIP(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice)
	c.Caller.Media, c.Callee.Media = r.NewMedia(r.bob()), r.NewMedia(r.otherCore())
	c.Invite = c.Invite.WithBody(c.Caller.Media.SDP())
	c.Connect().TalkInKernel()
}

func TestOneServerPortMayServeSeveralCalls(t *testing.T) {
	r := start(t)
	first, second := r.Outgoing(r.Alice), r.Outgoing(r.bob())
	second.Callee.Media = first.Callee.Media
	first.Connect()
	second.Connect()

	first.TalkInKernel()
	second.TalkInKernel()
	first.HangUp(first.Caller)
	second.TalkInKernel()
}

func TestClientMayUseTheSamePortsForItsNextCall(t *testing.T) {
	r := start(t, `media.ports = "20000-20007"`)
	first := r.Outgoing(r.Alice)
	for range 2 {
		c := r.Outgoing(r.Alice)
		c.Caller.Media, c.Callee.Media, c.Invite = first.Caller.Media, first.Callee.Media, c.Invite.WithBody(first.Caller.Media.SDP())
		c.Connect().TalkInKernel()
		c.HangUp(c.Caller)
	}
}

func TestTwoClientsTalkWhenTheCoreLeavesTheirSDPAlone(t *testing.T) {
	r := start(t)
	bob := r.bob()
	out, in := r.Outgoing(r.Alice).Ring(), r.Incoming(bob)

	// The core is a plain proxy, so both legs have one Call-ID.
	in.Invite = out.Offered.WithURI(in.Invite.URI()).With(
		"Via: "+in.Invite.Header("Via"), "Via: "+out.Offered.Header("Via"), "Record-Route: <sip:198.51.100.10;lr>")
	in.Ring()
	ok := in.Respond(in.Reply(200))
	ok = ok.With("Via: " + out.Offered.Header("Via"))
	ok.Source, ok.Transport = out.Offered.Source, peer.UDP
	out.Respond(ok)
	onward := func(from, to *peer.Agent, request peer.Message) peer.Message {
		got := from.Pass(r.Core, request)
		return r.Core.Pass(to, got.Without("Route").With("Via: "+r.Core.Request("ACK", relaytest.DomainURI).Header("Via")))
	}
	onward(r.Alice, bob, out.Caller.Dialog.Ack(out.Answered))

	direct := &relaytest.Call{Rig: r.Rig, Caller: out.Caller, Callee: in.Callee, Invite: out.Invite}
	direct.Talk()

	bob.Send(bob.Reply(200, onward(r.Alice, bob, out.Caller.Dialog.Request("BYE"))))
	r.Core.Send(r.Core.Reply(200, r.Core.Received(peer.IsMethod("BYE"))[0]))
	r.ExpectNothingLeft()
}

func TestCoreCannotPointMediaIntoTheLAN(t *testing.T) {
	r := start(t)
	bystander := r.NewMedia(r.bob())
	c := r.Outgoing(r.Alice).Ring()
	c.Respond(r.Core.Reply(183, c.Offered).WithBody(bystander.SDP()))
	c.Caller.Media.RTP.Send(c.Caller.Audio().Addr, "astray")
	labtest.Equal(t, "the number of flows", len(r.mediaFlows()), 0)

	c.Caller.Media.RTP.Send(bystander.RTP.Addr, "direct")
	bystander.RTP.Expect(c.Caller.Media.RTP.Addr, "direct") // which fails on any other packet
}

func TestFlushedFlowsComeBack(t *testing.T) {
	r := start(t, `media.keepalive = "1s"`)
	c := r.Outgoing(r.Alice).Connect()

	r.Run(r.Gateway, "conntrack", "--flush") // as a firewall's reload may do
	labtest.Await(t, "the flows", func() bool { return len(r.mediaFlows()) == 3 })
	c.TalkInKernel()
}
