package groups

import (
	"cmp"
	"slices"

	"mcpttgw/ptt/internal/ua"
)

// chosen returns the group that was last selected, and still exists.
func (s *Service) chosen() Group {
	selected, _ := s.Find(s.selection.Selected)
	earlier, _ := s.Find(s.selection.Earlier)
	return cmp.Or(selected, earlier, s.agent.Config.PTT.Groups[0])
}

// Selected returns the group that the button is for.
func (s *Service) Selected() Group { return s.Regrouped(s.chosen()) }

// Next returns the group after the one that was last selected.
func (s *Service) Next() Group {
	all := s.All()
	return all[(slices.Index(all, s.chosen())+1)%len(all)]
}

// Select makes a group the one that the button is for.
func (s *Service) Select(g Group) {
	if g != s.chosen() {
		s.change(func() { s.choose(g.ID) })
	}
}

func (s *Service) choose(id string) {
	if old := s.chosen(); !s.IsRegroup(old.ID) && !ua.Same(old.ID, id) {
		s.selection.Earlier = old.ID
	}
	s.selection.Selected = id
}

// change makes a change to the groups or the choice among them, stores it, and tells
// the server and the observers what follows from it.
func (s *Service) change(edit func()) {
	old, affiliated := s.Selected(), s.own()
	edit()
	s.save()
	if !slices.Equal(affiliated, s.own()) {
		s.Affiliate()
	}
	if g := s.Selected(); g != old {
		s.ReportHealth()
		s.agent.Log.Info("A group is selected.", "group", g.ID)
		for _, o := range s.observers {
			if o.Switched != nil {
				o.Switched(old)
			}
		}
	}
}

// The next three are the steps of a remote change of the selected group (10.1.4.2.2).

// BeginRemoteChange gives the client a group for that change.
func (s *Service) BeginRemoteChange(id string) { s.give(given{ID: id, By: byChange}) }

// UndoRemoteChange takes that group back.
func (s *Service) UndoRemoteChange(id string) { s.change(func() { s.takeBack(id, byChange) }) }

// FinishRemoteChange selects a group, and gives up any that an earlier change brought.
func (s *Service) FinishRemoteChange(id string) {
	s.change(func() {
		s.choose(id)
		for _, g := range slices.Clone(s.selection.Given) {
			if !ua.Same(g.ID, id) {
				s.takeBack(g.ID, byChange)
			}
		}
	})
}
