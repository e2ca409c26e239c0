package ptt

import (
	"mcpttgw/internal/mcpttinfo"
	"mcpttgw/internal/sipstack"
	"mcpttgw/internal/status"
)

type aliases struct{ c *Client }

// renew follows each authorisation and reload.
func (a *aliases) renew() {}

// reset follows the loss of the registration.
func (a *aliases) reset() {}

func (a *aliases) status() status.Aliasing { return status.Aliasing{} }

func (c *Client) addAlias(mcpttinfo.Params) {}

func (c *Client) aliasOrders() orders { return orders{} }

func (c *Client) aliasMessage(*sipstack.ServerTx, content) bool { return false }
