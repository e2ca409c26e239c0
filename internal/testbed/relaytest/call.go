package relaytest

import (
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// An End is one party to a call.
type End struct {
	*peer.Agent

	Dialog *peer.Dialog
	Media  *peer.Media
	Told   []peer.Stream // where the last SDP that it received asks it to send
}

// Audio returns where the end was told to send voice.
func (e *End) Audio() peer.Stream { return e.Told[0] }

// Floor returns where the end was told to send floor control.
func (e *End) Floor() peer.Stream { return e.Told[len(e.Told)-1] }

// A Call is played a step at a time, so that a test can change any one step.
type Call struct {
	*Rig

	Caller, Callee *End
	Invite         peer.Message // as the caller sends it
	Offered        peer.Message // as the callee received it
	Answered       peer.Message // the 200, as the caller received it
	packets        int
}

// Outgoing prepares a client's group call.
func (r *Rig) Outgoing(client *peer.Agent) *Call {
	r.T.Helper()
	return r.NewCall(client, r.Core, labtest.PSI)
}

// Incoming registers a client, and prepares a group call to it.
func (r *Rig) Incoming(client *peer.Agent) *Call {
	r.T.Helper()
	c := r.NewCall(r.Core, client, r.Register(client))
	c.Invite = c.Invite.With("To: <" + client.Identity + ">")
	return c
}

// NewCall prepares a group call from one agent to a URI that reaches another.
func (r *Rig) NewCall(caller, callee *peer.Agent, uri string) *Call {
	r.T.Helper()
	c := &Call{
		Rig:    r,
		Caller: &End{Agent: caller, Media: r.NewMedia(caller)},
		Callee: &End{Agent: callee, Media: r.NewMedia(callee)},
	}
	c.Invite = caller.Request("INVITE", uri).WithBody(peer.Multipart(c.Caller.Media.SDP(), GroupCallInfo))
	return c
}

// Indicating returns a call whose mcptt-info holds the given element.
func (c *Call) Indicating(element string) *Call {
	c.Invite = c.Invite.WithBody(peer.Multipart(c.Caller.Media.SDP(), Info(element)))
	return c
}

// EachDirection runs a test on a call of alice's to the core, and on one from it.
func (r *Rig) EachDirection(test func(c *Call)) {
	r.Step("outgoing", func(*T) { test(r.Outgoing(r.Alice)) })
	r.Step("incoming", func(*T) { test(r.Incoming(r.Alice)) })
}

// Pass sends a message from one end to the other, which takes note of its SDP.
func (c *Call) Pass(from *End, m peer.Message) peer.Message {
	c.T.Helper()
	to := c.Other(from)
	got := from.Pass(to.Agent, m)
	if m.Part(peer.SDPType) != "" {
		to.Told = c.streams(got)
	}
	return got
}

// Other returns the opposite end.
func (c *Call) Other(e *End) *End {
	if e == c.Caller {
		return c.Callee
	}
	return c.Caller
}

// Ring sends the INVITE.
func (c *Call) Ring() *Call {
	c.T.Helper()
	c.Offered = c.Pass(c.Caller, c.Invite)
	return c
}

// Reply returns the callee's response to the INVITE, with its SDP.
func (c *Call) Reply(code int) peer.Message {
	return c.Callee.Reply(code, c.Offered).WithBody(c.Callee.Media.SDP())
}

// Respond sends a response to the INVITE that makes a dialog, early or not.
func (c *Call) Respond(response peer.Message) peer.Message {
	c.T.Helper()
	got := c.Pass(c.Callee, response)
	if c.Answered.Tag("To") != got.Tag("To") {
		c.Caller.Dialog, c.Callee.Dialog = c.Caller.Caller(got), c.Callee.Callee(c.Offered, response)
	}
	c.Answered = got
	return got
}

// Accept sends a 200 and its ACK.
func (c *Call) Accept(ok peer.Message) *Call {
	c.T.Helper()
	c.Respond(ok)
	c.Pass(c.Caller, c.Caller.Dialog.Ack(c.Answered))
	return c
}

// Connect plays the call up to its ACK.
func (c *Call) Connect() *Call {
	c.T.Helper()
	c.Ring()
	return c.Accept(c.Reply(200))
}

// ConnectWith plays a call in which each end describes itself by the template.
func (c *Call) ConnectWith(template string) *Call {
	c.T.Helper()
	c.Invite = c.Invite.WithBody(c.Caller.Media.Describe(template))
	c.Ring()
	return c.Accept(c.Callee.Reply(200, c.Offered).WithBody(c.Callee.Media.Describe(template)))
}

// AtCore returns the offer or answer that the core received.
func (c *Call) AtCore() peer.Message {
	if c.Callee.Agent == c.Core {
		return c.Offered
	}
	return c.Answered
}

// Reinvite has one end offer its present media, and the other answer with its own.
func (c *Call) Reinvite(by *End) {
	c.T.Helper()
	other := c.Other(by)
	offer := c.Pass(by, by.Dialog.Request("INVITE").WithBody(by.Media.SDP()))
	ok := c.Pass(other, other.Reply(200, offer).WithBody(other.Media.SDP()))
	c.Pass(by, by.Dialog.Ack(ok))
}

// HangUp has one end send a BYE, and the other accept it.
func (c *Call) HangUp(by *End) {
	c.T.Helper()
	Exchange(by.Agent, c.Other(by).Agent, by.Dialog.Request("BYE"))
}

// Cancel has the caller give up on a call that rings.
func (c *Call) Cancel() {
	c.T.Helper()
	c.Caller.Ask(200, c.Invite.Cancel())
	c.TakeCancel()
	c.Fail(487)
}

// TakeCancel has the callee receive the CANCEL, which belongs to its own hop.
func (c *Call) TakeCancel() {
	c.T.Helper()
	cancel := c.Callee.AwaitInCall("CANCEL", c.Invite)
	labtest.EqualLists(c.T, "the CANCEL's Via", cancel.List("Via"), c.Offered.List("Via")[0])
	labtest.Equal(c.T, "its target", cancel.URI(), c.Offered.URI())
	c.Callee.Send(c.Callee.Reply(200, cancel))
}

// Fail has the callee turn the INVITE down. Each hop acknowledges that by itself.
func (c *Call) Fail(code int) {
	c.T.Helper()
	c.Caller.Send(c.Invite.Ack(c.Pass(c.Callee, c.Callee.Reply(code, c.Offered))))
	labtest.EqualLists(c.T, "the ACK's Via", c.Callee.AwaitInCall("ACK", c.Invite).List("Via"), c.Offered.List("Via")[0])
}

// ExpectByes waits for the gateway to end the call toward the given ends.
func (c *Call) ExpectByes(ends ...*End) {
	c.T.Helper()
	for _, e := range ends {
		bye := e.AwaitInCall("BYE", c.Invite)
		own := e.Dialog.Request("INFO")
		labtest.Equal(c.T, "the BYE's To tag", bye.Tag("To"), own.Tag("From"))
		labtest.Equal(c.T, "the BYE's From tag", bye.Tag("From"), own.Tag("To"))
		labtest.Equal(c.T, "the BYE's target", bye.URI(), peer.URI(e.Contact))
		e.Send(e.Reply(200, bye))
	}
}

// Probes returns how often the gateway has asked an end whether its call exists.
func (c *Call) Probes(e *End) int {
	numbers := map[string]bool{}
	for _, m := range e.Received(peer.IsMethod("OPTIONS")) {
		if m.CallID() == c.Invite.CallID() {
			numbers[m.Header("Via")] = true
		}
	}
	return len(numbers)
}

// MoveTo has an end go on as an agent at another address, with media ports there.
func (c *Call) MoveTo(e *End, agent *peer.Agent) {
	c.T.Helper()
	e.Agent, e.Dialog, e.Media = agent, e.Dialog.At(agent), c.NewMedia(agent)
}
