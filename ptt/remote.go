package ptt

import (
	"cmp"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sip/sipstack"
)

// This file has what the three procedures of remote control share, and the side
// that asks. remotechange.go and remotecall.go have the side that is asked.

// remote is what other users are having the client do.
type remote struct {
	change *groupChange
	call   *remoteCall
}

// A remoteProcedure is a request in one MESSAGE, and its outcome in another.
type remoteProcedure struct {
	name    string // that its <request-type> and <response-type> begin with
	subject string // the element that names the group or user, from a client
	told    string // the same, to a client
	outcome string
	text    string
}

var (
	remoteChange = remoteProcedure{ // 10.1.4
		"group-selection-change", mcpttinfo.RequestURI, mcpttinfo.CallingGroup, "selected-group-change-outcome", "group change",
	}
	remoteGroupCall = remoteProcedure{ // 10.1.5
		"remotely-initiated-group-call", mcpttinfo.RequestURI, mcpttinfo.CallingGroup, "remotely-initiated-call-outcome", "group call",
	}
	remotePrivateCall = remoteProcedure{ // 11.1.7
		"remotely-initiated-private-call", mcpttinfo.CalledParty, mcpttinfo.CalledParty, "remotely-initiated-call-outcome", "private call",
	}
)

const notifyRemoteUser = "notify-remote-user"

func (c *Client) remoteOrders() orders {
	ask := func(p remoteProcedure, subject func(name string) (string, error)) func(command.Request) error {
		return func(o command.Request) error {
			user, err := c.userNamed(o.Arg(0))
			if err != nil {
				return err
			}
			id, err := subject(o.Arg(1))
			if err != nil {
				return err
			}
			return c.askRemote(p, user, id)
		}
	}
	anyGroup := func(name string) (string, error) { // the other user's need not be the client's
		if g, err := c.groupNamed(name); err == nil {
			return g.ID, nil
		}
		return c.userNamed(name)
	}
	userOrSelf := func(name string) (string, error) { return c.userNamed(cmp.Or(name, c.cfg.Identity.MCPTTID)) }
	return orders{
		"call remote-select":  ask(remoteChange, anyGroup),
		"call remote-group":   ask(remoteGroupCall, anyGroup),
		"call remote-private": ask(remotePrivateCall, userOrSelf),
	}
}

// askRemote follows 10.1.4.2.1, 10.1.5.2.1 and 11.1.7.2.1. It never asks that the
// other user be kept unaware.
func (c *Client) askRemote(p remoteProcedure, user, subject string) error {
	if !c.Authorised() {
		return errNoService
	}
	params := mcpttinfo.Params{mcpttinfo.RequestType: p.name + "-request", p.subject: subject}
	if p != remoteChange {
		params[notifyRemoteUser] = mcpttinfo.True
	}
	c.tell(user, "Asking "+user+" for a remote "+p.text, params, nil)
	return nil
}

// A remoteRequest is one that another user has made of the client.
type remoteRequest struct {
	remoteProcedure

	from, about string
	info        *mcpttinfo.Document
}

func (c *Client) remoteMessage(tx *sipstack.ServerTx, body content) bool {
	info := body.info
	for _, p := range []remoteProcedure{remoteChange, remoteGroupCall, remotePrivateCall} {
		r := remoteRequest{p, sipURI(info.Text(mcpttinfo.CallingUser)), sipURI(info.Text(p.told)), info}
		switch {
		case typeIs(info, mcpttinfo.ResponseType, p.name+"-response"):
			tx.Respond(tx.Request.Response(200))
			result := "has failed"
			if typeIs(info, p.outcome, outcomeText(true)) {
				result = "has succeeded"
			}
			c.notify("The remote " + p.text + " of " + cmp.Or(r.from, "another user") + " " + result + ".")
		case !typeIs(info, mcpttinfo.RequestType, p.name+"-request"):
			continue
		case r.from == "" || r.about == "":
			tx.Reject(tx.Request.Refusal(400, "the request needs a URI in "+mcpttinfo.CallingUser+" and in "+p.told))
		case p == remoteChange:
			tx.Respond(tx.Request.Response(200))
			c.changeGroup(r)
		default:
			tx.Respond(tx.Request.Response(200))
			c.callFor(r)
		}
		return true
	}
	return false
}

// tellOutcome sends the MESSAGE that ends each of the procedures.
func (c *Client) tellOutcome(r remoteRequest, success bool) {
	c.tell(r.from, "Telling "+r.from+" of the remote "+r.text, mcpttinfo.Params{
		mcpttinfo.ResponseType: r.name + "-response", r.subject: r.about, r.outcome: outcomeText(success),
	}, nil)
}
