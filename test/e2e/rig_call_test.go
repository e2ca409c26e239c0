package e2e_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// An end is one party to a call.
type end struct {
	*peer.Agent

	dialog *peer.Dialog
	media  *peer.Media
	told   []peer.Stream // where the last SDP that it received asks it to send
}

func (e *end) audio() peer.Stream { return e.told[0] }
func (e *end) floor() peer.Stream { return e.told[len(e.told)-1] }

// A call is played a step at a time, so that a test can change any one step.
type call struct {
	*rig

	caller, callee *end
	invite         peer.Message // as the caller sends it
	offered        peer.Message // as the callee received it
	answered       peer.Message // the 200, as the caller received it
	packets        int
}

// outgoing prepares a client's group call.
func (r *rig) outgoing(client *peer.Agent) *call {
	r.t.Helper()
	return r.newCall(client, r.core, labtest.PSI)
}

// incoming registers a client, and prepares a group call to it.
func (r *rig) incoming(client *peer.Agent) *call {
	r.t.Helper()
	c := r.newCall(r.core, client, r.register(client))
	c.invite = c.invite.With("To: <" + client.Identity + ">")
	return c
}

func (r *rig) newCall(caller, callee *peer.Agent, uri string) *call {
	r.t.Helper()
	c := &call{
		rig:    r,
		caller: &end{Agent: caller, media: r.newMedia(caller)},
		callee: &end{Agent: callee, media: r.newMedia(callee)},
	}
	c.invite = caller.Request("INVITE", uri).WithBody(peer.Multipart(c.caller.media.SDP(), groupCallInfo))
	return c
}

// eachDirection runs a test on a call of alice's to the core, and on one from it.
func (r *rig) eachDirection(test func(c *call)) {
	r.step("outgoing", func(*currentTest) { test(r.outgoing(r.alice)) })
	r.step("incoming", func(*currentTest) { test(r.incoming(r.alice)) })
}

// newMedia opens fresh media ports on an agent's host.
func (r *rig) newMedia(agent *peer.Agent) *peer.Media {
	r.t.Helper()
	r.nextPort += 4
	return peer.NewMedia(r.t, agent.Host, netip.AddrPortFrom(agent.Addr.Addr(), r.nextPort))
}

// streams reads the SDP of a message.
func (r *rig) streams(m peer.Message) []peer.Stream {
	r.t.Helper()
	streams, err := peer.Streams(m.Part(peer.SDPType))
	if err != nil || len(streams) == 0 {
		r.t.Fatalf("no media lines (%v) in\n%s", err, m)
	}
	return streams
}

// pass sends a message from one end to the other, which takes note of its SDP.
func (c *call) pass(from *end, m peer.Message) peer.Message {
	c.t.Helper()
	to := c.other(from)
	got := from.Pass(to.Agent, m)
	if m.Part(peer.SDPType) != "" {
		to.told = c.streams(got)
	}
	return got
}

func (c *call) other(e *end) *end {
	if e == c.caller {
		return c.callee
	}
	return c.caller
}

// ring sends the INVITE.
func (c *call) ring() *call {
	c.t.Helper()
	c.offered = c.pass(c.caller, c.invite)
	return c
}

// reply returns the callee's response to the INVITE, with its SDP.
func (c *call) reply(code int) peer.Message {
	return c.callee.Reply(code, c.offered).WithBody(c.callee.media.SDP())
}

// respond sends a response to the INVITE that makes a dialog, early or not.
func (c *call) respond(response peer.Message) peer.Message {
	c.t.Helper()
	got := c.pass(c.callee, response)
	if c.answered.Tag("To") != got.Tag("To") {
		c.caller.dialog, c.callee.dialog = c.caller.Caller(got), c.callee.Callee(c.offered, response)
	}
	c.answered = got
	return got
}

// accept sends a 200 and its ACK.
func (c *call) accept(ok peer.Message) *call {
	c.t.Helper()
	c.respond(ok)
	c.pass(c.caller, c.caller.dialog.Ack(c.answered))
	return c
}

// connect plays the call up to its ACK.
func (c *call) connect() *call {
	c.t.Helper()
	c.ring()
	return c.accept(c.reply(200))
}

