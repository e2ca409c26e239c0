package relayed_test

import (
	"cmp"
	"errors"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

// failsWith checks the status of a refusal, and how its warning starts.
func (r *rig) failsWith(err error, status int, warning string) {
	r.t.Helper()
	why, refused := errors.AsType[*agent.StatusError](err)
	if !refused || why.Status != status || !strings.HasPrefix(why.Warning, warning) {
		r.t.Errorf("got %v, want %d %q", err, status, warning)
	}
}

// passes sends a request or response, and checks that it arrives from its sender,
// with no other change than the one that the system is to make.
func (r *rig) passes(from, to *client.Client, sent body.Info, change func(*body.Info)) {
	r.t.Helper()
	r.must(from.Send(r.ctx, sent, to.Name()))
	want := sent
	if want.CallingUser, want.RequestURI = id(from.Name()), id(to.Name()); change != nil {
		change(&want)
	}
	if got := r.awaitMessage(to, cmp.Or(want.RequestType, want.ResponseType)); got != want {
		r.t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func (r *rig) awaitMessage(c *client.Client, messageType string) body.Info {
	r.t.Helper()
	info, err := c.AwaitNews(r.ctx, func(i body.Info) bool { return cmp.Or(i.RequestType, i.ResponseType) == messageType })
	r.must(err)
	return info
}

func TestCallBackMessages(t *testing.T) {
	r := start(t, nil)
	alice, carol := r.member("alice"), r.member("carol")
	request := body.Info{RequestType: body.CallBackRequest, Urgency: "high", TimeOfRequest: "2026-03-01T12:00:00Z"}
	r.passes(alice, carol, request, nil)
	r.passes(carol, alice, body.Info{ResponseType: body.CallBackResponse}, nil)
	r.passes(alice, carol, body.Info{RequestType: "private-call-call-back-cancel-request"},
		func(i *body.Info) { i.RequestType = body.CallBackCancelRequest })
	r.passes(carol, alice, body.Info{ResponseType: body.CallBackCancelResponse}, nil)

	r.failsWith(alice.Send(r.ctx, request), 403, "145 ")
	r.failsWith(alice.Send(r.ctx, request, "carol", "dave"), 403, "145 ")
	r.failsWith(alice.Send(r.ctx, request, "dave"), 404, "")
	r.failsWith(alice.Send(r.ctx, body.Info{RequestType: "fa-group-binding-req"}, "carol"), 501, "")
}

func TestProfileRefusesRequests(t *testing.T) {
	cases := map[string]struct {
		needs   sim.Permission
		warning string
	}{
		body.CallBackRequest:          {sim.MayAskCallBack, "151 "},
		body.CallBackCancelRequest:    {sim.MayCancelCallBack, "152 "},
		body.GroupChangeRequest:       {sim.MayChangeGroupRemotely, "155 "},
		body.RemoteGroupCallRequest:   {sim.MayStartGroupCallRemotely, "157 "},
		body.RemotePrivateCallRequest: {sim.MayStartPrivateCallRemotely, "158 "},
		body.TransferRequest:          {sim.MayTransfer, "170 "},
		body.ForwardRequest:           {sim.MayForwardManually, "173 "},
	}
	r := start(t, func(config *sim.Config) {
		for _, c := range cases {
			user(config, "alice").Withheld = append(user(config, "alice").Withheld, c.needs)
		}
		user(config, "bob").TransferTargets = []string{"dave"}
	})
	alice, bob, carol := r.member("alice"), r.member("bob"), r.member("carol")
	for request, c := range cases {
		r.failsWith(alice.Send(r.ctx, body.Info{RequestType: request}, "carol"), 403, c.warning)
	}
	r.passes(alice, carol, body.Info{ResponseType: body.CallBackResponse}, nil)
	r.failsWith(bob.Send(r.ctx, body.Info{RequestType: body.TransferRequest, CalledParty: id("alice")}, "carol"), 403, "170 ")
	r.passes(bob, carol, body.Info{RequestType: body.TransferRequest, CalledParty: id("dave")}, nil)
}

func TestRemoteGroupChange(t *testing.T) {
	r := start(t, func(config *sim.Config) {
		config.Groups = append(config.Groups, sim.Group{Name: "command", Members: []string{"carol"}})
	})
	alice, carol := r.member("alice"), r.member("carol")
	request := body.Info{RequestType: body.GroupChangeRequest, RequestURI: id("police")}
	named := func(i *body.Info) { i.CallingGroup = id("police") }
	r.passes(carol, alice, request, func(i *body.Info) { i.CallingGroup, i.AffiliationRequired = id("police"), body.True })
	r.must(alice.Affiliate(r.ctx, "police"))
	r.passes(alice, carol, body.Info{ResponseType: body.GroupChangeResponse, RequestURI: id("police"), GroupChangeOutcome: body.Success}, named)
	r.passes(carol, alice, request, named)

	request.RequestURI = id("command")
	r.failsWith(carol.Send(r.ctx, request, "alice"), 403, "120 ")
}

func TestRemotelyInitiatedGroupCall(t *testing.T) {
	r := start(t, nil)
	alice, carol := r.member("alice"), r.member("carol")
	request := body.Info{RequestType: body.RemoteGroupCallRequest, RequestURI: id("fire"), NotifyRemoteUser: body.False, RemotePriority: "mcpttp.4"}
	r.failsWith(carol.Send(r.ctx, request, "alice"), 403, "120 ")

	r.must(alice.Affiliate(r.ctx, "fire"))
	r.must(carol.Affiliate(r.ctx, "fire"))
	named := func(i *body.Info) { i.CallingGroup = id("fire") }
	r.passes(carol, alice, request, named)
	_, err := alice.Call(r.ctx, "fire")
	r.must(err)
	r.passes(alice, carol, body.Info{ResponseType: body.RemoteGroupCallResponse, RequestURI: id("fire"), RemoteCallOutcome: body.Success}, named)
}
