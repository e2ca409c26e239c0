package groups

import (
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/ua"
)

const regroupType = "application/vnd.3gpp.mcptt-regroup+xml"

// A regroupNotice is the body of F.7, in any namespace. The schema wraps two of
// the values in an element more than the prose does.
type regroupNotice struct {
	Action string `xml:"mcpttregroup-Params>regroup-action"`
	ID     struct {
		Bare    string `xml:",chardata"`
		Wrapped string `xml:"mcptt-regroup-uri"`
	} `xml:"mcpttregroup-Params>mcptt-regroup-uri"`
	Preconfigured     string   `xml:"mcpttregroup-Params>preconfig-group-id>preconfigured-group"`
	BarePreconfigured string   `xml:"mcpttregroup-Params>preconfigured-group"`
	Groups            []string `xml:"mcpttregroup-Params>groups-for-regroup>group"`
}

// regroupMessage takes the notices of group and user regroups (16.2.1, 16.3.1).
func (s *Service) regroupMessage(tx *sipstack.ServerTx, body ua.Body) bool {
	if body.Find(regroupType) == nil {
		return false
	}
	var notice regroupNotice
	err := body.Decoder(regroupType).Decode(&notice)
	id, action := ua.ValidURI(strings.TrimSpace(notice.ID.Bare+notice.ID.Wrapped)), strings.ToLower(strings.TrimSpace(notice.Action))
	switch {
	case err != nil:
		tx.Reject(tx.Request.Refusal(400, "the regroup body is not well-formed"))
	case id == "":
		tx.Reject(tx.Request.Refusal(400, "mcptt-regroup-uri is not a group's URI"))
	case action == "create":
		tx.Respond(tx.Request.Response(200))
		s.beginRegroup(id, notice)
	case action == "remove":
		tx.Respond(tx.Request.Response(200))
		if s.IsRegroup(id) {
			s.change(func() { s.endRegroup(id) })
			s.agent.Notify("The regroup " + id + " has ended. The button is for " + s.Selected().ID + ".")
		}
	default:
		tx.Reject(tx.Request.Refusal(400, "regroup-action is neither create nor remove"))
	}
	return true
}

// beginRegroup follows 16.2.1.3. A user regroup is known by its lack of groups, since
// the server need not pass on the list of users.
func (s *Service) beginRegroup(id string, notice regroupNotice) {
	preconfigured, _ := s.Find(strings.TrimSpace(notice.Preconfigured + notice.BarePreconfigured))
	regroup := given{ID: id, Chat: preconfigured.Chat, By: byRegroup}
	for _, g := range s.own() {
		if slices.ContainsFunc(notice.Groups, func(part string) bool { return ua.Same(g.ID, strings.TrimSpace(part)) }) {
			regroup.For = append(regroup.For, g.ID)
		}
	}
	s.change(func() {
		if s.give(regroup); notice.Groups == nil {
			s.choose(id)
		}
	})
	s.agent.Notify("The client is in the regroup " + id + ". The button is for " + s.Selected().ID + ".")
}

// regroup returns the record of a regroup, or nil.
func (s *Service) regroup(id string) *given {
	if i := slices.IndexFunc(s.selection.Given, func(g given) bool { return g.By == byRegroup && ua.Same(g.ID, id) }); i >= 0 {
		return &s.selection.Given[i]
	}
	return nil
}

// IsRegroup reports whether an ID is that of a regroup that the client is in.
func (s *Service) IsRegroup(id string) bool { return s.regroup(id) != nil }

// endRegroup follows 16.2.1.4.
func (s *Service) endRegroup(id string) {
	if ua.Same(s.selection.Selected, id) {
		s.selection.Selected = s.withoutRegroup(id).ID
	}
	s.takeBack(id, byRegroup)
}

// Regrouped returns the group to call for g: the latest regroup that stands in for
// it, or else itself (16.2.1.3 step 5).
func (s *Service) Regrouped(g Group) Group {
	for _, regroup := range slices.Backward(s.selection.Given) {
		if slices.Contains(regroup.For, g.ID) {
			g, _ = s.Find(regroup.ID)
			break
		}
	}
	return g
}

// withoutRegroup returns the group that the user would be on if a regroup ended.
func (s *Service) withoutRegroup(id string) Group {
	parts := s.regroup(id).For
	for _, candidate := range slices.Concat([]string{s.selection.Selected, s.selection.Earlier}, parts) {
		if g, known := s.Find(candidate); known && !ua.Same(g.ID, id) && (parts == nil || slices.Contains(parts, g.ID)) {
			return g
		}
	}
	return s.agent.Config.PTT.Groups[0]
}

func findsNoGroup(resp sipstack.Response) bool {
	return !resp.Success() && warning.In(resp.Message, warning.NoGroup, warning.NoDocument)
}

// RetargetCall learns from the refusal of a call to a given group, and returns the
// group to call instead, if there is one. With no group document the client can only
// guess such a group's type, and out of coverage it misses the end of a regroup.
func (s *Service) RetargetCall(id string, refusal sipstack.Response) (g Group, found bool) {
	switch i := slices.IndexFunc(s.selection.Given, func(g given) bool { return ua.Same(g.ID, id) }); {
	case i < 0:
		return Group{}, false
	case warning.In(refusal.Message, warning.IsChat), warning.In(refusal.Message, warning.IsPrearranged):
		s.selection.Given[i].Chat = warning.In(refusal.Message, warning.IsChat)
	case s.IsRegroup(id) && findsNoGroup(refusal):
		own := s.withoutRegroup(id)
		s.endRegroup(id)
		s.agent.Notify("The regroup " + id + " no longer exists. The button is for " + s.Selected().ID + ".")
		id = s.Regrouped(own).ID
	default:
		return Group{}, false
	}
	s.save()
	g, _ = s.Find(id)
	return g, true
}

// RetargetAlert returns another group for an alert that was refused because its own
// has ended. The regroup's record stays, since a call may need it for RetargetCall.
func (s *Service) RetargetAlert(id string, refusal sipstack.Response) (g Group, found bool) {
	switch {
	case !findsNoGroup(refusal):
		return Group{}, false
	case s.IsRegroup(id):
		return s.withoutRegroup(id), true
	case s.Has(id):
		return Group{}, false
	}
	return s.ForEmergency(), true
}
