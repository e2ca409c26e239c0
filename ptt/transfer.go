package ptt

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// This file has private call transfer (11.1.8), for all three of its users.

const (
	transferRequest  = "transfer-private-call-request"
	transferResponse = "transfer-private-call-response"
	transferOutcome  = "transfer-call-outcome"
	transferInd      = "call-transfer-ind"
	announcedInd     = "transfer-announced-ind"
	replacesValue    = "replaces-header-value"
)

// A transfer is the one that the user is making.
type transfer struct {
	call     *call       // that is handed over
	target   *call       // in which it is announced, if it is
	replaces string      // the target's name for that call
	asked    bool        // so the outcome is due
	limit    *loop.Timer // of the wait for it
}

func (c *Client) transferOrders() orders {
	to := func(do func(target string) error) func(command.Request) error {
		return func(o command.Request) error {
			target, err := c.userNamed(o.Arg(0))
			if err != nil {
				return err
			}
			return do(target)
		}
	}
	return orders{
		"call transfer":       to(func(target string) error { return c.transferTo(target, false) }),
		"call transfer-alias": to(func(target string) error { return c.transferTo(target, true) }),
		"call announce":       to(c.announceTransfer),
	}
}

// transferable returns the private call that can be handed over to target: the one
// that is heard, if there is a choice.
func (c *Client) transferable(target string) (*call, error) {
	can := func(k *call) bool { return k != nil && k.isPrivate() && k.session.confirmed && !same(k.peer, target) }
	if same(target, c.cfg.Identity.MCPTTID) {
		return nil, errors.New("a call can only be transferred to a third user")
	}
	if can(c.focus) {
		return c.focus, nil
	}
	if k := c.findCall(can); k != nil {
		return k, nil
	}
	return nil, errors.New("there is no private call with another user to transfer")
}

// announceTransfer follows 11.1.8.2.3. The call is on hold for as long as that
// with the target lasts.
func (c *Client) announceTransfer(target string) error {
	t := &c.redirections.transfer
	k, err := c.transferable(target)
	if err != nil {
		return err
	}
	announced := mcpttinfo.Params{announcedInd: mcpttinfo.True}
	other := c.callWith(target)
	switch {
	case t.asked:
		return errors.New("the call with " + t.call.peer + " is being transferred")
	case t.target != nil:
		return errors.New("a transfer to " + t.target.peer + " is being announced: complete it, or end that call")
	case other != nil && (!other.isPrivate() || !other.session.confirmed):
		return errors.New("the call with " + target + " is not a private call that is up")
	case other != nil:
		announced[mcpttinfo.SessionType] = string(other.kind)
		other.session.invite(invitation{parts: []mimebody.Part{infoPart(announced)}, done: other.reannounced})
	case len(c.calls) >= c.cfg.PTT.Calls:
		return errors.New("announcing a transfer takes one more call than ptt.calls allows")
	default:
		if other, err = c.callPrivate(target, call{extra: announced, fullDuplex: k.openMicrophone()}); err != nil {
			return err
		}
	}
	*t = transfer{call: k, target: other}
	k.hold(true)
	return nil
}

// reannounced takes the response of a target with whom there was a call already (step 3).
func (k *call) reannounced(resp sipstack.Response, _ error) {
	t := &k.c.redirections.transfer
	if resp.Success() {
		k.noteReplaces(resp)
	}
	if t.target == k && t.replaces == "" {
		k.c.notify("The transfer failed: " + k.peer + " does not take an announced one.")
		k.retrieveHeld()
	}
}

// noteReplaces takes a 2xx of the user to whom a transfer is announced.
func (k *call) noteReplaces(resp sipstack.Response) {
	if t := &k.c.redirections.transfer; t.target == k {
		t.replaces = replacesHeader(k.c.openResponse(resp).info.Text(replacesValue))
		k.c.notify(k.peer + " has answered. Announce the call of " + t.call.peer + ", then transfer it.")
	}
}

func (k *call) held() bool { return k.session.terms.Hold }

// hold follows RFC 5359 2.1.
func (k *call) hold(on bool) {
	k.session.terms.Hold = on
	k.session.invite(invitation{})
}

// retrieveHeld follows the end of any call. Without the announcement the user is
// back in the call that was on hold; without that there is nothing to transfer.
func (k *call) retrieveHeld() {
	switch t := &k.c.redirections.transfer; k {
	case t.call:
		t.limit.Stop()
		*t = transfer{}
	case t.target:
		if t.target, t.replaces = nil, ""; !t.asked { // or else it has been replaced, and the outcome follows
			t.call.hold(false)
		}
	}
}

// transferTo follows 11.1.8.2.1.
func (c *Client) transferTo(target string, toAlias bool) error {
	t := &c.redirections.transfer
	switch {
	case !c.Authorised():
		return errNoService
	case t.target == nil:
		k, err := c.transferable(target)
		if err != nil {
			return err
		}
		if t.asked && t.call != k {
			return errors.New("the call with " + t.call.peer + " is being transferred")
		}
		t.call = k
	case !same(t.target.peer, target):
		return errors.New("a transfer to " + t.target.peer + " is being announced: complete it, or end that call")
	case !t.target.session.confirmed:
		return errors.New(target + " has not answered yet")
	}
	k := t.call
	if t.asked = true; t.target != nil && t.replaces == "" {
		t.target.leave() // the new call cannot take its place (11.1.8.2.3 step 2d)
	}
	c.awaitOutcome(t)
	c.tell(k.peer, "Transferring the call to "+target, mcpttinfo.Params{
		mcpttinfo.RequestType: transferRequest, mcpttinfo.CalledParty: target,
		mcpttinfo.ToAlias: strconv.FormatBool(toAlias), replacesValue: t.replaces,
	}, func(taken bool) {
		if !taken && t.call == k {
			t.failed()
		}
	})
	return nil
}

