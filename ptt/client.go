// Package ptt is the gateway's own MCPTT client (TS 24.379 figure 5.6.2-1).
//
// It always registers the gateway's identity and has it authorised, which the
// server needs before it serves any client behind the gateway (7.3.2, 7.3.3). With
// groups configured it also affiliates, calls and talks. This package only joins the
// parts that do so, which are under internal/; services.go lists them.
//
// Every method but New and Wait is called on the loop.Loop of the Options.
package ptt

import (
	"cmp"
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
	"mcpttgw/internal/sys/store"
	"mcpttgw/internal/sys/udp"
	"mcpttgw/ptt/internal/registration"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// Core is the way to the SIP core, as *corelink.Link gives it.
type Core = ua.Core

// Options configure a Client.
type Options struct {
	Config *config.Config
	Loop   *loop.Loop
	Log    *slog.Logger
	Health *health.Model
	Core   Core
	Trace  *trace.Recorder

	// Terminal is the user's. With none, the Client talks silence and plays nothing.
	Terminal Terminal
	// Listen opens the ports of calls. With none, there can be no call.
	Listen udp.Listen
	// Writer, if set, saves the Client's files in place of a Writer of its own.
	Writer *store.Writer

	// Show, if set, takes each new Activity as the Terminal does. It must not block.
	Show func(Activity)
}

// A SignIn gives access tokens that take the place of identity.access_token.
// Neither method may block. If it also has a method TryNow(), that is called when the user
// needs service and has none.
type SignIn interface {
	// Token returns "" if there is none.
	Token() config.Secret
	// Refused takes a token that the server refuses, and reports whether another is on its way.
	Refused(token config.Secret) (renewing bool)
}

// A Client is one user's MCPTT client.
type Client struct {
	agent  *ua.Agent
	engine *talk.Engine // nil if the gateway only relays
	*parts
}

// New returns a Client that waits for SetPath.
func New(opt Options) (*Client, error) {
	id, err := registration.LoadClientID(opt.Config.StateDir, opt.Log)
	if err != nil {
		return nil, err
	}
	p := new(parts)
	agent := ua.New(ua.Options{
		ClientID: id, Log: opt.Log, Health: opt.Health, Trace: opt.Trace, Core: opt.Core,
		Scope: opt.Loop.NewScope(p.refresh), Writer: cmp.Or(opt.Writer, new(store.Writer)), Message: p.message,
		Failed: func(req *sipmsg.Message, resp sipstack.Response) { p.registration.RequestFailed(req, resp) },
		TryNow: func() { p.registration.TryNow() },
	})
	agent.SetConfig(opt.Config)
	p.registration = registration.New(agent, &p.services)
	c := &Client{agent: agent, parts: p}
	if !opt.Config.PTT.Enabled() {
		return c, nil
	}

	saved, err := loadState(agent)
	if err != nil {
		return nil, err
	}
	c.engine = talk.NewEngine(talk.Options{Config: opt.Config, Log: opt.Log, Sound: opt.terminal(), Listen: opt.Listen})
	agent.Play = c.engine.Play
	p.join(agent, c.engine, saved, opt.show)
	if err := p.aliases.Load(); err != nil {
		c.engine.Close()
		return nil, err
	}
	agent.Scope.Do(p.groups.ReportHealth) // as an event, so that the lamps show a stored emergency with no uplink
	return c, nil
}

// relayOnly reports whether the Client has no groups, and so only its registration.
func (c *Client) relayOnly() bool { return c.engine == nil }

// Close leaves the calls, as far as one datagram each can. The Client then sends
// nothing more, whatever it is told. Wait must follow.
func (c *Client) Close() {
	if c.agent.Scope.Closed() {
		return
	}
	c.agent.Authorised = false // so that the end of a call starts nothing new
	if !c.relayOnly() {
		c.calls.Close()
		c.preEstablished.Close()
		c.calls.Refresh()
	}
	c.agent.SIP.Close()
	c.agent.Scope.Close()
}

// Wait returns when the goroutines of a closed Client have ended, and its files are saved.
func (c *Client) Wait() {
	if !c.relayOnly() {
		c.engine.Close()
	}
	c.agent.Writer.Flush()
}

// SetPath follows the way to the core. What was registered over another way, or
// before the core fell silent, counts for nothing.
func (c *Client) SetPath(path corelink.Path) {
	c.agent.Scope.Run(func() {
		old := c.agent.Path
		c.agent.Path = path
		if c.registration.PathChanged(old); !c.relayOnly() {
			c.calls.PathChanged()
			c.preEstablished.PathChanged()
		}
	})
}

// SetConfig takes a reloaded configuration. A new identity, password or token is
// tried at once.
func (c *Client) SetConfig(cfg *config.Config) {
	c.agent.Scope.Run(func() {
		old := c.agent.Config
		c.agent.SetConfig(cfg)
		if anew := c.registration.ConfigChanged(old); !anew && c.agent.Authorised && !reflect.DeepEqual(cfg.PTT, old.PTT) {
			c.services.Reconfigured(old.PTT)
		}
	})
}

// SetModem takes the latest cell and position. It is nil while there is no modem.
func (c *Client) SetModem(m *status.Modem) {
	if !c.relayOnly() {
		c.location.SetModem(m)
	}
}

// UseSignIn comes before SetPath.
func (c *Client) UseSignIn(s SignIn) { c.registration.UseTokens(s) }

// TokenChanged shows the server the SignIn's new token. The authorisation that the
// old one gave stands meanwhile.
func (c *Client) TokenChanged() { c.agent.Scope.Run(c.registration.TokenChanged) }

// Authorised reports whether the server has authorised the gateway.
func (c *Client) Authorised() bool { return c.agent.Authorised }

// Identity describes the gateway's identity.
func (c *Client) Identity() status.Identity {
	own := c.agent.Config.Identity
	return status.Identity{
		PublicID: own.PublicID, MCPTTID: own.MCPTTID, ClientID: c.agent.ClientID,
		Registered: c.registration.Registered(), Authorised: c.Authorised(),
	}
}

// Status describes the hosted client. It is nil if the gateway only relays.
func (c *Client) Status() *status.PTT {
	if c.relayOnly() {
		return nil
	}
	report := &status.PTT{Notices: c.agent.Notices()}
	c.services.Status(report)
	return report
}
