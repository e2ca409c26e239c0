package remote

import (
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/groups"
)

// A groupChange is a remote change of the selected group (10.1.4.2.2), until it
// has an outcome.
type groupChange struct {
	request

	added bool // the group is the client's only for this change
	limit *loop.Timer
}

func (s *Service) changeGroup(r request) {
	if !s.agent.Config.PTT.Remote.Select {
		s.agent.Notify(r.from + " may not select " + r.about + " remotely: ptt.remote_select is off.")
		s.tellOutcome(r, false)
		return
	}
	s.finishChange("a later change has replaced it")
	known := s.groups.Has(r.about)
	change := &groupChange{request: r, added: !known}
	s.change = change
	required := r.info.True("affiliation-required")
	if !known {
		s.groups.BeginRemoteChange(r.about)
	}
	if !known || required {
		s.groups.Affiliate()
	}
	if !required || s.groups.IsRegroup(r.about) {
		s.finishChange("")
		return
	}
	change.limit = s.agent.Scope.After(64*s.agent.Config.SIP.T1, func() {
		s.finishChange("the server has not confirmed the affiliation")
	})
}

func (s *Service) affiliationAnswered(refusal string, _ bool) {
	if refusal != "" {
		s.finishChange("the server refused the affiliation: " + refusal)
	}
}

// followChange takes a NOTIFY's news of the affiliations. Only that which answers
// the latest PUBLISH can say that one has failed.
func (s *Service) followChange(latest bool) {
	if s.change == nil {
		return
	}
	switch state := s.groups.Affiliation(s.change.about); {
	case state == groups.Affiliated:
		s.finishChange("")
	case state == groups.NotAffiliated && latest:
		s.finishChange("the server has not affiliated the client to it")
	}
}

// finishChange ends the change that is under way, if any. With no failure it selects
// the group, and gives up that of an earlier change.
func (s *Service) finishChange(failure string) {
	change := s.change
	if change == nil {
		return
	}
	s.change = nil
	change.limit.Stop()
	if failure != "" {
		if change.added {
			s.groups.UndoRemoteChange(change.about)
		}
		s.agent.Notify(change.from + " has failed to select " + change.about + " remotely: " + failure + ".")
	} else {
		s.groups.FinishRemoteChange(change.about)
		s.agent.Notify(change.from + " has selected " + change.about + " remotely.")
	}
	// Whoever is told of a success will not ask again, so a power cut must not undo it.
	s.agent.AfterSaves(func() { s.tellOutcome(change.request, failure == "") })
}
