package ptt

import (
	"mcpttgw/internal/sipstack"
	"mcpttgw/internal/status"
)

type regroups struct{}

func (c *Client) regroupMessage(*sipstack.ServerTx, content) bool { return false }

func (c *Client) regroupStatus() status.Regrouping { return status.Regrouping{} }
