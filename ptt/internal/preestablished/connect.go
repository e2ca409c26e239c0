package preestablished

import (
	"cmp"
	"fmt"
	"strings"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/ua"
)

// This file has the session's call control (TS 24.380 9.2.2). The server repeats each
// message until it is acknowledged.

// sessionKinds are the calls that a pre-established session can have.
var sessionKinds = map[leg.Kind]floor.SessionKind{
	leg.Private: floor.SessionPrivate, leg.Prearranged: floor.SessionPrearranged, leg.Chat: floor.SessionChat,
}

func (s *Service) control(m floor.Message) {
	media, reason := s.session.Talk(), floor.Accepted
	id, _ := floor.Get[floor.SessionIdentity](m)
	var then func()
	switch m.Type {
	case floor.Connect:
		reason, then = s.connect(m, id)
	case floor.Disconnect:
		then = func() { s.disconnect(id.URI, m) }
	default:
		return
	}
	// The server must learn of a refusal, even if it has asked for no acknowledgement.
	if m.WantAck || reason != floor.Accepted {
		media.SendControl(floor.New(floor.Acknowledgement, reason))
	}
	if then != nil {
		then()
	}
}

// connect decides on a Connect, and returns what is to follow its Acknowledgement.
func (s *Service) connect(m floor.Message, id floor.SessionIdentity) (reason floor.ReasonCode, then func()) {
	l := s.call
	group, _ := floor.Get[floor.GroupIdentity](m)
	_, err := sipmsg.ParseURI(id.URI)
	switch {
	case err != nil:
		return floor.NotAccepted, nil
	case l != nil && l.dialog.Target == id.URI, l == nil && s.leaving && s.previousIdentity == id.URI:
		return floor.Accepted, nil
	case l == nil:
		if reason = s.called(m, id); reason != floor.Accepted {
			return reason, nil
		}
		l = s.call
	case l.dialog.Target != "", !l.confirmed && !l.referring, !l.isFor(id.Kind, string(group)):
		return floor.Busy, nil
	}
	l.dialog.Target = id.URI
	if text, given := floor.Get[floor.WarningText](m); given {
		s.agent.Notify("The server says: " + ua.Clip(string(text)))
	}
	return floor.Accepted, l.session.Talk().Connect
}

// isFor tells the call's own Connect from that of another which crosses it.
func (l *callLeg) isFor(kind floor.SessionKind, group string) bool {
	own, peer := l.owner.Party()
	if own == leg.Private {
		return kind == floor.SessionPrivate || kind == floor.SessionNone
	}
	return kind != floor.SessionPrivate && (group == "" || ua.Same(group, peer))
}

// called takes the call that a Connect brings. The server sends one only for a
// call that is to be answered automatically.
func (s *Service) called(m floor.Message, id floor.SessionIdentity) floor.ReasonCode {
	group, _ := floor.Get[floor.GroupIdentity](m)
	inviter, _ := floor.Get[floor.InvitingUser](m)
	peer, caller := string(group), cmp.Or(string(inviter), id.URI)
	kind := kindOf(id.Kind, group != "", inviter != "")
	if kind == leg.Private {
		peer = caller
	}
	if _, keyed := floor.Get[floor.PCKMessage](m); keyed || kind == "" || peer == "" {
		return floor.NotAccepted
	}
	if streams, given := floor.Get[floor.MediaStreams](m); given && streams.Control == 0 {
		s.agent.Notify("A call from " + ua.Clip(peer) + " is missed: a pre-established session takes no full duplex call.")
		return floor.NotAccepted
	}
	if !s.calls.Connected(kind, peer, caller, func(call leg.Call) (leg.Leg, error) {
		l := s.newLeg(call)
		l.confirmed = true
		return l, nil
	}) {
		return floor.Busy
	}
	return floor.Accepted
}

// kindOf returns the kind of call that a Connect brings, or "". No session type stands
// for an ad hoc call, so servers give none.
func kindOf(sessionType floor.SessionKind, hasGroup, hasInviter bool) leg.Kind {
	if sessionType == floor.SessionNone && hasGroup && hasInviter {
		return leg.Adhoc
	}
	for kind, number := range sessionKinds {
		if number == sessionType {
			return kind
		}
	}
	return ""
}

// disconnectReason returns what a Disconnect says of its cause, or "".
func disconnectReason(m floor.Message) string {
	var said []string
	if text, _ := floor.Get[floor.WarningText](m); text != "" {
		said = append(said, ua.Clip(string(text)))
	}
	if cause, given := floor.Get[floor.ReasonCause](m); given {
		said = append(said, fmt.Sprint("reason cause ", cause))
	}
	if code, given := floor.Get[floor.ReasonCode](m); given && code != floor.Accepted {
		said = append(said, code.String())
	}
	return strings.Join(said, ", ")
}

func (s *Service) disconnect(identity string, m floor.Message) {
	reason := disconnectReason(m)
	text, _ := floor.Get[floor.WarningText](m)
	switch l := s.call; {
	case l == nil:
	case l.dialog.Target != "" && (identity == l.dialog.Target || identity == ""):
		l.end(reason, false)
	case l.dialog.Target != "" || identity != "" && identity == s.previousIdentity: // a repeat, for the call before
	case !l.failLate(403, string(text)):
		l.end(cmp.Or(reason, "the server could not set it up"), false)
	}
}
