// Package remote has the three procedures of remote control (TS 24.379 10.1.4, 10.1.5,
// 11.1.7). This file has what they share, and the side that asks; change.go and call.go
// have the side that is asked.
package remote

import (
	"cmp"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua"
)

// Calls are the user's calls. *call.Service documents the methods.
type Calls interface {
	Originate(call.Request) (*call.Call, error)
	Find(match func(*call.Call) bool) *call.Call
	With(peer string) *call.Call
	Full() bool
	Leave(*call.Call)

	InEmergency() bool
	Condition(group string) call.Priority

	ButtonDown() bool
	Key(*call.Call)
	Unkey(*call.Call)

	Observe(call.Observer)
}

// A Service is what other users are having one client do.
type Service struct {
	service.Base
	agent  *ua.Agent
	groups *groups.Service
	calls  Calls

	change *groupChange
	call   *remoteCall
}

// New returns a Service that observes the user's groups and calls.
func New(agent *ua.Agent, own *groups.Service, calls Calls) *Service {
	s := &Service{agent: agent, groups: own, calls: calls}
	own.Observe(groups.Observer{Answered: s.affiliationAnswered, Notified: s.followChange})
	calls.Observe(call.Observer{Pressed: s.stopCall, Refreshing: s.yield})
	return s
}

// A procedure is a request in one MESSAGE, and its outcome in another.
type procedure struct {
	name    string // that its <request-type> and <response-type> begin with
	subject string // the element that names the group or user, from a client
	told    string // the same, to a client
	outcome string
	text    string
}

var (
	changeProcedure = procedure{ // 10.1.4
		"group-selection-change", mcpttinfo.RequestURI, mcpttinfo.CallingGroup, "selected-group-change-outcome", "group change",
	}
	groupCallProcedure = procedure{ // 10.1.5
		"remotely-initiated-group-call", mcpttinfo.RequestURI, mcpttinfo.CallingGroup, "remotely-initiated-call-outcome", "group call",
	}
	privateCallProcedure = procedure{ // 11.1.7
		"remotely-initiated-private-call", mcpttinfo.CalledParty, mcpttinfo.CalledParty, "remotely-initiated-call-outcome", "private call",
	}
)

const notifyRemoteUser = "notify-remote-user"

// Commands returns those that ask another user.
func (s *Service) Commands() command.List {
	asking := func(p procedure, subject func(name string) (string, error)) func(command.Request) error {
		return func(r command.Request) error {
			user, err := s.agent.UserNamed(r.Arg(0))
			if err != nil {
				return err
			}
			id, err := subject(r.Arg(1))
			if err != nil {
				return err
			}
			return s.ask(p, user, id)
		}
	}
	anyGroup := func(name string) (string, error) { // the other user's need not be the client's
		if g, err := s.groups.Named(name); err == nil {
			return g.ID, nil
		}
		return s.agent.UserNamed(name)
	}
	userOrSelf := func(name string) (string, error) {
		return s.agent.UserNamed(cmp.Or(name, s.agent.Config.Identity.MCPTTID))
	}
	return command.List{{
		Name: "call remote-select", Args: "USER GROUP", Topic: command.RemoteControl, Help: "change the group that another user has selected",
		Run: asking(changeProcedure, anyGroup),
	}, {
		Name: "call remote-group", Args: "USER [GROUP]", Topic: command.RemoteControl, Help: "have another user's radio call a group",
		Run: asking(groupCallProcedure, anyGroup),
	}, {
		Name: "call remote-private", Args: "USER [PEER]", Topic: command.RemoteControl, Help: "have another user's radio call a user, or this gateway",
		Run: asking(privateCallProcedure, userOrSelf),
	}}
}

// ask follows 10.1.4.2.1, 10.1.5.2.1 and 11.1.7.2.1. It never asks that the
// other user be kept unaware.
func (s *Service) ask(p procedure, user, subject string) error {
	if !s.agent.Authorised {
		return ua.ErrNoService
	}
	params := mcpttinfo.Params{mcpttinfo.RequestType: p.name + "-request", p.subject: subject}
	if p != changeProcedure {
		params[notifyRemoteUser] = mcpttinfo.True
	}
	s.agent.MessageUser(user, "Asking "+user+" for a remote "+p.text, params, nil)
	return nil
}

// A request is one that another user has made of the client.
type request struct {
	procedure

	from, about string
	info        *mcpttinfo.Document
}

// Message takes the requests and the outcomes.
func (s *Service) Message(tx *sipstack.ServerTx, body ua.Body) bool {
	info := body.Info
	for _, p := range []procedure{changeProcedure, groupCallProcedure, privateCallProcedure} {
		r := request{p, ua.ValidURI(info.Text(mcpttinfo.CallingUser)), ua.ValidURI(info.Text(p.told)), info}
		switch {
		case ua.HasValue(info, mcpttinfo.ResponseType, p.name+"-response"):
			tx.Respond(tx.Request.Response(200))
			result := "has failed"
			if ua.HasValue(info, p.outcome, ua.Outcome(true)) {
				result = "has succeeded"
			}
			s.agent.Notify("The remote " + p.text + " of " + cmp.Or(r.from, "another user") + " " + result + ".")
		case !ua.HasValue(info, mcpttinfo.RequestType, p.name+"-request"):
			continue
		case r.from == "" || r.about == "":
			tx.Reject(tx.Request.Refusal(400, "the request needs a URI in "+mcpttinfo.CallingUser+" and in "+p.told))
		case p == changeProcedure:
			tx.Respond(tx.Request.Response(200))
			s.changeGroup(r)
		default:
			tx.Respond(tx.Request.Response(200))
			s.callFor(r)
		}
		return true
	}
	return false
}

// tellOutcome sends the MESSAGE that ends each of the procedures.
func (s *Service) tellOutcome(r request, success bool) {
	s.agent.MessageUser(r.from, "Telling "+r.from+" of the remote "+r.text, mcpttinfo.Params{
		mcpttinfo.ResponseType: r.name + "-response", r.subject: r.about, r.outcome: ua.Outcome(success),
	}, nil)
}
