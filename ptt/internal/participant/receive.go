package participant

import (
	"fmt"
	"slices"
	"time"

	"mcpttgw/internal/mcptt/floor"
)

const takenReason = "someone else holds the floor"

// Receive takes a message from the server.
func (m *Machine) Receive(message floor.Message, now time.Time) (a Actions) {
	m.receive(&a, message, now)
	return a
}

// receive discards, and does not acknowledge, what the state has no use for.
func (m *Machine) receive(a *Actions, message floor.Message, now time.Time) {
	if reply := message.Type == floor.Granted || message.Type == floor.Deny || message.Type == floor.QueuePositionInfo; reply && m.upgrading {
		m.upgrading = false
		if m.state == HasNoPermission {
			m.awaitGrant(now)
		}
	}
	sent, used := len(a.Send), false
	switch m.state {
	case StartStop:
		m.early = append(m.early[max(0, len(m.early)+1-earlyLimit):], earlyMessage{message, now})
	case HasNoPermission:
		used = m.inHasNoPermission(a, message, now)
	case PendingRequest:
		used = m.inPendingRequest(a, message, now)
	case HasPermission:
		used = m.inHasPermission(a, message, now)
	case PendingRelease:
		used = m.inPendingRelease(a, message, now)
	case Queued:
		used = m.inQueued(a, message, now)
	case Releasing:
	}
	if used && message.WantAck {
		a.Send = slices.Insert(a.Send, sent, message.Ack(floor.FromParticipant))
	}
}

// announced notes who has the floor, if the message tells that.
func (m *Machine) announced(message floor.Message, now time.Time) bool {
	switch message.Type {
	case floor.Idle:
		m.quiet()
	case floor.Taken:
		talker, _ := floor.Get[floor.GrantedParty](message)
		may, said := floor.Get[floor.Permission](message)
		m.talker, m.forbidden, m.t103 = string(talker), said && !bool(may), now.Add(m.cfg.T103)
	default:
		return false
	}
	return true
}

// inHasNoPermission gives back a floor that is granted after its request was given up.
// Otherwise the server would keep it for a user who does not talk.
func (m *Machine) inHasNoPermission(a *Actions, message floor.Message, now time.Time) bool {
	if message.Type != floor.Granted {
		return m.announced(message, now)
	}
	m.dual = dualBit(message)
	m.giveUp(a, now)
	m.regranted = true
	return true
}

func (m *Machine) inPendingRequest(a *Actions, message floor.Message, now time.Time) bool {
	switch message.Type {
	case floor.Granted:
		m.noteGrant(message)
		m.permit(a)
	case floor.Deny:
		m.deny(a, reason(message))
	case floor.Taken:
		m.announced(message, now)
		// A request that can be queued, or can pre-empt, has its answer still to come.
		if !m.Terms.Queueing && !m.urgent() {
			m.deny(a, takenReason)
		}
	case floor.QueuePositionInfo:
		m.enter(Queued)
		a.Notice, m.position = Enqueued, floor.PositionUnknown
		m.notePosition(a, message)
	case floor.Revoke: // of a grant that was lost
		m.revoke(a, message, now)
	default:
		return false
	}
	return true
}

func (m *Machine) inHasPermission(a *Actions, message floor.Message, now time.Time) bool {
	switch dual := dualBit(message) != 0; {
	case message.Type == floor.Granted:
		m.noteGrant(message)
	case message.Type == floor.Revoke:
		m.revoke(a, message, now)
	case message.Type == floor.Taken && dual:
		m.overridden = true
		m.announced(message, now)
	case message.Type == floor.Idle && dual && m.overridden:
		m.overridden = false
		m.quiet()
	case message.Type == floor.Idle && m.dual != 0: // the talker whom we override has done
		m.dual = 0
	default:
		return false
	}
	return true
}

// inPendingRelease answers a grant at once, since the release may have overtaken its request.
func (m *Machine) inPendingRelease(a *Actions, message floor.Message, now time.Time) bool {
	if message.Type == floor.Granted && !m.regranted {
		m.giveUp(a, now)
		m.regranted = true
	}
	if m.announced(message, now) {
		m.enter(HasNoPermission)
		return true
	}
	return message.Type == floor.Granted
}

func (m *Machine) inQueued(a *Actions, message floor.Message, now time.Time) bool {
	switch message.Type {
	case floor.Taken:
		m.announced(message, now)
		m.t132 = time.Time{} // if it was offered, the floor has passed us by
	case floor.Granted:
		m.noteGrant(message)
		if m.t104 = (time.Time{}); m.t132.IsZero() {
			m.t132, a.Notice = now.Add(m.cfg.T132), Offered
		}
	case floor.Deny:
		m.deny(a, reason(message))
	case floor.Idle:
		m.quiet()
		m.deny(a, "the server dropped the queued request")
	case floor.QueuePositionInfo:
		m.t104 = time.Time{}
		m.notePosition(a, message)
	case floor.Revoke:
		m.revoke(a, message, now)
	default:
		return false
	}
	return true
}

func (m *Machine) noteGrant(message floor.Message) {
	if ssrc, ok := floor.Get[floor.AudioSSRC](message); ok {
		m.ssrc = uint32(ssrc)
	}
	m.dual = dualBit(message)
}

func (m *Machine) notePosition(a *Actions, message floor.Message) {
	if info, ok := floor.Get[floor.QueueInfo](message); ok {
		m.position = info.Position
	}
	if m.position == floor.NotQueued {
		m.deny(a, "the server did not queue the request")
	}
}

func (m *Machine) deny(a *Actions, reason string) {
	m.enter(HasNoPermission)
	a.Notice, a.Reason = Denied, reason
}

func (m *Machine) revoke(a *Actions, message floor.Message, now time.Time) {
	m.dual = dualBit(message)
	m.giveUp(a, now)
	a.Notice, a.Reason = Revoked, reason(message)
}

// reason words a message's cause, and quotes what the server adds to it.
func reason(message floor.Message) string {
	if reject, _ := floor.Get[floor.RejectCause](message); reject.Text != "" {
		return fmt.Sprintf("%s (%q)", message.Reason(), reject.Text)
	}
	return message.Reason()
}

func dualBit(message floor.Message) floor.Indicator {
	indicator, _ := floor.Get[floor.Indicator](message)
	return indicator & floor.DualFloor
}
