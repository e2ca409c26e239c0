// Package groups knows the user's talkgroups: those that are configured and those
// that the server gives, the one that is selected, and the affiliation to each.
package groups

import (
	"fmt"
	"slices"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua"
)

// A Group is an MCPTT group.
type Group = config.Group

// A Selection is what the user has chosen or been given. It is a stored format.
type Selection struct {
	Selected string  `json:"selected"`
	Earlier  string  `json:"earlier,omitempty"` // to go back to, when the selected group is taken away
	Given    []given `json:"given,omitempty"`
}

// A given group is one that the server, and not the configuration, has put the
// client in. It is stored, since the server does not say it twice.
type given struct {
	ID   string   `json:"id"`
	Chat bool     `json:"chat"`
	By   origin   `json:"by"`
	For  []string `json:"for,omitempty"` // the client's groups that a regroup stands in for
}

// An origin is the procedure that a group came by.
type origin string

const (
	byChange  origin = "change"  // 10.1.4
	byArea    origin = "area"    // 12.1.1.4
	byRegroup origin = "regroup" // 16.2.1.3
)

// maxGiven bounds the groups of each origin; the latest stay.
const maxGiven = 8

// An Observer learns what happens to the groups. Any of its functions may be nil.
type Observer struct {
	// Answered follows the server's answer to each affiliation. refusal says why not,
	// if it has refused. first is set for the first since the client signed on.
	Answered func(refusal string, first bool)
	// Notified follows the server's news of the affiliations. Only news that answers
	// the latest request can say that an affiliation has failed.
	Notified func(answersLatest bool)
	// Switched says that the button is for another group than it was.
	Switched func(old Group)
	// Removed says that a group is no longer the user's.
	Removed func(id string)
	// AlertArea says that the client has entered an emergency alert area (12.1.1.6).
	AlertArea func()
}

// A Service has one user's groups.
type Service struct {
	service.Base
	agent     *ua.Agent
	selection *Selection
	save      func()
	observers []Observer

	publication *sipua.Publication
	affiliation
	refusals map[string]refusals // by group
}

// New returns a Service that keeps a Selection, and calls save when that changes.
func New(agent *ua.Agent, selection *Selection, save func()) *Service {
	s := &Service{agent: agent, selection: selection, save: save, refusals: map[string]refusals{}}
	s.publication = s.newPublication()
	return s
}

// Observe adds an Observer.
func (s *Service) Observe(o Observer) { s.observers = append(s.observers, o) }

// Message takes the server's news of regroups and areas, and others' proposals.
func (s *Service) Message(tx *sipstack.ServerTx, body ua.Body) bool {
	return s.regroupMessage(tx, body) || s.areaMessage(tx, body) || s.affiliationMessage(tx, body)
}

// Status gives the groups, but not their conditions, which are the calls' to give.
func (s *Service) Status(report *status.PTT) {
	report.Selected, report.Regroups = s.Selected().ID, []status.Regroup{}
	for _, g := range s.All() {
		report.Groups = append(report.Groups, status.Group{ID: g.ID, Chat: g.Chat, Affiliation: s.Affiliation(g.ID)})
	}
	for _, g := range s.selection.Given {
		if g.By == byRegroup {
			report.Regroups = append(report.Regroups, status.Regroup{ID: g.ID, Groups: append([]string{}, g.For...)})
		}
	}
}

// All returns every group that the client can call. The configured ones come first,
// so that a selector's positions keep their meaning.
func (s *Service) All() []Group {
	all := slices.Clone(s.agent.Config.PTT.Groups)
	for _, g := range s.selection.Given {
		if !slices.ContainsFunc(all, func(other Group) bool { return ua.Same(other.ID, g.ID) }) {
			all = append(all, Group{ID: g.ID, Chat: g.Chat})
		}
	}
	return all
}

// own returns the groups that the client affiliates to. A regroup needs no affiliation.
func (s *Service) own() []Group {
	return slices.DeleteFunc(s.All(), func(g Group) bool {
		return s.IsRegroup(g.ID) && !slices.Contains(s.agent.Config.PTT.Groups, g)
	})
}

// Find returns the group with an ID, if the client has it.
func (s *Service) Find(id string) (g Group, known bool) {
	all := s.All()
	if i := slices.IndexFunc(all, func(g Group) bool { return ua.Same(g.ID, id) }); i >= 0 {
		return all[i], true
	}
	return Group{}, false
}

// Has reports whether an ID is that of one of the client's groups.
func (s *Service) Has(id string) bool {
	_, known := s.Find(id)
	return known
}

// Named finds a group by its URI or its user part, or the regroup that stands in for
// it. With no name, it is the selected one.
func (s *Service) Named(name string) (Group, error) {
	if name == "" {
		return s.Selected(), nil
	}
	var names []string
	for _, g := range s.All() {
		uri, _ := sipmsg.ParseURI(g.ID)
		if ua.Same(g.ID, name) || ua.Same(g.ID, "sip:"+name) || uri.User == name {
			return s.Regrouped(g), nil
		}
		names = append(names, uri.User)
	}
	return Group{}, fmt.Errorf("%q is not one of the client's groups (%s): add it to ptt.groups", name, strings.Join(names, ", "))
}

// ForEmergency returns the group that an emergency goes to when none is named.
func (s *Service) ForEmergency() Group {
	g, _ := s.Named(s.agent.Config.PTT.EmergencyGroup) // the configuration has it among the groups
	return g
}

func (s *Service) give(g given) {
	s.takeBack(g.ID, g.By)
	alike := slices.DeleteFunc(slices.Clone(s.selection.Given), func(other given) bool { return other.By != g.By })
	if len(alike) >= maxGiven {
		s.takeBack(alike[0].ID, g.By)
	}
	s.selection.Given = append(s.selection.Given, g)
}

func (s *Service) takeBack(id string, by origin) {
	s.selection.Given = slices.DeleteFunc(s.selection.Given, func(g given) bool { return g.By == by && ua.Same(g.ID, id) })
	if s.Has(id) {
		return
	}
	delete(s.refusals, ua.Identity(id))
	for _, o := range s.observers {
		if o.Removed != nil {
			o.Removed(id)
		}
	}
}