// reinvite has one end offer its present media, and the other answer with its own.
func (c *call) reinvite(by *end) {
	c.t.Helper()
	other := c.other(by)
	offer := c.pass(by, by.dialog.Request("INVITE").WithBody(by.media.SDP()))
	ok := c.pass(other, other.Reply(200, offer).WithBody(other.media.SDP()))
	c.pass(by, by.dialog.Ack(ok))
}

func (c *call) hangUp(by *end) {
	c.t.Helper()
	exchange(by.Agent, c.other(by).Agent, by.dialog.Request("BYE"))
}

// expectByes waits for the gateway to end the call toward the given ends.
func (c *call) expectByes(ends ...*end) {
	c.t.Helper()
	for _, e := range ends {
		bye := e.AwaitInCall("BYE", c.invite)
		own := e.dialog.Request("INFO")
		equal(c.t, "the BYE's To tag", bye.Tag("To"), own.Tag("From"))
		equal(c.t, "the BYE's From tag", bye.Tag("From"), own.Tag("To"))
		equal(c.t, "the BYE's target", bye.URI(), peer.URI(e.Contact))
		e.Send(e.Reply(200, bye))
	}
}

// talk sends one packet of RTP, of RTCP and of floor control each way. Each must
// arrive unchanged, from the very address that its receiver was told to send to.
func (c *call) talk() {
	c.t.Helper()
	for _, from := range []*end{c.callee, c.caller} {
		c.voice(from)
		c.floorControl(from)
	}
}

func (c *call) voice(from *end) {
	c.t.Helper()
	to := c.other(from)
	c.carry(from.media.RTP, from.audio().Addr, to.media.RTP, to.audio().Addr)
	c.carry(from.media.RTCP, from.audio().RTCP, to.media.RTCP, to.audio().RTCP)
}

func (c *call) floorControl(from *end) {
	c.t.Helper()
	to := c.other(from)
	c.carry(from.media.Floor, from.floor().Addr, to.media.Floor, to.floor().Addr)
}

func (c *call) carry(sender *peer.Socket, target netip.AddrPort, receiver *peer.Socket, source netip.AddrPort) {
	c.t.Helper()
	c.packets++
	payload := fmt.Sprintf("\x80\x00packet %d of %s", c.packets, c.invite.CallID())
	sender.Send(target, payload)
	receiver.Expect(source, payload)
}

// talkInKernel is talk while the daemon stands still.
func (c *call) talkInKernel() {
	c.t.Helper()
	c.gateway.Freeze()
	defer c.gateway.Resume()
	c.talk()
}

func isMediaPort(port uint16) bool { return 20000 <= port && port <= 29999 }

// mediaFlows returns the kernel's flows that carry media across the gateway.
func (r *rig) mediaFlows() []labtest.Flow {
	r.t.Helper()
	return slices.DeleteFunc(r.Flows(), func(f labtest.Flow) bool {
		translated := f.Reply != labtest.Tuple{From: f.Original.To, To: f.Original.From}
		return !translated || !isMediaPort(f.Original.To.Port())
	})
}

// mediaSockets returns the media ports that are open on the gateway.
func (r *rig) mediaSockets() []uint16 {
	r.t.Helper()
	var ports []uint16
	for line := range strings.Lines(r.Run(r.Gateway, "ss", "--udp", "--all", "--numeric", "--no-header")) {
		local := strings.Fields(line)[3]
		var port uint16
		_, err := fmt.Sscan(local[strings.LastIndexByte(local, ':')+1:], &port)
		labtest.Must(r.t, err)
		if isMediaPort(port) {
			ports = append(ports, port)
		}
	}
	return ports
}

// expectNothingLeft waits until no call, flow or media port remains.
func (r *rig) expectNothingLeft() {
	r.t.Helper()
	r.gateway.Await("every call to go", func(report status.Report) bool { return len(report.Calls) == 0 })
	labtest.Await(r.t, "every media flow to go", func() bool { return len(r.mediaFlows()) == 0 })
	labtest.Await(r.t, "every media port to close", func() bool { return len(r.mediaSockets()) == 0 })
}
