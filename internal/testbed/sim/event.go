package sim

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"mcpttgw/internal/testbed/sim/arbiter"
)

// An Event is something that the system did or saw. Users and groups go by
// their names. String is one line, with text from the network quoted.
type Event interface {
	fmt.Stringer
	event()
}

// Registered is a new or refreshed registration.
type Registered struct {
	User    string
	Contact string
	Source  netip.AddrPort
	Expires time.Duration
}

// Deregistered is the removal of a user's last contact.
type Deregistered struct{ User string }

// Authorised is a successful service authorisation.
type Authorised struct {
	User     string
	Method   string // REGISTER or PUBLISH
	ClientID string
	Access   string // from P-Access-Network-Info
	Gateway  string // the gateway UE it is behind, if <gw-mcptt-usage> says that it is
}

// LoggedOff is the end of a service authorisation.
type LoggedOff struct{ User string }

// Affiliated gives all of a user's groups, after a change.
type Affiliated struct {
	User   string
	Groups []string
}

// Refused is a request that got a failure other than a digest challenge.
type Refused struct {
	Method  string
	From    string
	Status  int
	Warning string
}

// CallStarted is a user's call to a group that had none.
type CallStarted struct{ Group, User string }

// Joined is a user's entry into a call, with the addresses in its SDP.
type Joined struct {
	Group, User  string
	Voice, Floor netip.AddrPort
}

// BearersWanted stands for what a real system would ask of the network over Rx,
// N5 or N33, for a user that is behind a gateway UE (TS 24.379 5.6.3).
type BearersWanted struct {
	Group, User, Gateway string
	Voice, Floor         netip.AddrPort
}

// NotReached is a member who was invited and did not join.
type NotReached struct{ Group, User, Reason string }

// Left is a user's exit from a call.
type Left struct {
	Group, User, Reason string
	Forwarded, Dropped  int // its voice packets, sent with and without the floor
}

// CallEnded follows the last Left of a call.
type CallEnded struct{ Group string }

// ConditionChanged is a group's new condition, and who has caused it.
type ConditionChanged struct {
	Group, User string
	Condition   Condition
}

// Alerted is the raising or the cancelling of a user's emergency alert.
type Alerted struct {
	Group, User string
	Raised      bool
}

// Floor is a decision of the floor control server.
type Floor struct {
	Group, User string
	Outcome     arbiter.Outcome
	Reason      string
}

// Stray is the first media packet on a user's ports that came from another
// address than its SDP named. All such packets are dropped.
type Stray struct {
	Group, User    string
	From, Expected netip.AddrPort
}

// CalledUsers is the start of a private, first-to-answer or ad hoc group call.
// Later events know the call by Group.
type CalledUsers struct {
	Group, User, SessionType string
	Users                    []string
}

// Forwarded is a private call that a user's profile has sent on to another.
type Forwarded struct{ User, By, To, Reason string }

// Established is a new pre-established session, with the addresses in its SDP.
type Established struct {
	User         string
	Voice, Floor netip.AddrPort
	Candidates   []string
}

// Referred is a REFER for a call, with the addresses in its SDP, if it has any.
type Referred struct {
	User         string
	Voice, Floor netip.AddrPort
}

// Released is the end of a pre-established session.
type Released struct{ User, Reason string }

func (CalledUsers) event()   {}
func (Forwarded) event()     {}
func (Established) event()   {}
func (Referred) event()      {}
func (Released) event()      {}
func (Registered) event()    {}
func (Deregistered) event()  {}
func (Authorised) event()    {}
func (LoggedOff) event()     {}
func (Affiliated) event()    {}
func (Refused) event()       {}
func (CallStarted) event()   {}
func (Joined) event()        {}
func (BearersWanted) event() {}
func (NotReached) event()    {}
func (Left) event()          {}
func (CallEnded) event()     {}
func (Floor) event()         {}
func (Stray) event()         {}
func (Alerted) event()       {}

func (ConditionChanged) event() {}

func (e Registered) String() string {
	return fmt.Sprintf("%s is registered from %v for %v, as %q", e.User, e.Source, e.Expires, e.Contact)
}

func (e Deregistered) String() string { return e.User + " is no longer registered" }

func (e Authorised) String() string {
	text := fmt.Sprintf("%s is authorised by %s, on access %q", e.User, e.Method, e.Access)
	if e.Gateway == "" {
		return text + ", without gw-mcptt-usage"
	}
	return text + ", behind gateway " + e.Gateway
}

func (e LoggedOff) String() string { return e.User + " is no longer authorised" }

func (e Affiliated) String() string {
	if len(e.Groups) == 0 {
		return e.User + " is affiliated to no group"
	}
	return e.User + " is affiliated to " + strings.Join(e.Groups, ", ")
}

func (e Refused) String() string {
	return fmt.Sprintf("refuses %q from %q with %d %q", e.Method, e.From, e.Status, e.Warning)
}

func (e CallStarted) String() string { return e.User + " calls group " + e.Group }

func (e Joined) String() string {
	return fmt.Sprintf("%s joins the call of %s, with %s", e.User, e.Group, streams(e.Voice, e.Floor))
}

func (e BearersWanted) String() string {
	return fmt.Sprintf("would request bearers to %s for %s: %s", e.Gateway, e.User, streams(e.Voice, e.Floor))
}

func streams(voice, floor netip.AddrPort) string {
	switch {
	case !floor.IsValid():
		return fmt.Sprint("voice ", voice)
	case floor.Addr() == voice.Addr():
		return fmt.Sprintf("voice %v, floor :%d", voice, floor.Port())
	}
	return fmt.Sprintf("voice %v, floor %v", voice, floor)
}

func (e NotReached) String() string {
	return fmt.Sprintf("%s does not join the call of %s: %q", e.User, e.Group, e.Reason)
}

func (e Left) String() string {
	return fmt.Sprintf("%s leaves the call of %s (%s); voice packets: %d forwarded, %d dropped",
		e.User, e.Group, e.Reason, e.Forwarded, e.Dropped)
}

func (e CallEnded) String() string { return "the call of " + e.Group + " is over" }

func (e ConditionChanged) String() string {
	return fmt.Sprintf("%s sets the condition of %s to %s", e.User, e.Group, e.Condition)
}

func (e Alerted) String() string {
	if e.Raised {
		return e.User + " raises an emergency alert on " + e.Group
	}
	return "the emergency alert of " + e.User + " on " + e.Group + " is cancelled"
}

func (e Floor) String() string {
	text := fmt.Sprintf("floor of %s: %s, %s", e.Group, e.User, e.Outcome)
	if e.Reason != "" {
		text += " (" + e.Reason + ")"
	}
	return text
}

func (e Stray) String() string {
	return fmt.Sprintf("drops media for %s from %v, since the SDP names %v", e.User, e.From, e.Expected)
}

func (e CalledUsers) String() string {
	return fmt.Sprintf("%s calls %s (%s), as the call of %s", e.User, strings.Join(e.Users, ", "), e.SessionType, e.Group)
}

func (e Forwarded) String() string {
	return fmt.Sprintf("the call of %s to %s is forwarded to %s (%s)", e.User, e.By, e.To, e.Reason)
}

func (e Established) String() string {
	return fmt.Sprintf("%s has a pre-established session, with %s", e.User, streams(e.Voice, e.Floor))
}

func (e Referred) String() string { return e.User + " asks for a call in its pre-established session" }

func (e Released) String() string {
	return fmt.Sprintf("the pre-established session of %s is over (%s)", e.User, e.Reason)
}
