// Package ptt is the gateway's own MCPTT client. It registers the gateway's
// identity and has it authorised, which the server needs before it serves any
// client behind the gateway (TS 24.379 7.3.2, 7.3.3).
//
// Every method but New is called on the serial.Loop of its Options.
package ptt

import (
	"log/slog"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/corelink"
	"mcpttgw/internal/health"
	"mcpttgw/internal/serial"
	"mcpttgw/internal/sipmsg"
	"mcpttgw/internal/sipstack"
	"mcpttgw/internal/status"
)

// Options configure a Client.
type Options struct {
	Config *config.Config
	Loop   *serial.Loop
	Log    *slog.Logger
	Health *health.Model
	Core   *corelink.Link
}

// A Client is the MCPTT client that the gateway hosts.
type Client struct {
	opt      Options
	id       string // the MCPTT client ID
	path     corelink.Path
	register registration
}

// New returns a Client that waits for SetPath.
func New(opt Options) (*Client, error) {
	id, err := loadClientID(opt.Config.StateDir, opt.Log)
	if err != nil {
		return nil, err
	}
	c := &Client{opt: opt, id: id}
	c.register = newRegistration(c)
	return c, nil
}

// SetPath follows the way to the core. What was registered over another way, or
// before the core fell silent, counts for nothing.
func (c *Client) SetPath(path corelink.Path) {
	old := c.path
	c.path = path
	switch {
	case !path.Up():
		c.register.reset()
	case path.Hop != old.Hop, old.Dead && !path.Dead && !c.register.underWay():
		c.register.reset()
		c.register.start()
	case path.Dead && !old.Dead:
		c.register.reset()
		c.register.retry(0)
	case path.Breaks != old.Breaks:
		c.register.refreshSoon()
	}
}

// SetConfig takes a reloaded configuration. A new identity, password or token is
// tried at once.
func (c *Client) SetConfig(cfg *config.Config) {
	old := c.opt.Config
	c.opt.Config = cfg
	if cfg.Identity == old.Identity && cfg.Core.Domain == old.Core.Domain && cfg.Core.PSI == old.Core.PSI {
		return
	}
	if cfg.Identity.PublicID != old.Identity.PublicID {
		c.register.reset()
	}
	c.register.expires = cfg.Identity.Expires
	if c.path.Up() {
		c.register.abort()
		c.register.start()
	}
}

// user returns the user part of the gateway's Contact.
func (c *Client) user() string {
	public, _ := sipmsg.ParseURI(c.opt.Config.Identity.PublicID) // checked with the configuration
	return public.User
}

// Authorised reports whether the server has authorised the gateway.
func (c *Client) Authorised() bool { return c.register.authorised }

// Status describes the gateway's identity.
func (c *Client) Status() status.Identity {
	return status.Identity{
		PublicID: c.opt.Config.Identity.PublicID, MCPTTID: c.opt.Config.Identity.MCPTTID, ClientID: c.id,
		Registered: c.register.registered, Authorised: c.register.authorised,
	}
}

// Handle answers a request from the core that is for no LAN client.
func (c *Client) Handle(tx *sipstack.ServerTx) {
	req := tx.Request
	uri, _ := sipmsg.ParseURI(req.URI)
	var resp *sipmsg.Message
	switch {
	case req.Method == sipmsg.ACK:
		return
	case req.ToTag() != "":
		resp = req.Response(481)
	case uri.User != c.user() && uri.User != "":
		resp = req.Refusal(404, "the gateway has no such client")
	case req.Method == sipmsg.OPTIONS:
		resp = req.Response(200)
	case req.Method == sipmsg.INVITE:
		resp = req.Refusal(480, "the gateway takes no calls of its own")
	default:
		resp = req.Response(405)
	}
	resp.Add("Allow", strings.Join([]string{sipmsg.OPTIONS, sipmsg.INVITE, sipmsg.ACK, sipmsg.CANCEL}, ", "))
	tx.Reject(resp)
}
