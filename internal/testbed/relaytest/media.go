package relaytest

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// NewMedia opens fresh media ports on an agent's host.
func (r *Rig) NewMedia(agent *peer.Agent) *peer.Media {
	r.T.Helper()
	r.nextPort += 4
	return peer.NewMedia(r.T, agent.Sockets(), netip.AddrPortFrom(agent.Addr.Addr(), r.nextPort))
}

// streams reads the SDP of a message.
func (r *Rig) streams(m peer.Message) []peer.Stream {
	r.T.Helper()
	streams, err := peer.Streams(m.Part(peer.SDPType))
	if err != nil || len(streams) == 0 {
		r.T.Fatalf("no media lines (%v) in\n%s", err, m)
	}
	return streams
}

// Talk sends one packet of RTP, of RTCP and of floor control each way. Each must
// arrive unchanged, from the very address that its receiver was told to send to.
func (c *Call) Talk() {
	c.T.Helper()
	for _, from := range []*End{c.Callee, c.Caller} {
		c.Voice(from)
		c.FloorControl(from)
	}
}

// Voice sends a packet of RTP and one of RTCP from one end to the other.
func (c *Call) Voice(from *End) {
	c.T.Helper()
	to := c.Other(from)
	c.Carry(from.Media.RTP, from.Audio().Addr, to.Media.RTP, to.Audio().Addr)
	c.Carry(from.Media.RTCP, from.Audio().RTCP, to.Media.RTCP, to.Audio().RTCP)
}

// FloorControl sends a packet from one floor control port to the other.
func (c *Call) FloorControl(from *End) {
	c.T.Helper()
	to := c.Other(from)
	c.Carry(from.Media.Floor, from.Floor().Addr, to.Media.Floor, to.Floor().Addr)
}

// Carry sends a packet to target, which must reach receiver from source.
func (c *Call) Carry(sender *peer.Socket, target netip.AddrPort, receiver *peer.Socket, source netip.AddrPort) {
	c.T.Helper()
	c.packets++
	payload := fmt.Sprintf("\x80\x00packet %d of %s", c.packets, c.Invite.CallID())
	sender.Send(target, payload)
	receiver.Expect(source, payload)
}

// TalkInKernel is Talk while the daemon stands still.
func (c *Call) TalkInKernel() {
	c.T.Helper()
	c.backend.Freeze()
	defer c.backend.Resume()
	c.Talk()
}

// Speak starts voice and floor control each way, at ten times the rate of speech.
func (c *Call) Speak() (all []*peer.Speech) {
	c.T.Helper()
	const interval = 2 * time.Millisecond
	for _, from := range []*End{c.Caller, c.Callee} {
		to := c.Other(from)
		all = append(all,
			from.Media.RTP.Speak(from.Audio().Addr, to.Media.RTP, interval),
			from.Media.Floor.Speak(from.Floor().Addr, to.Media.Floor, interval))
	}
	for _, speech := range all {
		speech.AwaitMore(1)
	}
	return all
}

// ExpectFramed checks that each end of a call got the other's own SDP.
func (c *Call) ExpectFramed() {
	c.T.Helper()
	labtest.Equal(c.T, "the offer", c.Offered.Part(peer.SDPType), c.Caller.Media.SDP().Text)
	labtest.Equal(c.T, "the answer", c.Answered.Part(peer.SDPType), c.Callee.Media.SDP().Text)
}

// FloorMessage returns the datagram of a floor control message.
func (r *Rig) FloorMessage(kind floor.Type, fields ...floor.Field) string {
	r.T.Helper()
	datagram, err := floor.New(kind, fields...).Marshal()
	labtest.Must(r.T, err)
	return string(datagram)
}

// Signal sends a floor message, which must reach the other end unchanged.
func (c *Call) Signal(from *End, kind floor.Type, fields ...floor.Field) {
	c.T.Helper()
	to, datagram := c.Other(from), c.FloorMessage(kind, fields...)
	from.Media.Floor.Send(from.Floor().Addr, datagram)
	to.Media.Floor.Expect(to.Floor().Addr, datagram)
}

// AwaitFloor waits for status to show the call's floor so.
func (c *Call) AwaitFloor(state, talker string) {
	c.T.Helper()
	c.backend.Await(fmt.Sprintf("the floor to be %q, by %q", state, talker), func(report status.Report) bool {
		return slices.ContainsFunc(report.Calls, func(s status.Call) bool {
			return s.CallID == c.Invite.CallID() && s.Floor == state && s.Talker == talker
		})
	})
}
