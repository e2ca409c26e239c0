package ptt

import (
	"mcpttgw/internal/mcpttinfo"
	"mcpttgw/internal/sipstack"
)

func (c *Client) refuseProtected(*sipstack.ServerTx, content) bool { return false }

func (c *Client) refuseMessage(tx *sipstack.ServerTx, _ content) {
	resp := tx.Request.Refusal(415, "the client does not support this request")
	resp.Add("Accept", mcpttinfo.ContentType)
	tx.Reject(resp)
}
