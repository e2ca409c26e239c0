package ptt

import (
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// This file has what forwarding, transfer and call-back share.

// redirections is their state.
type redirections struct {
	refused  []*refusal // calls of the user's that may yet be forwarded
	transfer transfer
	owed     []*callBack // that others have asked for
	asked    []*callBack // by the user
}

// The values of an outcome.
const (
	redirectSucceeded = "success"
	redirectFailed    = "fail"
)

func outcomeText(up bool) string {
	if up {
		return redirectSucceeded
	}
	return redirectFailed
}

// typeIs reports whether <request-type> or <response-type> has a value, in any of
// the spellings that the schema and the prose give it.
func typeIs(info *mcpttinfo.Document, element string, spellings ...string) bool {
	return slices.Contains(spellings, strings.ToLower(info.Text(element)))
}

// sipURI returns a URI from the network if it can be called and passed on, or else "".
func sipURI(text string) string {
	uri, err := sipmsg.ParseURI(text)
	if err != nil || !uri.IsSIP() || uri.User == "" || uri.Headers != "" || clip(text) != text {
		return ""
	}
	return strings.Clone(text)
}

// sender returns whom a MESSAGE is from. If it does not say, it is refused.
func sender(tx *sipstack.ServerTx, info *mcpttinfo.Document) (user string, ok bool) {
	return requiredURI(tx, mcpttinfo.CallingUser, info.Text(mcpttinfo.CallingUser))
}

func requiredURI(tx *sipstack.ServerTx, element, text string) (uri string, ok bool) {
	if uri = sipURI(text); uri == "" {
		tx.Respond(tx.Request.Refusal(400, element+" is missing or is not a SIP URI"))
	}
	return uri, uri != ""
}

// tell sends a user a MESSAGE by way of the server. what names it in the notice of
// a failure, and done, if set, learns whether it was taken.
func (c *Client) tell(user, what string, params mcpttinfo.Params, done func(taken bool)) {
	c.sendMessage(params, func(resp sipstack.Response) {
		if !resp.Success() {
			c.notify(what + " failed: " + describe(resp) + ".")
		}
		if done != nil {
			done(resp.Success())
		}
		c.update()
	}, listPart(user))
}

// redirect places the call that takes the place of old. The user did not choose
// its peer, so it has floor control unless the configuration says otherwise. It is
// an emergency call only if the emergency is the user's own.
func (c *Client) redirect(old *call, target string, wish call) {
	if old.openMicrophone() {
		if wish.fullDuplex = c.cfg.PTT.Redirect.FullDuplex; !wish.fullDuplex {
			c.notify("The call to " + target + " is not full duplex: press the button to talk.")
		}
	}
	wish.extra[mcpttinfo.RemotelyInitiated] = old.extra[mcpttinfo.RemotelyInitiated] // 11.1.1.2.1.1 steps 14A and 14C
	if old.kind == private {                                                         // a first-to-answer call has no choice of it
		wish.commencement = old.commencement
	}
	if _, err := c.callPrivate(target, wish); err != nil {
		c.notify("The call to " + target + " failed: " + err.Error() + ".")
		wish.outcome(false)
	}
}

// noteAnswer takes the final response to a private call's first INVITE, and
// reports whether the call is about to be forwarded.
func (k *call) noteAnswer(resp sipstack.Response) (forwarded bool) {
	if resp.Success() {
		k.c.fulfilled(k.peer)
		k.noteReplaces(resp)
	}
	return resp.Status >= 400 && k.awaitForwarding(resp)
}
