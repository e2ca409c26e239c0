package ptt

import (
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/ptt/internal/ua"
)

// Handle answers a request from the core that is for no LAN client.
func (c *Client) Handle(tx *sipstack.ServerTx) {
	if !c.agent.Scope.Closed() {
		c.agent.Scope.Run(func() { c.handle(tx) })
	} else if tx.Request.Method != sipmsg.ACK {
		tx.Forget()
	}
}

func (c *Client) handle(tx *sipstack.ServerTx) {
	a, req := c.agent, tx.Request
	a.SIP.Track(tx)
	body, err := a.Parse(req)
	switch {
	case req.ToTag() == "" && req.Method != sipmsg.ACK && !a.IsAddressed(req.URI):
		tx.Reject(req.Refusal(404, "the gateway has no such client"))
	case req.Encoded() && req.Method != sipmsg.ACK && req.Method != sipmsg.BYE:
		tx.Reject(req.RefuseEncoding())
	case err != nil && req.Method != sipmsg.ACK && req.Method != sipmsg.BYE:
		tx.Reject(req.Refusal(400, err.Error()))
	case !c.relayOnly() && a.RefuseProtected(tx, body): // a relay reads no request's body
	case a.SIP.HandleInDialog(tx):
	case !c.relayOnly() && req.Method == sipmsg.NOTIFY && c.preEstablished.Notified(tx, body):
	case req.ToTag() != "":
		tx.Reject(req.Response(481))
	default:
		c.handleNew(tx, body)
	}
}

func (c *Client) handleNew(tx *sipstack.ServerTx, body ua.Body) {
	req := tx.Request
	answer := func(status int) {
		resp := req.Response(status)
		resp.Add("Allow", sipua.Allow)
		tx.Reject(resp)
	}
	switch {
	case req.Method == sipmsg.OPTIONS:
		answer(200)
	case req.Method == sipmsg.NOTIFY:
		answer(481)
	case req.Method != sipmsg.INVITE && req.Method != sipmsg.MESSAGE:
		answer(405)
	case c.relayOnly():
		tx.Reject(req.Refusal(480, "the gateway takes no calls of its own"))
	case sipua.RefuseExtensions(tx):
	case req.Method == sipmsg.INVITE:
		c.calls.Invited(tx, body, c.onDemand)
	default:
		c.services.Message(tx, body)
	}
}
