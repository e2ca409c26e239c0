package ptt

import (
	"mcpttgw/internal/mcpttinfo"
	"mcpttgw/internal/sipstack"
	"mcpttgw/internal/status"
)

type history struct{}

func (c *Client) forwardOrders() orders { return orders{} }

func (c *Client) forwardMessage(*sipstack.ServerTx, content) bool { return false }

func (k *call) readHistory(*mcpttinfo.Document) {}

func (k *call) forwarding() status.Forwarding { return status.Forwarding{} }
