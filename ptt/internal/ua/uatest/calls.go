package uatest

import (
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/ptt/internal/alert"
	"mcpttgw/ptt/internal/alias"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/location"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua"
)

// A CallRig is a Rig with the real call control and what that needs, on fake Legs.
type CallRig struct {
	*Rig
	Calls  *call.Service
	Groups *groups.Service

	Legs  []*Leg // all that have been opened
	Focus *Leg   // that has the speaker
	Shown []call.Activity

	Saved Saved // as of the latest save
	Saves int
}

// Saved is what the calls have saved.
type Saved struct {
	call.State
	alert.Own
}

// NewCallRig returns a CallRig whose affiliation has been answered.
func NewCallRig(t *testing.T, overrides ...string) *CallRig {
	t.Helper()
	r, state := &CallRig{Rig: New(t, overrides...)}, new(Saved)
	save := func() { r.Saved, r.Saves = *state, r.Saves+1 }
	r.Groups = groups.New(r.Agent, new(groups.Selection), func() {})
	reporter := location.New(r.Agent, func() bool { return state.Emergency })
	aliases := alias.New(r.Agent, reporter)
	alerts := alert.New(r.Agent, alert.Options{Own: &state.Own, Groups: r.Groups, Aliases: aliases, Location: reporter})
	r.Calls = call.New(r.Agent, call.Options{
		State: &state.State, Save: save, Groups: r.Groups, Alerts: alerts, Aliases: aliases, Location: reporter, OnDemand: r.Open,
		Unfocus: func() { r.Focus = nil }, Show: func(a call.Activity) { r.Shown = append(r.Shown, a) },
	})
	r.Services, r.afterEvent = service.List{alerts, r.Groups, r.Calls}, r.Calls.Refresh
	r.Unclaimed = func(tx *sipstack.ServerTx, body ua.Body) { r.Calls.Invited(tx, body, r.Open) }
	r.SignOn()
	return r
}

// SignOn puts the user in service, and answers the affiliation.
func (r *CallRig) SignOn() {
	r.t.Helper()
	r.Authorise()
	r.Reply(200, r.Server.TakeOne("PUBLISH"))
}

// Open is a leg.Opener of fake Legs.
func (r *CallRig) Open(owner leg.Call) (leg.Leg, error) {
	l := &Leg{Owner: owner, rig: r.Rig, dialog: sipua.Dialog{Sequence: sipua.NewSequence()}}
	l.Talk.focus = func() { r.Focus = l }
	r.Legs = append(r.Legs, l)
	return l, nil
}

// Leg returns the latest Leg that was opened for a group or a user.
func (r *CallRig) Leg(party string) *Leg {
	r.t.Helper()
	for _, l := range slices.Backward(r.Legs) {
		if _, with := l.Owner.Party(); with == party {
			return l
		}
	}
	r.t.Fatalf("no Leg has been opened for %s", party)
	return nil
}

// Dial runs a command that must open a Leg, and returns that.
func (r *CallRig) Dial(line string) *Leg {
	r.t.Helper()
	return r.opening(func() { r.Command(line) })
}

// Invite has the server send an INVITE that must be given a Leg, and returns that.
func (r *CallRig) Invite(params mcpttinfo.Params, lines ...string) *Leg {
	r.t.Helper()
	return r.opening(func() { r.Send(r.Request("INVITE", Info(params)).Plus(lines...)) })
}

func (r *CallRig) opening(cause func()) *Leg {
	r.t.Helper()
	before := len(r.Legs)
	if cause(); len(r.Legs) != before+1 {
		r.t.Fatalf("%d Legs are opened, want 1; the notices are %v", len(r.Legs)-before, r.Agent.Notices())
	}
	return r.Legs[before]
}

// Peers returns the user parts of those whom the calls are with, oldest first, as in "fire ann".
func (r *CallRig) Peers() string {
	var names []string
	for _, k := range r.Status().Calls {
		uri, _ := sipmsg.ParseURI(k.Peer)
		names = append(names, uri.User)
	}
	return strings.Join(names, " ")
}

// GroupCall describes Ann's call to a group. Each indicator is an element that is true.
func GroupCall(group string, indicators ...string) mcpttinfo.Params {
	return indicating(mcpttinfo.Params{
		mcpttinfo.SessionType: string(leg.Prearranged), mcpttinfo.CallingGroup: group, mcpttinfo.CallingUser: Ann,
	}, indicators)
}

// PrivateCall describes a user's private call to the client.
func PrivateCall(user string, indicators ...string) mcpttinfo.Params {
	return indicating(mcpttinfo.Params{mcpttinfo.SessionType: string(leg.Private), mcpttinfo.CallingUser: user}, indicators)
}

func indicating(params mcpttinfo.Params, indicators []string) mcpttinfo.Params {
	for _, name := range indicators {
		params[name] = mcpttinfo.True
	}
	return params
}
