package ptt

import (
	"mcpttgw/internal/status"
)

func (c *Client) privateOrders() orders { return orders{} }

func (c *Client) callPrivate(peer string, wish call) (*call, error) { return nil, errNoService }

func (k *call) privateStatus() status.Private { return status.Private{} }
