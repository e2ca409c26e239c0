package ptt

import (
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipstack"
)

const (
	groupArea = "group-geo-area-ind"
	alertArea = "emergency-alert-area-ind"
	areaGroup = "associated-group-id"
)

// areaMessage takes the news that the client has entered or left an area.
func (c *Client) areaMessage(tx *sipstack.ServerTx, body content) bool {
	info := body.info
	switch id := sipURI(info.Text(areaGroup)); {
	case info.Has(alertArea):
		tx.Respond(tx.Request.Response(200))
		c.crossedAlertArea(info)
	case !info.Has(groupArea):
		return false
	case id == "":
		tx.Reject(tx.Request.Refusal(400, areaGroup+" is not a group's URI"))
	default:
		tx.Respond(tx.Request.Response(200))
		c.crossedGroupArea(id, info.True(groupArea))
	}
	return true
}

// crossedGroupArea follows 12.1.1.4, but the client stays in a configured group.
func (c *Client) crossedGroupArea(id string, entered bool) {
	if entered {
		c.rearrange(func() { c.give(givenGroup{ID: id, By: byArea}) })
		c.notify("The gateway has entered the area of " + id + ".")
	} else {
		c.rearrange(func() { c.takeBack(id, byArea) })
		c.notify("The gateway has left the area of " + id + ".")
	}
}

// crossedAlertArea follows 12.1.1.6. Only the user ends the emergency.
func (c *Client) crossedAlertArea(info *mcpttinfo.Document) {
	if !info.True(alertArea) {
		c.notify("The gateway has left an emergency alert area.")
		return
	}
	c.notify("The gateway has entered an emergency alert area.")
	if g, err := c.emergencyGroup(""); err == nil && !c.memory.Emergency {
		c.raiseAlert(g)
	}
}
