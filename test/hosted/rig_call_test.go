package hosted_test

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/pion/rtp"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// A call is the server's end of one.
type call struct {
	*rig

	identity string // of the MCPTT session
	media    *peer.Media
	invite   peer.Message // the first, from either end
	dialog   *peer.Dialog
	client   []peer.Stream

	payloadType, packing string // of AMR-WB
	grantedInAnswer      bool
}

const octetAligned = "octet-align=1"

func onPort(addr netip.Addr, port uint16) netip.AddrPort { return netip.AddrPortFrom(addr, port) }

func (r *rig) newCall() *call {
	c := &call{
		rig: r, identity: fmt.Sprintf("sip:session%d@%v", len(r.calls), r.server.Addr), payloadType: "97", packing: octetAligned,
		media: peer.NewMedia(r.t, r.Core, onPort(lab.CoreAddr, uint16(4000+4*len(r.calls)))),
	}
	r.calls = append(r.calls, c)
	return c
}

func (c *call) sdp(floorParameters ...string) peer.Body {
	return c.media.Describe(fmt.Sprintf(`v=0
		o=- 1 1 IN IP4 HOST
		s=-
		c=IN IP4 HOST
		t=0 0
		m=audio RTP_PORT RTP/AVP %[1]s
		i=speech
		a=rtpmap:%[1]s AMR-WB/16000
		a=fmtp:%[1]s %[2]s
		m=application FLOOR_PORT udp MCPTT
		a=fmtp:MCPTT %[3]s`, c.payloadType, c.packing, strings.Join(append([]string{"mc_queueing"}, floorParameters...), ";")))
}

func (c *call) contact() string { return "Contact: <" + c.identity + ">;isfocus" }

func (c *call) aimAt(m peer.Message) {
	c.t.Helper()
	var err error
	c.client, err = peer.Streams(m.Part(peer.SDPType))
	labtest.Must(c.t, err)
}

var firstFormat = regexp.MustCompile(`a=fmtp:(\d+) (octet-align=1)?`)

// called takes the client's next new INVITE, and leaves it to be answered.
func (r *rig) called() *call {
	r.t.Helper()
	c := r.newCall()
	c.invite = r.server.Await("a new INVITE", func(m peer.Message) bool { return m.Method() == "INVITE" && m.Tag("To") == "" })
	r.server.Send(c.invite.Reply(100, ""))
	c.aimAt(c.invite)
	if format := firstFormat.FindStringSubmatch(c.invite.Body); format != nil {
		if c.payloadType, c.packing = format[1], format[2]; c.packing == "" {
			c.packing = "octet-align=0"
		}
	}
	return c
}

// place has the client call its selected group, and answers.
func (r *rig) place(lines ...string) *call {
	r.t.Helper()
	r.do("call group")
	return r.called().accept(lines...)
}

func (c *call) accept(lines ...string) *call {
	c.t.Helper()
	c.ok(c.invite, c.sdp(), lines...)
	return c
}

// acceptWithFloor takes an implicit floor request, and grants it in the answer.
func (c *call) acceptWithFloor(more ...string) *call {
	c.t.Helper()
	c.grantedInAnswer = true
	c.ok(c.invite, c.sdp(append(more, "mc_implicit_request", "mc_granted")...))
	return c
}

// ok answers an INVITE of the client's, and returns the ACK.
func (c *call) ok(invite peer.Message, sdp peer.Body, lines ...string) peer.Message {
	c.t.Helper()
	response := c.server.Reply(200, invite).With(c.contact()).Plus(lines...).WithBody(sdp)
	c.server.Send(response)
	if c.dialog == nil {
		c.dialog = c.server.Callee(invite, response)
	}
	return c.ackOf(invite)
}

func (c *call) ackOf(invite peer.Message) peer.Message {
	c.t.Helper()
	want, _ := invite.CSeq()
	return c.server.Await("an ACK", func(m peer.Message) bool {
		number, _ := m.CSeq()
		return m.Method() == "ACK" && m.CallID() == invite.CallID() && number == want
	})
}

func (c *call) refuse(invite peer.Message, code int, lines ...string) {
	c.t.Helper()
	c.server.Send(c.server.Reply(code, invite).Plus(lines...))
	c.ackOf(invite)
}

// invitation makes the INVITE of carol's call to a group.
func (r *rig) invitation(group string, elements ...string) *call {
	c, kind := r.newCall(), "prearranged"
	if group == lounge {
		kind = "chat"
	}
	body := info(append([]string{"session-type=" + kind, "mcptt-calling-user-id=" + carol, "mcptt-calling-group-id=" + group}, elements...)...)
	c.invite = r.request("INVITE").With(c.contact(), "Supported: timer").WithBody(peer.Multipart(c.sdp(), body))
	return c
}

