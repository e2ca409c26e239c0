package hostedtest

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

// A Call is the server's end of one.
type Call struct {
	*Rig

	Identity      string // of the MCPTT session
	Media         *peer.Media
	Invite        peer.Message // the first, from either end
	Dialog        *peer.Dialog
	ClientStreams []peer.Stream

	payloadType, Packing string // of AMR-WB
	grantedInAnswer      bool
}

// OctetAligned is the Packing of a call, unless the client prefers the other.
const OctetAligned = "octet-align=1"

// NewCall opens the server's ports for one more call.
func (r *Rig) NewCall() *Call {
	c := &Call{
		Rig: r, Identity: fmt.Sprintf("sip:session%d@%v", len(r.calls), r.Server.Addr), payloadType: "97", Packing: OctetAligned,
		Media: peer.NewMedia(r.t, r.host, netip.AddrPortFrom(lab.CoreAddr, uint16(4000+4*len(r.calls)))),
	}
	r.calls = append(r.calls, c)
	return c
}

// SDP returns the server's session description.
func (c *Call) SDP(floorParameters ...string) peer.Body {
	return c.Media.Describe(fmt.Sprintf(`v=0
		o=- 1 1 IN IP4 HOST
		s=-
		c=IN IP4 HOST
		t=0 0
		m=audio RTP_PORT RTP/AVP %[1]s
		i=speech
		a=rtpmap:%[1]s AMR-WB/16000
		a=fmtp:%[1]s %[2]s
		m=application FLOOR_PORT udp MCPTT
		a=fmtp:MCPTT %[3]s`, c.payloadType, c.Packing, strings.Join(append([]string{"mc_queueing"}, floorParameters...), ";")))
}

// Contact returns the server's Contact line, which has the session's identity.
func (c *Call) Contact() string { return "Contact: <" + c.Identity + ">;isfocus" }

func (c *Call) aimAt(m peer.Message) {
	c.t.Helper()
	var err error
	c.ClientStreams, err = peer.Streams(m.Part(peer.SDPType))
	labtest.Must(c.t, err)
}

var firstFormat = regexp.MustCompile(`a=fmtp:(\d+) (octet-align=1)?`)

// Called takes the client's next new INVITE, and leaves it to be answered.
func (r *Rig) Called() *Call {
	r.t.Helper()
	c := r.NewCall()
	c.Invite = r.Server.Await("a new INVITE", func(m peer.Message) bool { return m.Method() == "INVITE" && m.Tag("To") == "" })
	r.Server.Send(c.Invite.Reply(100, ""))
	c.aimAt(c.Invite)
	if format := firstFormat.FindStringSubmatch(c.Invite.Body); format != nil {
		if c.payloadType, c.Packing = format[1], format[2]; c.Packing == "" {
			c.Packing = "octet-align=0"
		}
	}
	return c
}

// Originate has the client call its selected group, and answers.
func (r *Rig) Originate(lines ...string) *Call {
	r.t.Helper()
	r.Do("call group")
	return r.Called().Accept(lines...)
}

// Accept answers the client's first INVITE, with more header lines.
func (c *Call) Accept(lines ...string) *Call {
	c.t.Helper()
	c.OK(c.Invite, c.SDP(), lines...)
	return c
}

// AcceptWithFloor takes an implicit floor request, and grants it in the answer.
func (c *Call) AcceptWithFloor(more ...string) *Call {
	c.t.Helper()
	c.grantedInAnswer = true
	c.OK(c.Invite, c.SDP(append(more, "mc_implicit_request", "mc_granted")...))
	return c
}

// OK answers an INVITE of the client's, and returns the ACK.
func (c *Call) OK(invite peer.Message, sdp peer.Body, lines ...string) peer.Message {
	c.t.Helper()
	response := c.Server.Reply(200, invite).With(c.Contact()).Plus(lines...).WithBody(sdp)
	c.Server.Send(response)
	if c.Dialog == nil {
		c.Dialog = c.Server.Callee(invite, response)
	}
	return c.AckOf(invite)
}

// AckOf waits for the ACK of an INVITE of the client's.
func (c *Call) AckOf(invite peer.Message) peer.Message {
	c.t.Helper()
	want, _ := invite.CSeq()
	return c.Server.Await("an ACK", func(m peer.Message) bool {
		number, _ := m.CSeq()
		return m.Method() == "ACK" && m.CallID() == invite.CallID() && number == want
	})
}

// Refuse refuses an INVITE of the client's, and waits for the ACK.
func (c *Call) Refuse(invite peer.Message, code int, lines ...string) {
	c.t.Helper()
	c.Server.Send(c.Server.Reply(code, invite).Plus(lines...))
	c.AckOf(invite)
}

// Invitation makes the INVITE of carol's call to a group.
func (r *Rig) Invitation(group string, elements ...string) *Call {
	c, kind := r.NewCall(), "prearranged"
	if group == Lounge {
		kind = "chat"
	}
	body := Info(append([]string{"session-type=" + kind, "mcptt-calling-user-id=" + Carol, "mcptt-calling-group-id=" + group}, elements...)...)
	c.Invite = r.Request("INVITE").With(c.Contact(), "Supported: timer").WithBody(peer.Multipart(c.SDP(), body))
	return c
}

