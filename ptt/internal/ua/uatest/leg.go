package uatest

import (
	"strconv"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// A Leg is a leg.Leg that sends nothing. The test plays the server's part.
type Leg struct {
	Owner leg.Call
	Talk  Media
	// Invitations are those that have had no response, oldest first.
	Invitations []leg.Invitation
	// What AddressLost and Dropped report.
	HasLostAddress, IsDropped bool

	rig       *Rig
	asked     []string
	invite    *sipmsg.Message
	confirmed bool
	terms     talk.Terms
	dialog    sipua.Dialog
}

// Identity is the MCPTT session identity of every Leg that is set up.
const Identity = "sip:session@" + labtest.Domain

// Asked returns what has been done to the Leg since it was last called, as in "ring 180, answer".
func (l *Leg) Asked() string {
	defer func() { l.asked = nil }()
	return strings.Join(l.asked, ", ")
}

func (l *Leg) oldest() leg.Invitation {
	l.rig.t.Helper()
	if len(l.Invitations) == 0 {
		l.rig.t.Fatal("the Leg has no Invitation that waits")
	}
	return l.Invitations[0]
}

// Says is Rig.Says for the oldest Invitation.
func (l *Leg) Says(want mcpttinfo.Params) {
	l.rig.t.Helper()
	l.rig.says(l.oldest().Parts[0].Content, want)
}

// Header returns a header of the oldest Invitation, or "".
func (l *Leg) Header(name string) string {
	l.rig.t.Helper()
	for _, h := range l.oldest().Headers {
		if h[0] == name {
			return h[1]
		}
	}
	return ""
}

// Respond gives the oldest Invitation its final response, and returns the Leg.
func (l *Leg) Respond(code int, lines ...string) *Leg {
	l.rig.t.Helper()
	l.respond(Response(code, lines...))
	return l
}

// RespondWith is Respond with an mcptt-info body.
func (l *Leg) RespondWith(code int, params mcpttinfo.Params) {
	l.rig.t.Helper()
	resp := Response(code)
	mimebody.Attach(resp.Message, ua.InfoPart(params))
	l.respond(resp)
}

func (l *Leg) respond(resp sipstack.Response) {
	l.rig.t.Helper()
	inv := l.oldest()
	l.rig.Do(func() {
		if l.Invitations = l.Invitations[1:]; resp.Success() {
			l.confirm()
		}
		if inv.Done != nil {
			inv.Done(resp, nil)
		}
	})
}

func (l *Leg) confirm() { l.confirmed, l.dialog.Target = true, Identity }

// Lose tells the call that its Leg has ended.
func (l *Leg) Lose(peerUnaware bool) {
	l.rig.Do(func() { l.Owner.Lost("it is scripted", peerUnaware) })
}

// Floor sets the state of the floor, as talk.State names it.
func (l *Leg) Floor(state string) {
	l.rig.Do(func() { l.Talk.state = talk.State{Floor: state, Transmitting: state == "talking"} })
}

func (l *Leg) note(what string) { l.asked = append(l.asked, what) }

func (l *Leg) end(what string) {
	l.note(what)
	l.invite, l.Invitations = nil, nil
}

// Invite implements leg.Leg.
func (l *Leg) Invite(inv leg.Invitation) { l.Invitations = append(l.Invitations, inv) }

// Take implements leg.Leg.
func (l *Leg) Take(tx *sipstack.ServerTx) { l.invite = tx.Request }

// Unanswered implements leg.Leg.
func (l *Leg) Unanswered() *sipmsg.Message { return l.invite }

// Ring implements leg.Leg.
func (l *Leg) Ring(code int) { l.note("ring " + strconv.Itoa(code)) }

// Answer implements leg.Leg.
func (l *Leg) Answer() error {
	l.note("answer")
	l.invite = nil
	l.confirm()
	return nil
}

// Decline implements leg.Leg.
func (l *Leg) Decline(code int, warning string) {
	l.end(strings.TrimSpace("decline " + strconv.Itoa(code) + " " + warning))
}

// HangUp implements leg.Leg.
func (l *Leg) HangUp() { l.end("hang up") }

// Close implements leg.Leg.
func (l *Leg) Close() { l.end("close") }

// Bye implements leg.Leg.
func (l *Leg) Bye() { l.note("bye") }

// Confirmed implements leg.Leg.
func (l *Leg) Confirmed() bool { return l.confirmed }

// AddressLost implements leg.Leg.
func (l *Leg) AddressLost() bool { return l.HasLostAddress }

// Dropped implements leg.Leg.
func (l *Leg) Dropped() bool { return l.IsDropped }

// Dialog implements leg.Leg.
func (l *Leg) Dialog() *sipua.Dialog { return &l.dialog }

// Media implements leg.Leg.
func (l *Leg) Media() leg.Media { return &l.Talk }

// Terms implements leg.Leg.
func (l *Leg) Terms() *talk.Terms { return &l.terms }

// Media is a leg.Media that keeps what it was last told.
type Media struct {
	Kind    talk.Kind
	Pressed bool

	state      talk.State
	fullDuplex bool
	focus      func()
}

// Answer implements leg.Media. An offer with no floor control makes the call full duplex.
func (m *Media) Answer(offer string) (string, error) {
	m.fullDuplex = !strings.Contains(offer, "m=application")
	return offer, nil
}

// FullDuplex implements leg.Media.
func (m *Media) FullDuplex() bool { return m.fullDuplex }

// SetKind implements leg.Media.
func (m *Media) SetKind(kind talk.Kind) { m.Kind = kind }

// Focus implements leg.Media.
func (m *Media) Focus() { m.focus() }

// Press implements leg.Media.
func (m *Media) Press() { m.Pressed = true }

// Release implements leg.Media.
func (m *Media) Release() { m.Pressed = false }

// State implements leg.Media.
func (m *Media) State() talk.State { return m.state }

// A Call is a leg.Call that notes what it is told, for a test of a real Leg.
type Call struct {
	Kind leg.Kind
	Peer string
	Leg  leg.Leg // the latest that it has Moved to

	told []string
}

// Told returns what has happened since it was last called, as in "200, released".
func (c *Call) Told() string {
	defer func() { c.told = nil }()
	return strings.Join(c.told, ", ")
}

func (c *Call) note(words ...string) { c.told = append(c.told, strings.Join(words, " ")) }

// Done serves as that of an Invitation.
func (c *Call) Done(resp sipstack.Response, _ error) { c.note(strconv.Itoa(resp.Status)) }

// Party implements leg.Call.
func (c *Call) Party() (leg.Kind, string) { return c.Kind, c.Peer }

// Moved implements leg.Call.
func (c *Call) Moved(next leg.Leg) { c.Leg = next }

// Received implements leg.Call.
func (c *Call) Received(body ua.Body) { c.note("heard", body.Info.Text(mcpttinfo.CallingUser)) }

// Released implements leg.Call.
func (c *Call) Released(ua.Body) { c.note("released") }

// Lost implements leg.Call.
func (c *Call) Lost(why string, peerUnaware bool) {
	if peerUnaware {
		c.note("peerUnaware:", why)
	} else {
		c.note("lost:", why)
	}
}

// MediaEvent implements leg.Call. It notes nothing.
func (*Call) MediaEvent(talk.Event) {}
