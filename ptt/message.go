package ptt

import (
	"mcpttgw/internal/mcpttinfo"
	"mcpttgw/internal/sipstack"
)

// messaged tells the kinds of MESSAGE apart (6.2.0.1). Each family answers its
// own, and reports whether it did.
func (c *Client) messaged(tx *sipstack.ServerTx, body content) {
	for _, takes := range []func(*sipstack.ServerTx, content) bool{
		c.forwardMessage, c.transferMessage, c.callBackMessage, c.remoteMessage, c.regroupMessage, c.areaMessage, c.affiliationMessage,
		c.migrationMessage, c.emergencyMessage, c.locationMessage, // the last, since a location also comes with an alert
	} {
		if takes(tx, body) {
			return
		}
	}
	c.refuseMessage(tx, body)
}

func (c *Client) emergencyMessage(tx *sipstack.ServerTx, body content) bool {
	info := body.info
	if !info.Has(mcpttinfo.Alert) && !info.Has(mcpttinfo.Emergency) && !info.Has(mcpttinfo.ImminentPeril) {
		return false
	}
	tx.Respond(tx.Request.Response(200))
	c.emergencyNews(info, info.Text(mcpttinfo.CallingGroup))
	return true
}
