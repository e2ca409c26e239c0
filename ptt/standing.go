package ptt

import (
	"mcpttgw/internal/sipstack"
	"mcpttgw/internal/status"
)

type standing struct{ c *Client }

// renew follows each authorisation, reload and change of path.
func (s *standing) renew() {}

// close follows the end of the client.
func (s *standing) close() {}

// notified takes a NOTIFY of no subscription or session, if it is for a REFER.
func (s *standing) notified(*sipstack.ServerTx, content) bool { return false }

func (s *standing) status() status.Standing { return status.Standing{} }
