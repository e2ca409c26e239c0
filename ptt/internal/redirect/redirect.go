// Package redirect has the three ways in which a private call comes to be with another
// user than was first called: forwarding, transfer and call-back. Numbers are clauses of
// TS 24.379.
package redirect

import (
	"slices"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua"
)

// Calls are the user's calls. *call.Service documents the methods.
type Calls interface {
	Originate(call.Request) (*call.Call, error)
	Find(match func(*call.Call) bool) *call.Call
	With(peer string) *call.Call
	Focused() *call.Call
	Full() bool

	Hold(k *call.Call, on bool)
	Reinvite(*call.Call, mcpttinfo.Params, func(sipstack.Response, error))
	Decline(k *call.Call, status int, warning string)
	Leave(*call.Call)

	Observe(call.Observer)
}

// A Service redirects one user's calls.
type Service struct {
	service.Base
	agent *ua.Agent
	calls Calls

	refusals []*refusal // of calls of the user's that may yet be forwarded
	transfer transfer
	owed     []*callBack // that others have asked for
	asked    []*callBack // by the user
}

// New returns a Service that observes calls.
func New(agent *ua.Agent, calls Calls) *Service {
	s := &Service{agent: agent, calls: calls}
	calls.Observe(call.Observer{Up: s.callUp, Refused: s.awaitForwarding, Ended: s.retrieveHeld})
	return s
}

func (s *Service) callUp(k *call.Call, answer *sipmsg.Message) {
	switch {
	case !k.IsPrivate():
	case answer == nil:
		s.calledBack(k.Peer)
	default:
		dropCallBack(&s.owed, k.Peer) // whichever command made the call
		s.noteReplaces(k, answer)
	}
}

// Message takes the requests and responses of all three.
func (s *Service) Message(tx *sipstack.ServerTx, body ua.Body) bool {
	return s.forwardMessage(tx, body) || s.transferMessage(tx, body) || s.callBackMessage(tx, body)
}

// Commands returns those of all three.
func (s *Service) Commands() command.List {
	return slices.Concat(s.forwardCommands(), s.transferCommands(), s.callBackCommands())
}

// withUser returns a command's Run that takes the user or alias which its argument names.
func (s *Service) withUser(run func(target string) error) func(command.Request) error {
	return func(r command.Request) error {
		target, err := s.agent.UserNamed(r.Arg(0))
		if err != nil {
			return err
		}
		return run(target)
	}
}

// redirect makes the call that takes the place of old. The user did not choose its
// peer, so it has floor control unless the configuration says otherwise. It is an
// emergency call only if the emergency is the user's own.
func (s *Service) redirect(old *call.Call, target string, r call.Request) {
	r.Kind, r.Peer = leg.Private, target
	if old.OpenMicrophone() {
		if r.FullDuplex = s.agent.Config.PTT.Redirect.FullDuplex; !r.FullDuplex {
			s.agent.Notify("The call to " + target + " is not full duplex: press the button to talk.")
		}
	}
	r.Extra[mcpttinfo.RemotelyInitiated] = old.Extra[mcpttinfo.RemotelyInitiated] // 11.1.1.2.1.1 steps 14A and 14C
	// A first-to-answer call has no choice of commencement.
	if old.Kind == leg.Private {
		r.Commencement = old.Commencement
	}
	if _, err := s.calls.Originate(r); err != nil {
		s.agent.Notify("The call to " + target + " failed: " + err.Error() + ".")
		r.Outcome(false)
	}
}