// Ring sends the invitation, with more header lines.
func (c *Call) Ring(lines ...string) *Call {
	c.Invite = c.Invite.With(lines...)
	c.Server.Send(c.Invite)
	return c
}

// Answered waits for the client's 200, acknowledges it and returns it.
func (c *Call) Answered() peer.Message {
	c.t.Helper()
	ok := c.Server.Expect(200, c.Invite)
	c.Dialog = c.Server.Caller(ok)
	c.Server.Send(c.Dialog.Ack(ok))
	c.aimAt(ok)
	return ok
}

// Incoming has carol call a group, and the client answer.
func (r *Rig) Incoming(group string, elements ...string) *Call {
	r.t.Helper()
	c := r.Invitation(group, elements...).Ring()
	c.Answered()
	return c
}

// Reinvite tells the client something in a re-INVITE, which it must take.
func (c *Call) Reinvite(elements ...string) {
	c.t.Helper()
	ok := c.Server.Ask(200, c.Dialog.Request("INVITE").With(c.Contact()).WithBody(peer.Multipart(c.SDP(), Info(elements...))))
	c.Server.Send(c.Dialog.Ack(ok))
}

// Next takes the client's next request of a method in this call.
func (c *Call) Next(method string) peer.Message {
	c.t.Helper()
	return c.Server.AwaitInCall(method, c.Invite)
}

// Left waits for the client's BYE (6.2.4.1).
func (c *Call) Left() {
	c.t.Helper()
	bye := c.Next("BYE")
	labtest.Equal(c.t, "the Request-URI of the BYE", bye.URI(), c.Identity)
	c.Server.Send(c.Server.Reply(200, bye))
}

// HangUp ends the call from the server's side.
func (c *Call) HangUp() {
	c.t.Helper()
	c.Server.Ask(200, c.Dialog.Request("BYE"))
}

// Shows waits for the call's status to be so.
func (c *Call) Shows(what string, holds func(status.OwnCall) bool) (shown status.OwnCall) {
	c.t.Helper()
	c.Await("the call to be "+what, func(p status.PTT) bool {
		return slices.ContainsFunc(p.Calls, func(k status.OwnCall) bool {
			shown = k
			return k.CallID == c.Invite.CallID() && holds(k)
		})
	})
	return shown
}

// ShowsFloor waits for the call's floor to be in a state.
func (c *Call) ShowsFloor(state string) status.OwnCall {
	c.t.Helper()
	return c.Shows(state, func(k status.OwnCall) bool { return k.Floor == state })
}

// ShowsPriority waits for the call to be confirmed, with a priority.
func (c *Call) ShowsPriority(priority string) status.OwnCall {
	c.t.Helper()
	return c.Shows(priority, func(k status.OwnCall) bool { return k.State == "confirmed" && k.Priority == priority })
}

// Send sends a floor message that asks for no acknowledgement.
func (c *Call) Send(t floor.Type, fields ...floor.Field) {
	c.t.Helper()
	c.SendMessage(floor.New(t, fields...))
}

// SendMessage sends any floor message.
func (c *Call) SendMessage(m floor.Message) {
	c.t.Helper()
	datagram, err := m.Marshal()
	labtest.Must(c.t, err)
	c.Media.Floor.Send(c.ClientStreams[1].Addr, string(datagram))
}

// NextDatagram passes over keep-alives.
func NextDatagram(s *peer.Socket, what string) []byte {
	for {
		if payload, _ := s.Next(what); payload != "" {
			return []byte(payload)
		}
	}
}

// Expect takes the next floor message, which must be of a type.
func (c *Call) Expect(want floor.Type) floor.Message {
	c.t.Helper()
	messages, err := floor.Parse(NextDatagram(c.Media.Floor, want.String()))
	if err != nil || len(messages) != 1 || messages[0].Type != want {
		c.t.Fatalf("got %+v, %v; want %v", messages, err, want)
	}
	return messages[0]
}

// Hear takes the next few voice packets, and returns the last.
func (c *Call) Hear() (packet rtp.Packet) {
	c.t.Helper()
	for range 3 {
		labtest.Must(c.t, packet.Unmarshal(NextDatagram(c.Media.RTP, "voice")))
	}
	return packet
}

// Press has the user get the floor and talk, and returns the Floor Request.
func (c *Call) Press() floor.Message {
	c.t.Helper()
	c.Media.RTP.Drain()
	c.Do("ptt press")
	request := c.Expect(floor.Request)
	c.Send(floor.Granted, floor.Duration(30))
	c.Hear()
	return request
}

// Release has the user let go of the button, and makes the floor idle.
func (c *Call) Release() {
	c.t.Helper()
	c.Do("ptt release")
	c.Expect(floor.Release)
	c.Send(floor.Idle)
}

// Talk is a whole turn, whose Floor Request must say what kind of call it is.
func (c *Call) Talk(kind floor.Indicator) {
	c.t.Helper()
	indicator, _ := floor.Get[floor.Indicator](c.Press())
	labtest.Equal(c.t, "the Floor Indicator", indicator&^floor.QueueingSupported, kind)
	c.Release()
}
