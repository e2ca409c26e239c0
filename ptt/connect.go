package ptt

import (
	"cmp"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/ptt/internal/talk"
)

// This file has the call control of a pre-established session (TS 24.380 9.2.2).
// The server repeats each message until it is acknowledged.

// sessionKinds are the calls that a pre-established session can carry.
var sessionKinds = map[callType]floor.SessionKind{
	private: floor.SessionPrivate, prearranged: floor.SessionPrearranged, chat: floor.SessionChat,
}

func (p *standing) control(m floor.Message) {
	media, reason := p.session.media, floor.Accepted
	id, _ := floor.Get[floor.SessionIdentity](m)
	warning, _ := floor.Get[floor.WarningText](m)
	var then func()
	switch m.Type {
	case floor.Connect:
		reason, then = p.connect(m, id)
	case floor.Disconnect:
		then = func() { p.disconnect(id.URI, string(warning)) }
	default:
		return
	}
	// A refusal must be heard, asked for or not.
	if m.WantAck || reason != floor.Accepted {
		media.SendControl(floor.New(floor.Acknowledgement, reason))
	}
	if then != nil {
		then()
	}
}

// connect decides on a Connect, and returns what is to follow its Acknowledgement.
func (p *standing) connect(m floor.Message, id floor.SessionIdentity) (reason floor.ReasonCode, then func()) {
	c, s := p.c, p.carried
	group, _ := floor.Get[floor.GroupIdentity](m)
	_, err := sipmsg.ParseURI(id.URI)
	switch {
	case err != nil:
		return floor.NotAccepted, nil
	case s != nil && s.dialog.target == id.URI, s == nil && p.leaving && p.former == id.URI:
		return floor.Accepted, nil
	case s == nil:
		if reason = p.called(m, id); reason != floor.Accepted {
			return reason, nil
		}
		s = p.carried
	case s.dialog.target != "", !s.confirmed && s.inviting == nil, !s.isFor(id.Kind, string(group)):
		return floor.Busy, nil
	}
	s.dialog.target = id.URI
	if warning, given := floor.Get[floor.WarningText](m); given {
		c.notify("The server says: " + clip(string(warning)))
	}
	return floor.Accepted, s.media.Connect
}

// isFor tells the Connect of a carried call from that of another which crosses it.
func (s *session) isFor(kind floor.SessionKind, group string) bool {
	k, _ := s.owner.(*call) // lend has seen to that
	if k.kind == private {
		return kind == floor.SessionPrivate || kind == floor.SessionNone
	}
	return kind != floor.SessionPrivate && (group == "" || same(group, k.peer))
}

// called takes the call that a Connect brings. The server sends one only for a
// call that is to be answered automatically.
func (p *standing) called(m floor.Message, id floor.SessionIdentity) floor.ReasonCode {
	c := p.c
	group, _ := floor.Get[floor.GroupIdentity](m)
	caller, _ := floor.Get[floor.InvitingUser](m)
	k := &call{peer: string(group), caller: cmp.Or(string(caller), id.URI), placed: true}
	for kind, number := range sessionKinds {
		if number == id.Kind {
			k.kind = kind
		}
	}
	if k.kind == private {
		k.peer = k.caller
	}
	if _, keyed := floor.Get[floor.PCKMessage](m); keyed || k.kind == "" || k.peer == "" {
		return floor.NotAccepted
	}
	if streams, given := floor.Get[floor.MediaStreams](m); given && streams.Control == 0 {
		c.notify("A call from " + clip(k.peer) + " is missed: a pre-established session takes no full duplex call.")
		return floor.NotAccepted
	}
	owed := c.owesEmergency(k.peer)
	if old := c.callWith(k.peer); old != nil && old.beingSetUp() {
		return floor.Busy
	} else if old != nil {
		old.leave() // the server has lost it
	}
	k.priority, p.incoming = c.condition(k.peer), true
	err := c.add(k)
	if p.incoming = false; err != nil {
		c.notify("A call from " + clip(k.peer) + " is missed: " + err.Error() + ".")
		return floor.Busy
	}
	c.forgetRejoin(k.peer)
	k.session.confirmed = true
	c.opt.Log.Info("The call is up.", "peer", k.peer, "caller", k.caller, "priority", k.priority)
	if k.kind == private {
		c.notify("A private call from " + clip(k.peer) + " is answered automatically.")
		c.engine.Play(talk.ToneRing)
	}
	if owed && k.priority != emergency {
		k.upgrade(emergency)
	}
	return floor.Accepted
}

func (p *standing) disconnect(identity, warning string) {
	switch s := p.carried; {
	case s == nil:
	case s.dialog.target == identity, s.dialog.target != "" && identity == "":
		p.end(clip(warning))
	case s.dialog.target == "" && identity != p.former: // or else it is a repeat, for the call before
		p.end(cmp.Or(clip(warning), "the server could not set it up"))
	}
}
