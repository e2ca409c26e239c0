package client

import (
	"context"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

var presenceEvent = agent.Header{Name: "Event", Value: "presence"}

// A watch is a subscription to the user's affiliations, or to its functional aliases.
type watch struct {
	subscribed bool
	latest     body.Presence
}

// own returns what the latest NOTIFY says of this client.
func (c *Client) own(w watch) body.Tuple {
	for _, tuple := range w.latest.Clients {
		if tuple.ClientID == c.clientID {
			return tuple
		}
	}
	return body.Tuple{}
}

func (c *Client) publish(ctx context.Context, wanted body.Presence, wantsAny bool) error {
	wanted.User = c.id(c.config.Name)
	var expires uint32
	if wantsAny {
		expires = agent.Forever
	}
	_, err := c.toServer(nil).Send(ctx, sip.PUBLISH, body.Parts{body.Info{RequestURI: wanted.User}.Part(), wanted.Part()},
		preferMCPTT, presenceEvent, agent.Seconds("Expires", expires))
	return err
}

func (c *Client) subscribe(ctx context.Context, w *watch, requestType string) error {
	var subscribed bool
	c.state.update(func() { subscribed, w.subscribed = w.subscribed, true })
	if subscribed {
		return nil
	}
	dialog := c.toServer(func(r *agent.Request) { c.notified(r, w) })
	info := body.Info{RequestURI: c.id(c.config.Name), RequestType: requestType}
	_, err := dialog.Send(ctx, sip.SUBSCRIBE, body.Parts{info.Part()}, c.contact(), preferMCPTT, presenceEvent,
		agent.Header{Name: "Accept", Value: body.PresenceType}, agent.Seconds("Expires", agent.Forever))
	if err != nil {
		dialog.Close()
		c.state.update(func() { w.subscribed = false })
	}
	return err
}

func (c *Client) notified(r *agent.Request, w *watch) {
	if r.Method != sip.NOTIFY {
		r.Reply(sip.StatusNotImplemented)
		return
	}
	parts, _ := agent.Parts(r) // with no parts, Presence fails
	presence, err := parts.Presence()
	c.state.update(func() {
		if err == nil {
			w.latest = presence
		}
		if agent.Token(r, "Subscription-State") == "terminated" {
			w.subscribed = false
		}
	})
	r.Reply(sip.StatusOK)
}
