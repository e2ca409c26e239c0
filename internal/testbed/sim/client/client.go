// Package client is a scripted MCPTT client for the bench. Each method is one
// step that a user would take, and returns when the step is done or refused.
// Users and groups go by their names within one domain.
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"
	"github.com/pion/rtp"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/media"
)

// Product is how a client names itself in User-Agent and Server.
const Product = "mcpttsim (scripted MCPTT client)"

// Config describes a Client.
type Config struct {
	Name, Domain  string // its identities are sip:Name@Domain
	PSIUser       string // the participating function is sip:PSIUser@Domain; "mcptt" by default
	Password      string // for the registrar
	ProxyPassword string // for a gateway that sends 407
	Token         string // its access token

	Addr      netip.AddrPort // for SIP; port 0 takes a free one
	MediaPort uint16         // even; it and the next two are used. 0 takes free ones
	Network   agent.Network
	Proxy     netip.AddrPort
	TCP       bool

	Expires         time.Duration // of the registration; an hour by default
	TokenInRegister bool          // authorise by REGISTER (TS 24.379 7.2.1), not PUBLISH (7.2.2)
	GatewayUsage    bool          // set <gw-mcptt-usage> itself
	PrimaryID       string        // its MCPTT ID at home, if it registers in order to migrate (7A.2.1)

	// OnVoice, if set, is given each RTP packet that arrives, to keep.
	OnVoice func(*rtp.Packet)
}

// Check returns the first thing that is wrong with c.
func (c Config) Check() error {
	for _, name := range []string{c.Name, c.Domain, cmp.Or(c.PSIUser, defaultPSIUser)} {
		if !agent.IsName(name) {
			return fmt.Errorf("the name %q must be made of %s", name, agent.NameCharacters)
		}
	}
	switch {
	case !c.Proxy.IsValid() || c.Proxy.Port() == 0:
		return errors.New("the proxy needs an address and a port")
	case c.Expires != 0 && c.Expires < time.Second:
		return fmt.Errorf("a registration of %v is shorter than a second", c.Expires)
	}
	return media.CheckPort(c.MediaPort)
}

const defaultPSIUser = "mcptt"

// A Client is one user's MCPTT client. It is in one call at a time, besides one on hold.
type Client struct {
	config   Config
	agent    *agent.Agent
	clientID string

	ctx  context.Context // ends at Close
	stop context.CancelFunc

	registering  sync.Mutex // held through each REGISTER
	registration *agent.Dialog
	refresh      *time.Timer

	state          monitor
	serviceRoute   []string
	affiliations   watch
	aliases        watch
	messages       []body.Parts // that awaitDocument has yet to take
	news           []body.Info  // that AwaitNews has yet to take
	call           *Call
	held           *Call
	preEstablished *PreEstablishedSession
	answered       *Call // until Answered takes it
}

// Start opens the client's SIP port. From then on it answers calls by itself.
func Start(config Config) (*Client, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	config.PSIUser = cmp.Or(config.PSIUser, defaultPSIUser)
	config.Expires = cmp.Or(config.Expires, time.Hour)
	a, err := agent.Listen(agent.Config{
		Addr: config.Addr, Network: config.Network, Product: Product,
		Headers:  []agent.Header{{Name: "P-Access-Network-Info", Value: "IEEE-802.11"}},
		Username: config.Name, Password: config.Password, ProxyPassword: config.ProxyPassword,
	})
	if err != nil {
		return nil, err
	}
	c := &Client{config: config, agent: a, clientID: uuid.New().URN()}
	c.ctx, c.stop = context.WithCancel(context.Background())
	self := agent.URI(config.Name, config.Domain)
	c.registration = a.NewDialog(agent.Path{From: self, To: self, Target: agent.URI("", config.Domain), Hop: c.proxy()}, nil)
	a.Serve(c.handle)
	return c, nil
}

// Name returns the user's name.
func (c *Client) Name() string { return c.config.Name }

// Close stops the client at once, as a flat battery would. HangUp and Deregister
// are the polite way to go.
func (c *Client) Close() {
	var calls []*Call
	c.state.update(func() {
		c.stop()
		calls = []*Call{c.call, c.held}
	})
	for _, call := range calls {
		if call != nil {
			call.end()
		}
	}
	c.registering.Lock()
	c.stopRefresh()
	c.registering.Unlock()
	c.agent.Close()
}

func (c *Client) handle(r *agent.Request) {
	switch r.Method {
	case sip.INVITE:
		c.answer(r)
	case sip.MESSAGE:
		c.messaged(r)
	case sip.OPTIONS:
		r.Reply(sip.StatusOK)
	default:
		r.Reply(sip.StatusNotImplemented)
	}
}

func (c *Client) id(name string) string { return agent.ID(name, c.config.Domain) }

func (c *Client) proxy() agent.Hop {
	if c.config.TCP {
		return agent.Hop{Addr: c.config.Proxy, Transport: agent.TCP}
	}
	return agent.Hop{Addr: c.config.Proxy, Transport: agent.UDP}
}

func (c *Client) contact() agent.Header {
	transport := ""
	if c.config.TCP {
		transport = ";transport=tcp"
	}
	return agent.Header{Name: "Contact", Value: fmt.Sprintf("<sip:%s@%v%s>%s", c.config.Name, c.agent.Addr(), transport, agent.FeatureTags)}
}

// toServer starts a sequence of requests to the participating function.
func (c *Client) toServer(handle agent.Handler) *agent.Dialog {
	return c.agent.NewDialog(c.pathToServer(), handle)
}

func (c *Client) pathToServer() agent.Path {
	psi := agent.URI(c.config.PSIUser, c.config.Domain)
	path := agent.Path{From: agent.URI(c.config.Name, c.config.Domain), To: psi, Target: psi, Hop: c.proxy()}
	c.state.read(func() { path.Routes = c.serviceRoute })
	return path
}

var preferMCPTT = agent.Header{Name: "P-Preferred-Service", Value: agent.ICSI}