// awaitOutcome allows for the new call to ring. An outcome that is lost must not
// leave the call on hold.
func (c *Client) awaitOutcome(t *transfer) {
	t.limit.Stop()
	t.limit = c.opt.Loop.After(64*c.cfg.SIP.T1+ringFor, func() {
		c.notify("The transfer of the call with " + t.call.peer + " has had no outcome.")
		t.failed()
		c.update()
	})
}

func (t *transfer) failed() {
	t.limit.Stop()
	if t.asked = false; t.target == nil && t.call.held() {
		t.call.hold(false)
	}
}

func (c *Client) transferMessage(tx *sipstack.ServerTx, body content) bool {
	switch info := body.info; {
	case typeIs(info, mcpttinfo.RequestType, transferRequest):
		c.toldToTransfer(tx, info)
	case typeIs(info, mcpttinfo.ResponseType, transferResponse):
		if from, ok := sender(tx, info); ok {
			tx.Respond(tx.Request.Response(200))
			c.transferred(from, typeIs(info, transferOutcome, redirectSucceeded))
		}
	default:
		return false
	}
	return true
}

// transferred takes the outcome. It ends only a call that the user asked to transfer.
func (c *Client) transferred(user string, succeeded bool) {
	t := &c.redirections.transfer
	ours := t.asked && same(t.call.peer, user)
	if !succeeded {
		c.notify("The call with " + user + " could not be transferred.")
		if ours {
			t.failed()
		}
		return
	}
	c.notify("The call with " + user + " is transferred.")
	if target := t.target; ours {
		if t.call.leave(); target != nil {
			target.leave()
		}
	}
}

// toldToTransfer follows 11.1.8.2.2. Only the peer of a private call can ask for it.
func (c *Client) toldToTransfer(tx *sipstack.ServerTx, info *mcpttinfo.Document) {
	from, ok := sender(tx, info)
	if !ok {
		return
	}
	target, ok := requiredURI(tx, mcpttinfo.CalledParty, info.Text(mcpttinfo.CalledParty))
	if !ok {
		return
	}
	wish := call{history: history{transferred: true}, extra: mcpttinfo.Params{transferInd: mcpttinfo.True}}
	if value := info.Text(mcpttinfo.Root(replacesValue)); value != "" {
		if value = replacesHeader(value); value == "" {
			tx.Respond(tx.Request.Refusal(400, replacesValue+" does not name a dialog"))
			return
		}
		wish.headers = [][2]string{{"Replaces", value}}
	}
	tx.Respond(tx.Request.Response(200))
	wish.outcome = func(up bool) {
		c.tell(from, "Telling "+from+" of the transfer", mcpttinfo.Params{
			mcpttinfo.ResponseType: transferResponse, mcpttinfo.CalledParty: target, transferOutcome: outcomeText(up),
		}, nil)
	}
	old := c.findCall(func(k *call) bool { return k.isPrivate() && k.session.confirmed && same(k.peer, from) })
	if old == nil || c.callWith(target) != nil {
		c.notify(from + " asks for a transfer to " + target + ", which does not fit the calls that are up. It is refused.")
		wish.outcome(false)
		return
	}
	c.notify(from + " transfers the call to " + target + ".")
	if len(c.calls) >= c.cfg.PTT.Calls {
		old.leave() // rather than a call that has no part in this
	}
	c.redirect(old, target, wish)
}

var dialogName = regexp.MustCompile("^([!-:<-~]+) *; *((?:from-|to-)tag=)?([\\w.!%*+`'~-]+) *; *((?:from-|to-)tag=)?([\\w.!%*+`'~-]+)$")

// replacesHeader returns a <replaces-header-value> in the form of RFC 3891, or "".
// F.1.3 can be read to leave out the names of the tags.
func replacesHeader(value string) string {
	m := dialogName.FindStringSubmatch(value)
	if m == nil || clip(value) != value || m[2] == m[4] && m[2] != "" {
		return ""
	}
	from, to := m[3], m[5]
	if m[2] == "to-tag=" || m[4] == "from-tag=" {
		from, to = to, from
	}
	return m[1] + ";from-tag=" + from + ";to-tag=" + to
}

// replacesName is what a Replaces header that is sent to the client calls the dialog.
func (d *dialog) replacesName() string {
	return d.callID + ";from-tag=" + sipmsg.Tag(d.remote) + ";to-tag=" + d.tag
}

func (d *dialog) replacedBy(req *sipmsg.Message) bool {
	return replacesHeader(strings.TrimSpace(req.Get("Replaces"))) == d.replacesName()
}

// announcedParts returns what the 200 to an INVITE adds if that announces a
// transfer (6.2.3.1.1 step 7a, 11.1.1.2.1.3 step 5A).
func (s *session) announcedParts(req *sipmsg.Message) []mimebody.Part {
	if body, _ := s.c.open(req); !body.info.True(announcedInd) { // Handle has checked it
		return nil
	}
	return []mimebody.Part{infoPart(mcpttinfo.Params{replacesValue: s.dialog.replacesName()})}
}

// giveWayTo ends the private call that an INVITE replaces, and reports whether there was one.
func (c *Client) giveWayTo(req *sipmsg.Message) bool {
	i := slices.IndexFunc(c.calls, func(k *call) bool {
		return k.isPrivate() && k.session.confirmed && k.session.dialog.replacedBy(req)
	})
	if i >= 0 {
		c.calls[i].leave()
	}
	return i >= 0
}
