package ptt

import (
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipstack"
)

// messaged tells the kinds of MESSAGE apart (6.2.0.1). Each family answers its
// own, and reports whether it did.
func (c *Client) messaged(tx *sipstack.ServerTx, body content) {
	for _, takes := range []func(*sipstack.ServerTx, content) bool{
		c.forwardMessage, c.transferMessage, c.callBackMessage, c.remoteMessage, c.regroupMessage, c.areaMessage,
		c.adhocAlertMessage, c.affiliationMessage, c.migrationMessage, c.emergencyMessage,
		c.locationMessage, // the last, since a location also comes with an alert
	} {
		if takes(tx, body) {
			return
		}
	}
	c.refuseMessage(tx, body)
}

// refuseMessage answers a MESSAGE that no family takes. An MBMS announcement (14.3.2)
// is one: with no report that the client listens, the server keeps to unicast.
func (c *Client) refuseMessage(tx *sipstack.ServerTx, body content) {
	if body.info != nil && len(body.Leaves()) == 1 {
		tx.Reject(tx.Request.Refusal(403, "the client does not support this request"))
		return
	}
	resp := tx.Request.Refusal(415, "the client does not support this request") // RFC 3261 8.2.3
	resp.Add("Accept", mcpttinfo.ContentType)
	tx.Reject(resp)
}
