// Package leg is the signalling and the media between the client and the server, for
// one call. A Session is a Leg of its own INVITE dialog; package preestablished has
// the other kind.
package leg

import (
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// A Kind of call is a value of <session-type>.
type Kind string

// The kinds.
const (
	Prearranged      Kind = "prearranged"
	Chat             Kind = "chat"
	Adhoc            Kind = "adhoc"
	Private          Kind = "private"
	FirstToAnswer    Kind = "first-to-answer"
	AmbientListening Kind = "ambient-listening"
)

// A Leg is used by one call, from its start to its end.
type Leg interface {
	// Invite sets the call up, or changes it, as soon as no other request is under way.
	Invite(Invitation)

	// Take has the server's INVITE wait for the user, who may Ring, and must Answer or Decline.
	Take(*sipstack.ServerTx)
	// Unanswered returns that INVITE while it waits, or else nil.
	Unanswered() *sipmsg.Message
	// Ring sends 180 in a private call (6.2.3.2.1), or 183 in a group call (6.2.3.2.2).
	Ring(status int)
	// Answer follows 6.2.3.1.1. With an error, the offer is refused and the Leg closed.
	Answer() error
	// Decline refuses the INVITE, with a warning text of 4.4.2 if one is given, and closes the Leg.
	Decline(status int, warning string)

	// HangUp ends the call at both ends (6.2.4, 6.2.5).
	HangUp()
	// Close ends it only at this end. Bye may follow, once the server is within reach.
	Close()
	Bye()

	// Confirmed reports whether the call has been set up, even if it has ended since.
	Confirmed() bool
	// AddressLost reports whether the gateway no longer has the Leg's address.
	AddressLost() bool
	// Dropped reports whether the Leg has ended in a way that leaves it unknown whether
	// the server has heard of the call.
	Dropped() bool
	// Dialog's Target is the MCPTT session identity, once that is known.
	Dialog() *sipua.Dialog

	Media() Media
	// Terms are those of each later offer. The call may change them.
	Terms() *talk.Terms
}

// Media is what a call uses of a talk.Session.
type Media interface {
	Answer(offer string) (answer string, err error)
	FullDuplex() bool
	SetKind(talk.Kind)
	Focus()
	Press()
	Release()
	State() talk.State
}

// An Invitation asks for a call, or for a change in it.
type Invitation struct {
	URI                  string    // of the first; "" for the participating function
	ImplicitFloorRequest bool      // it also asks for the floor (6.4)
	Upgrade              talk.Kind // what it asks the call to become, if anything
	Peers                []string  // whom the first is for: a group, or users
	ResourceList         bool      // the peers go in a resource list
	Headers              [][2]string
	Parts                []mimebody.Part

	// These four are as in sipua.Invitation.
	Patience time.Duration
	MayRing  bool
	Wanted   func() bool
	Done     func(sipstack.Response, error)
}

// An Owner is what a Session is for.
type Owner interface {
	// Received takes the body of a re-INVITE or an INFO.
	Received(ua.Body)
	// Released takes the body of the server's BYE.
	Released(ua.Body)
	// Lost says that the Leg has ended, but not by its owner's doing. With peerUnaware, the
	// server may think that the call goes on.
	Lost(why string, peerUnaware bool)
	MediaEvent(talk.Event)
}

// A Call is the Owner of a Leg.
type Call interface {
	Owner
	// Party returns what kind of call it is, and its group or other user.
	Party() (kind Kind, peer string)
	// Moved says that another Leg has taken over the call, with its media.
	Moved(Leg)
}

// An Opener gives a call its Leg.
type Opener func(Call) (Leg, error)

// The warning texts of a call that the user will not take, or has forwarded (4.4.2).
const (
	Declined  = "110 user declined the call invitation"
	Forwarded = "175 call is forwarded"
)

// The elements that announce a transfer, and that name the call to replace (F.1.3).
const (
	TransferAnnounced = "transfer-announced-ind"
	ReplacesValue     = "replaces-header-value"
)
