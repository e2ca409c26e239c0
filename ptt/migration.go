package ptt

import (
	"mcpttgw/internal/sipstack"
)

type migration struct{}

func (c *Client) migrationMessage(*sipstack.ServerTx, content) bool { return false }
