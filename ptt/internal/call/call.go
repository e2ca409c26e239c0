package call

import (
	"slices"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/forwarding"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// A Request is what a new call is to be.
type Request struct {
	Kind      leg.Kind
	Peer      string   // the group, or the other user
	Peers     []string // of a first-to-answer call, until one answers
	ToAlias   bool     // Peer is a functional alias
	Priority  Priority
	Broadcast bool

	Commencement Commencement
	FullDuplex   bool
	History      forwarding.History

	// What its first INVITE is to have, besides.
	Extra   mcpttinfo.Params
	Headers [][2]string

	// Outcome, if set, is called once, unless Originate gives an error.
	Outcome func(up bool)

	pressed bool    // the button has been pressed for it
	rejoin  *rejoin // that it carries on from
}

// A Call is one of the client's, from the user's Request or the server's INVITE to
// its end. Other packages may read its fields, which follow what becomes of it.
type Call struct {
	Request
	Caller string // "" if it is the user

	service *Service
	leg     leg.Leg

	asked                    Priority // by an upgrade that has had no answer
	callerAlias, calledAlias string

	begun    bool        // its first INVITE has been sent or received
	declares bool        // that INVITE has the user's emergency, and the server has yet to take it
	granted  bool        // it has had a 2xx
	noted    bool        // all that follows from its getting through has been done
	retried  bool        // after a refusal that affiliating again may overcome
	failures int         // of the upgrade, in a row
	timer    *loop.Timer // of its ringing, or before that retry
}

// Up reports whether the call has been set up.
func (k *Call) Up() bool { return k.leg.Confirmed() }

// BeingSetUp reports whether the call's first INVITE awaits its answer.
func (k *Call) BeingSetUp() bool { return k.begun && !k.Up() }

// Ringing reports whether the call waits for the user to answer.
func (k *Call) Ringing() bool { return k.leg.Unanswered() != nil }

// Held reports whether the user has put the call on hold.
func (k *Call) Held() bool { return k.leg.Terms().Hold }

// IsPrivate reports whether the call is with one other user.
func (k *Call) IsPrivate() bool { return k.Kind == leg.Private || k.Kind == leg.FirstToAnswer }

// ofGroup reports whether the call is of a group that outlasts it.
func (k *Call) ofGroup() bool { return k.Kind == leg.Prearranged || k.Kind == leg.Chat }

// OpenMicrophone reports whether the call is full duplex. The server may add floor
// control to one that began without.
func (k *Call) OpenMicrophone() bool { return k.FullDuplex && (!k.Up() || k.leg.Media().FullDuplex()) }

// TakeOutcome returns the call's Outcome, if it still has one, for the caller to call.
func (k *Call) TakeOutcome() (outcome func(up bool)) {
	outcome, k.Outcome = k.Outcome, nil
	return outcome
}

// settle tells whoever asked for the call what has come of it.
func (k *Call) settle(up bool) {
	if outcome := k.TakeOutcome(); outcome != nil {
		outcome(up)
	}
}

// addOutcome takes the Outcome of a Request for a call that already exists.
func (k *Call) addOutcome(outcome func(up bool)) {
	switch earlier := k.Outcome; {
	case outcome == nil:
	case k.Up():
		outcome(true)
	case earlier == nil:
		k.Outcome = outcome
	default:
		k.Outcome = func(up bool) { earlier(up); outcome(up) }
	}
}

func (k *Call) reportUp(answer *sipmsg.Message) {
	k.service.groups.Affiliated(k.Peer)
	for _, o := range k.service.observers {
		if o.Up != nil {
			o.Up(k, answer)
		}
	}
}

// leave ends the call at both ends.
func (k *Call) leave() {
	k.noteLeaving()
	k.leg.HangUp()
	k.remove()
}

// remove forgets a call whose Leg has ended.
func (k *Call) remove() {
	s := k.service
	k.timer.Stop()
	s.calls = slices.DeleteFunc(s.calls, func(other *Call) bool { return other == k })
	if s.buttons.call == k {
		s.buttons.call = nil
		if k.Up() && s.ButtonDown() {
			s.agent.Play(talk.ToneRevoked) // or the user would talk on to nobody
		}
	}
	if k.rejoin != nil {
		k.rejoin.finish(s)
	}
	for _, o := range s.observers {
		if o.Ended != nil {
			o.Ended(k)
		}
	}
	k.settle(false)
}

func (k *Call) lost(why string, peerUnaware bool) {
	s := k.service
	k.remove()
	if why == "" {
		s.agent.Log.Info("The call has ended.", "peer", k.Peer)
	} else {
		s.agent.Notify("The call with " + k.Peer + " has ended: " + why + ".")
	}
	switch {
	case peerUnaware && k.Up():
		s.rejoinLater(k, false)
	case k.emergencyUnanswered():
		s.callAgain(k)
	case s.Condition(k.Peer) == ImminentPeril: // it ends with its call
		s.setCondition(k.Peer, Normal)
	}
	s.keepChat(false)
}

// owner is a Call as its Leg sees it.
type owner struct{ call *Call }

func (o owner) Party() (leg.Kind, string) { return o.call.Kind, o.call.Peer }

func (o owner) Moved(next leg.Leg) { o.call.leg = next }

func (o owner) Lost(why string, peerUnaware bool) { o.call.lost(why, peerUnaware) }

// Released passes on the reason that the server gives (11.1.1.2.1.2, 11.1.4).
func (o owner) Released(body ua.Body) { o.call.lost(ua.Clip(body.Info.Text("release-reason")), false) }

func (o owner) Received(body ua.Body) { o.call.service.emergencyIndicated(body.Info, o.call.Peer) }

func (o owner) MediaEvent(e talk.Event) {
	switch k, agent := o.call, o.call.service.agent; e.Kind {
	case talk.EventDenied:
		agent.Notify("The floor is denied: " + e.Text + ".")
	case talk.EventRevoked:
		agent.Notify("The floor is revoked: " + e.Text + ".")
	case talk.EventNoAnswer:
		agent.Notify("The floor control server does not answer.")
		k.leg.Invite(leg.Invitation{}) // to find out whether the call still exists
	case talk.EventBurstOver:
		if k.Broadcast && k.Caller == "" {
			k.leave()
		}
	default:
	}
}
