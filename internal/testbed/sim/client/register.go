package client

import (
	"context"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// retryRefresh is the wait after a refresh of the registration has failed.
const retryRefresh = 10 * time.Second

// Register registers, and keeps the registration fresh until Deregister or Close.
func (c *Client) Register(ctx context.Context) error {
	c.registering.Lock()
	defer c.registering.Unlock()
	return c.register(ctx)
}

func (c *Client) register(ctx context.Context) error {
	parts := c.registerBody()
	expires := uint32(c.config.Expires.Seconds())
	res, err := c.sendRegister(ctx, parts, expires)
	if res != nil && res.StatusCode == sip.StatusIntervalToBrief {
		if least, ok := agent.ParseSeconds(agent.Value(res, "Min-Expires")); ok && least > expires {
			expires = least
			res, err = c.sendRegister(ctx, parts, expires)
		}
	}
	if err != nil {
		return err
	}
	c.state.update(func() { c.serviceRoute = agent.Values(res, "Service-Route") })
	c.refreshAfter(time.Duration(granted(res, expires)) * time.Second / 2)
	return nil
}

// registerBody asks for service authorisation (TS 24.379 7.2.1), for migration
// (7A.2.1), for both or for neither.
func (c *Client) registerBody() body.Parts {
	info := c.credentials()
	switch {
	case c.config.PrimaryID != "":
		if info.RequestURI, info.ProfileIndex = c.config.PrimaryID, "1"; !c.config.TokenInRegister {
			info.ClientID = ""
		}
	case !c.config.TokenInRegister:
		return nil
	}
	return body.Parts{info.Part()}
}

func (c *Client) sendRegister(ctx context.Context, parts body.Parts, expires uint32) (*sip.Response, error) {
	contact := c.contact()
	contact.Value += `;+sip.instance="<` + c.clientID + `>"`
	return c.registration.Send(ctx, sip.REGISTER, parts, contact, agent.Seconds("Expires", expires))
}

// granted returns the shortest lifetime in a registrar's answer. One of the
// contacts is ours, and refreshing early does no harm.
func granted(res *sip.Response, asked uint32) uint32 {
	for _, h := range res.GetHeaders("Contact") {
		if contact, ok := h.(*sip.ContactHeader); ok {
			if n, ok := agent.ParseSeconds(contact.Params.GetOr("expires", agent.Value(res, "Expires"))); ok {
				asked = min(asked, max(n, 1))
			}
		}
	}
	return asked
}

func (c *Client) refreshAfter(wait time.Duration) {
	c.stopRefresh()
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		c.registering.Lock()
		defer c.registering.Unlock()
		if c.refresh == timer && c.register(c.ctx) != nil {
			c.refreshAfter(retryRefresh)
		}
	})
	c.refresh = timer
}

func (c *Client) stopRefresh() {
	if c.refresh != nil {
		c.refresh.Stop()
		c.refresh = nil
	}
}

// Deregister removes the registration.
func (c *Client) Deregister(ctx context.Context) error {
	c.registering.Lock()
	defer c.registering.Unlock()
	c.stopRefresh()
	_, err := c.sendRegister(ctx, nil, 0)
	return err
}

// Authorise asks for service authorisation by PUBLISH (TS 24.379 7.2.2). With
// TokenInRegister that is done, and it sends only the service settings (7.2.3).
func (c *Client) Authorise(ctx context.Context) error {
	info := c.credentials()
	if c.config.TokenInRegister {
		info = body.Info{RequestURI: c.id(c.config.Name), ClientID: c.clientID}
	}
	_, err := c.toServer(nil).Send(ctx, sip.PUBLISH, body.Parts{info.Part(), body.Settings(c.clientID)},
		preferMCPTT, agent.Header{Name: "Event", Value: "poc-settings"}, agent.Seconds("Expires", agent.Forever))
	return err
}

func (c *Client) credentials() body.Info {
	return body.Info{AccessToken: c.config.Token, ClientID: c.clientID, GatewayUsage: c.config.GatewayUsage}
}
