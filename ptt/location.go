package ptt

import (
	"mcpttgw/internal/mimebody"
	"mcpttgw/internal/sipstack"
	"mcpttgw/internal/status"
)

type locator struct{ c *Client }

// SetModem takes the latest cell and position. It is nil while there is no modem.
func (c *Client) SetModem(*status.Modem) {}

// renew follows each authorisation and reload.
func (l *locator) renew() {}

// reset follows the loss of the registration.
func (l *locator) reset() {}

func (l *locator) status() status.Locating { return status.Locating{} }

func (c *Client) locationParts(priority) []mimebody.Part { return nil }

func (c *Client) locationOrders() orders { return orders{} }

func (c *Client) locationMessage(*sipstack.ServerTx, content) bool { return false }
