package ptt

import (
	"mcpttgw/internal/sipstack"
)

type remote struct{}

func (c *Client) remoteOrders() orders { return orders{} }

func (c *Client) remoteMessage(*sipstack.ServerTx, content) bool { return false }
