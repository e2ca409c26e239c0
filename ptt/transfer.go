package ptt

import (
	"mcpttgw/internal/sipstack"
)

func (c *Client) transferOrders() orders { return orders{} }

func (c *Client) transferMessage(*sipstack.ServerTx, content) bool { return false }