// ring sends the invitation, with more header lines.
func (c *call) ring(lines ...string) *call {
	c.invite = c.invite.With(lines...)
	c.server.Send(c.invite)
	return c
}

// answered waits for the client's 200, acknowledges it and returns it.
func (c *call) answered() peer.Message {
	c.t.Helper()
	ok := c.server.Expect(200, c.invite)
	c.dialog = c.server.Caller(ok)
	c.server.Send(c.dialog.Ack(ok))
	c.aimAt(ok)
	return ok
}

func (r *rig) incoming(group string, elements ...string) *call {
	r.t.Helper()
	c := r.invitation(group, elements...).ring()
	c.answered()
	return c
}

// reinvite tells the client something in a re-INVITE, which it must take.
func (c *call) reinvite(elements ...string) {
	c.t.Helper()
	ok := c.server.Ask(200, c.dialog.Request("INVITE").With(c.contact()).WithBody(peer.Multipart(c.sdp(), info(elements...))))
	c.server.Send(c.dialog.Ack(ok))
}

func (c *call) next(method string) peer.Message {
	c.t.Helper()
	return c.server.AwaitInCall(method, c.invite)
}

// left waits for the client's BYE (6.2.4.1).
func (c *call) left() {
	c.t.Helper()
	bye := c.next("BYE")
	equal(c.t, "the Request-URI of the BYE", bye.URI(), c.identity)
	c.server.Send(c.server.Reply(200, bye))
}

func (c *call) hangUp() {
	c.t.Helper()
	c.server.Ask(200, c.dialog.Request("BYE"))
}

// shows waits for the call's status to be so.
func (c *call) shows(what string, holds func(status.OwnCall) bool) (shown status.OwnCall) {
	c.t.Helper()
	c.await("the call to be "+what, func(p status.PTT) bool {
		return slices.ContainsFunc(p.Calls, func(k status.OwnCall) bool {
			shown = k
			return k.CallID == c.invite.CallID() && holds(k)
		})
	})
	return shown
}

func (c *call) showsFloor(state string) status.OwnCall {
	c.t.Helper()
	return c.shows(state, func(k status.OwnCall) bool { return k.Floor == state })
}

func (c *call) showsPriority(priority string) status.OwnCall {
	c.t.Helper()
	return c.shows(priority, func(k status.OwnCall) bool { return k.State == "confirmed" && k.Priority == priority })
}

func (c *call) send(t floor.Type, fields ...floor.Field) {
	c.t.Helper()
	c.sendMessage(floor.New(t, fields...))
}

func (c *call) sendMessage(m floor.Message) {
	c.t.Helper()
	datagram, err := m.Marshal()
	labtest.Must(c.t, err)
	c.media.Floor.Send(c.client[1].Addr, string(datagram))
}

// nextDatagram passes over keep-alives.
func nextDatagram(s *peer.Socket, what string) []byte {
	for {
		if payload, _ := s.Next(what); payload != "" {
			return []byte(payload)
		}
	}
}

// expect takes the next floor message, which must be of a type.
func (c *call) expect(want floor.Type) floor.Message {
	c.t.Helper()
	messages, err := floor.Parse(nextDatagram(c.media.Floor, want.String()))
	if err != nil || len(messages) != 1 || messages[0].Type != want {
		c.t.Fatalf("got %+v, %v; want %v", messages, err, want)
	}
	return messages[0]
}

// hear takes the next few voice packets, and returns the last.
func (c *call) hear() (packet rtp.Packet) {
	c.t.Helper()
	for range 3 {
		labtest.Must(c.t, packet.Unmarshal(nextDatagram(c.media.RTP, "voice")))
	}
	return packet
}

// press has the user get the floor and talk, and returns the Floor Request.
func (c *call) press() floor.Message {
	c.t.Helper()
	c.media.RTP.Drain()
	c.do("ptt press")
	request := c.expect(floor.Request)
	c.send(floor.Granted, floor.Duration(30))
	c.hear()
	return request
}

func (c *call) release() {
	c.t.Helper()
	c.do("ptt release")
	c.expect(floor.Release)
	c.send(floor.Idle)
}

// talk is a whole turn, whose Floor Request must say what kind of call it is.
func (c *call) talk(kind floor.Indicator) {
	c.t.Helper()
	indicator, _ := floor.Get[floor.Indicator](c.press())
	equal(c.t, "the Floor Indicator", indicator&^floor.QueueingSupported, kind)
	c.release()
}
