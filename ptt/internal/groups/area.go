package groups

import (
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/ua"
)

const (
	groupArea = "group-geo-area-ind"
	alertArea = "emergency-alert-area-ind"
	areaGroup = "associated-group-id"
)

// areaMessage takes the news that the client has entered or left an area.
func (s *Service) areaMessage(tx *sipstack.ServerTx, body ua.Body) bool {
	info := body.Info
	switch id := ua.ValidURI(info.Text(areaGroup)); {
	case info.Has(alertArea):
		tx.Respond(tx.Request.Response(200))
		s.crossedAlertArea(info.True(alertArea))
	case !info.Has(groupArea):
		return false
	case id == "":
		tx.Reject(tx.Request.Refusal(400, areaGroup+" is not a group's URI"))
	default:
		tx.Respond(tx.Request.Response(200))
		s.crossedGroupArea(id, info.True(groupArea))
	}
	return true
}

// crossedGroupArea follows 12.1.1.4, but the client stays in a configured group.
func (s *Service) crossedGroupArea(id string, entered bool) {
	if entered {
		s.change(func() { s.give(given{ID: id, By: byArea}) })
		s.agent.Notify("The gateway has entered the area of " + id + ".")
	} else {
		s.change(func() { s.takeBack(id, byArea) })
		s.agent.Notify("The gateway has left the area of " + id + ".")
	}
}

// crossedAlertArea follows 12.1.1.6. Only the user ends the emergency.
func (s *Service) crossedAlertArea(entered bool) {
	if !entered {
		s.agent.Notify("The gateway has left an emergency alert area.")
		return
	}
	s.agent.Notify("The gateway has entered an emergency alert area.")
	for _, o := range s.observers {
		if o.AlertArea != nil {
			o.AlertArea()
		}
	}
}
