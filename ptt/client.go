// Package ptt is the gateway's own MCPTT client (TS 24.379 figure 5.6.2-1).
//
// It always registers the gateway's identity and has it authorised, which the
// server needs before it serves any client behind the gateway (7.3.2, 7.3.3). With
// groups configured it also affiliates, calls and talks. This package is the call
// control; package talk below it has the floor and the voice.
//
// Every method but New and Wait is called on the loop.Loop of the Options.
package ptt

import (
	"log/slog"
	"reflect"

	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/sys/store"
	"mcpttgw/internal/sys/udp"
	"mcpttgw/ptt/internal/talk"
)

// Core is the way to the SIP core. *corelink.Link documents the methods.
type Core interface {
	Send(*sipmsg.Message, func(sipstack.Response)) *sipstack.ClientTx
	Contact(user string) sipmsg.URI
	Names(sipmsg.URI) bool
	Uplink() netwatch.Link
	Skip()
}

// Options configure a Client.
type Options struct {
	Config *config.Config
	Loop   *loop.Loop
	Log    *slog.Logger
	Health *health.Model
	Core   Core
	Trace  *trace.Recorder

	// A Client that has groups needs these two.
	Terminal Terminal
	Listen   udp.Listen // opens the ports of its calls

	// Writer, if set, saves the Client's files in place of a Writer of its own.
	Writer *store.Writer
	// Show, if set, takes each new Activity as the Terminal does. It must not block.
	Show func(Activity)
}

// A Client is the MCPTT client that the gateway hosts.
type Client struct {
	opt      Options
	cfg      *config.Config
	id       string // the MCPTT client ID
	path     corelink.Path
	register registration

	engine        *talk.Engine // nil if the gateway only relays
	memory        memory
	affiliation   affiliation
	subscriptions map[string]*subscription // by Call-ID
	sessions      map[string]*session      // by Call-ID
	calls         []*call                  // oldest first
	rejoins       []rejoin
	chat          chatRoom

	standing     standing
	aliases      aliases
	locator      locator
	redirections redirections
	remote       remote
	protection   protection
	migration    migration

	buttons buttons
	focus   *call // that is heard
	shown   Activity

	conditions map[string]priority // of groups, where not normal
	declaredTo string              // the peer of the user's latest emergency call
	alerts     alerts
	notices    []status.Notice
}

// New returns a Client that waits for SetPath.
func New(opt Options) (*Client, error) {
	if opt.Terminal == nil {
		opt.Terminal = silence{}
	}
	id, err := loadClientID(opt.Config.StateDir, opt.Log)
	if err != nil {
		return nil, err
	}
	c := &Client{
		opt: opt, cfg: opt.Config, id: id, subscriptions: map[string]*subscription{}, sessions: map[string]*session{},
		conditions: map[string]priority{}, buttons: buttons{held: map[string]bool{}, stuck: map[string]bool{}},
	}
	c.register = newRegistration(c)
	c.affiliation.c, c.standing.c, c.aliases.c, c.locator.c = c, c, c, c
	if !c.cfg.PTT.Enabled() {
		return c, nil
	}
	if err := c.recall(); err != nil {
		return nil, err
	}
	if err := c.aliases.recall(); err != nil {
		return nil, err
	}
	c.engine = talk.NewEngine(talk.Options{Config: c.cfg, Log: opt.Log, Sound: opt.Terminal, Listen: opt.Listen})
	c.affiliation.report()
	return c, nil
}

// Close leaves the calls, as far as one datagram each can. Wait must follow.
func (c *Client) Close() {
	for _, k := range c.allCalls() {
		k.leave()
	}
	c.standing.close()
}

// Wait returns when the goroutines of a closed Client have ended.
func (c *Client) Wait() {
	if c.engine != nil {
		c.engine.Close()
	}
}

// SetPath follows the way to the core. What was registered over another way, or
// before the core fell silent, counts for nothing.
func (c *Client) SetPath(path corelink.Path) {
	old := c.path
	c.path = path
	switch {
	case !path.Up():
		c.signOff()
	case path.Hop != old.Hop, old.Dead && !path.Dead && !c.register.underWay():
		c.signOff()
		c.register.start()
	case path.Dead && !old.Dead:
		c.signOff()
		c.register.retry(0)
	case path.Breaks != old.Breaks:
		c.register.refreshSoon()
	}
	c.suspendStrandedCalls()
	c.standing.renew()
}

func (c *Client) signOff() {
	c.register.reset()
	c.affiliation.reset()
	c.alerts.stop()
	c.aliases.reset()
	c.locator.reset()
}

// authorised follows each grant of service authorisation.
func (c *Client) authorised() {
	if c.engine != nil {
		c.sendAlert()
		c.affiliation.renew()
		c.renewServices()
	}
}

// renewServices brings what the configuration may ask for into step with it.
func (c *Client) renewServices() {
	c.aliases.renew()
	c.locator.renew()
	c.standing.renew()
}

// ready reports whether calls can be placed.
func (c *Client) ready() bool { return c.register.authorised && c.affiliation.settled }

// SetConfig takes a reloaded configuration. A new identity, password or token is
// tried at once.
func (c *Client) SetConfig(cfg *config.Config) {
	old := c.cfg
	c.cfg = cfg
	if cfg.Identity.PublicID != old.Identity.PublicID {
		c.signOff()
	}
	switch {
	case !c.path.Up():
		c.register.expires = cfg.Identity.Expires
	case cfg.Identity != old.Identity || cfg.Core.Domain != old.Core.Domain || cfg.Core.PSI != old.Core.PSI ||
		cfg.PTT.ManualAnswer != old.PTT.ManualAnswer:
		c.register.expires = cfg.Identity.Expires
		c.register.abort()
		c.register.start()
	case c.Authorised() && !reflect.DeepEqual(cfg.PTT.Groups, old.PTT.Groups):
		c.affiliation.renew()
	}
	if c.engine != nil && c.Authorised() && !reflect.DeepEqual(cfg.PTT, old.PTT) {
		c.renewServices()
	}
}

// user returns the user part of the gateway's Contact.
func (c *Client) user() string {
	public, _ := sipmsg.ParseURI(c.cfg.Identity.PublicID) // checked with the configuration
	return public.User
}

// Authorised reports whether the server has authorised the gateway.
func (c *Client) Authorised() bool { return c.register.authorised }

// same reports whether two URIs name one user or group.
func same(a, b string) bool { return a != "" && identity(a) == identity(b) }

func identity(uri string) string {
	if u, err := sipmsg.ParseURI(uri); err == nil {
		return u.Identity()
	}
	return uri
}
