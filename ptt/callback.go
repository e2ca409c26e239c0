package ptt

import (
	"mcpttgw/internal/sipstack"
	"mcpttgw/internal/status"
)

// redirections is the state of call-backs, transfers and forwardings.
type redirections struct{}

func (c *Client) callBackOrders() orders { return orders{} }

func (c *Client) callBackMessage(*sipstack.ServerTx, content) bool { return false }

func (c *Client) redirectionStatus() status.Redirections { return status.Redirections{} }
