// Package call is the call control of a hosted client: group, private and ad hoc calls,
// their priorities, the user's emergency and the button. Those are one state machine,
// and it alone writes the emergency state. Numbers are clauses of TS 24.379.
package call

import (
	"slices"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/alert"
	"mcpttgw/ptt/internal/alias"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/location"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua"
)

// State is what outlasts a power cut. It is a stored format.
type State struct {
	Emergency bool        `json:"emergency"`                     // the MCPTT emergency state
	Delivered bool        `json:"emergency_delivered,omitempty"` // the server has been told of it
	Waiting   waitingCall `json:"emergency_call,omitzero"`
}

// Options are what a Service needs.
type Options struct {
	State *State
	Save  func() // follows a change of State, or of the user's alert

	Groups   *groups.Service
	Alerts   *alert.Service
	Aliases  *alias.Service
	Location *location.Service

	OnDemand leg.Opener
	// CheckOffer, if set, says what a new call would make of an offer.
	CheckOffer func(offer string) (fullDuplex bool, err error)
	// Unfocus takes the speaker and the microphone from whichever call has them.
	Unfocus func()
	// Show takes each new Activity.
	Show func(Activity)
}

// PreEstablished is a session that a call can use, in place of an INVITE of its own.
type PreEstablished interface {
	// Leg returns nil if the call must go on demand.
	Leg(leg.Call) leg.Leg
	// GiveWayTo takes each INVITE that has been answered.
	GiveWayTo(invite *sipmsg.Message)
}

// An Observer learns what happens to calls. Any of its functions may be nil.
type Observer struct {
	// Up says that a call is set up. answer is the 2xx to a call of the user's, or else nil.
	Up func(k *Call, answer *sipmsg.Message)
	// Refused takes the final response to a private call of the user's that has failed. It
	// reports whether it takes the call over, in which case the user is told nothing.
	Refused func(k *Call, refusal sipstack.Response) bool
	// Ended follows every end of a call.
	Ended func(k *Call)
	// Pressed comes before a press of the button has its effect.
	Pressed func()
	// Refreshing comes before each Refresh.
	Refreshing func()
}

// A Service has one user's calls.
type Service struct {
	service.Base
	agent *ua.Agent
	opt   Options

	groups         *groups.Service // these two are those of opt
	state          *State
	preEstablished PreEstablished
	observers      []Observer

	calls     []*Call // oldest first
	rejoins   []rejoin
	chatGroup chatGroup

	conditions map[string]Priority // of groups, where not Normal
	declaredTo string              // the peer of the user's latest emergency call

	told    announcement
	unsaved bool // the event has changed the State or the alert
	closed  bool

	buttons buttons
	focus   *Call // that is heard
	shown   Activity
}

// New returns a Service that has no call.
func New(agent *ua.Agent, opt Options) *Service {
	s := &Service{
		agent: agent, opt: opt, groups: opt.Groups, state: opt.State,
		conditions: map[string]Priority{}, buttons: buttons{held: map[string]bool{}, stuck: map[string]bool{}},
	}
	s.restoreWaiting()
	opt.Alerts.Observe(alert.Observer{Changed: func() { s.unsaved = true }, Delivered: s.noteDelivered, Ended: s.alertEnded})
	opt.Groups.Observe(groups.Observer{
		Answered: s.affiliationAnswered, Switched: s.switched, AlertArea: s.enteredAlertArea,
		Removed: func(id string) { delete(s.conditions, ua.Identity(id)) },
	})
	return s
}

// UsePreEstablished has calls go through a session whenever they can.
func (s *Service) UsePreEstablished(p PreEstablished) { s.preEstablished = p }

// Observe adds an Observer.
func (s *Service) Observe(o Observer) { s.observers = append(s.observers, o) }

// Close leaves every call.
func (s *Service) Close() {
	s.closed = true
	for _, k := range s.all() {
		k.leave()
	}
}

// all returns the calls in a slice of the caller's own.
func (s *Service) all() []*Call { return slices.Clone(s.calls) }

// Find returns the oldest call that matches, or nil.
func (s *Service) Find(match func(*Call) bool) *Call {
	if i := slices.IndexFunc(s.calls, match); i >= 0 {
		return s.calls[i]
	}
	return nil
}

// With returns the call with a group or a user, or nil.
func (s *Service) With(peer string) *Call {
	return s.Find(func(k *Call) bool { return ua.Same(k.Peer, peer) })
}

// Full reports whether the client has as many calls as ptt.calls allows.
func (s *Service) Full() bool { return len(s.calls) >= s.agent.Config.PTT.Calls }

// Leave ends a call at both ends.
func (*Service) Leave(k *Call) { k.leave() }

// Decline refuses a call that is ringing, with a warning text of 4.4.2.
func (*Service) Decline(k *Call, status int, warning string) {
	k.leg.Decline(status, warning)
	k.remove()
}

// Hold puts a call on hold, or retrieves it (RFC 5359 2.1).
func (*Service) Hold(k *Call, on bool) {
	k.leg.Terms().Hold = on
	k.leg.Invite(leg.Invitation{})
}

// Reinvite tells the server something within a call that is up.
func (*Service) Reinvite(k *Call, params mcpttinfo.Params, done func(sipstack.Response, error)) {
	k.leg.Invite(leg.Invitation{Parts: []mimebody.Part{ua.InfoPart(params)}, Done: done})
}
