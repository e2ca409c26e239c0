package ptt

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipstack"
)

// This file has private call call-back (11.1.5).

const (
	callBackRequest        = "private-call-call-back-request"
	callBackResponse       = "private-call-call-back-response"
	callBackCancel         = "private-call-back-cancel-request"
	callBackCancelResponse = "private-call-call-back-cancel-response"

	urgencyInd    = "urgency-ind"
	timeOfRequest = "time-of-request"
	requestTime   = "2006-01-02T15:04:05" // F.1.3 gives it no zone; ours is UTC

	maxCallBacks = 32 // in each direction
)

// The states of a request of the user's (G.13).
const (
	confirmPending    = "asking"
	callBackConfirmed = "confirmed"
	cancelPending     = "cancelling"
)

// urgencies are the values of <urgency-ind>, rising.
var urgencies = []string{"low", "normal", "high"}

type callBack = status.CallBack

func callBackOf(list []*callBack, user string) *callBack {
	if i := slices.IndexFunc(list, func(b *callBack) bool { return same(b.User, user) }); i >= 0 {
		return list[i]
	}
	return nil
}

// dropCallBack reports whether the list had an entry of the user's.
func dropCallBack(list *[]*callBack, user string) bool {
	before := len(*list)
	*list = slices.DeleteFunc(*list, func(b *callBack) bool { return same(b.User, user) })
	return len(*list) < before
}

func (c *Client) callBackOrders() orders {
	return orders{
		"call ask-back":    func(o command.Request) error { return c.askCallBack(o.Arg(0), cmp.Or(o.Arg(1), "normal")) },
		"call cancel-back": func(o command.Request) error { return c.cancelCallBack(o.Arg(0)) },
		"call back":        func(o command.Request) error { return c.returnCall(o.Arg(0)) },
	}
}

// askCallBack follows 11.1.5.2.1.
func (c *Client) askCallBack(name, urgency string) error {
	if !slices.Contains(urgencies, urgency) {
		return fmt.Errorf("%q is not an urgency: write low, normal or high", urgency)
	}
	b := &callBack{Urgency: urgency, Time: time.Now().UTC().Truncate(time.Second), State: confirmPending}
	return c.sendCallBack(name, b, "Asking %s to call back", mcpttinfo.Params{
		mcpttinfo.RequestType: callBackRequest, urgencyInd: urgency, timeOfRequest: b.Time.Format(requestTime),
	})
}

// cancelCallBack needs no entry, since the other user's outlives a restart of ours.
func (c *Client) cancelCallBack(name string) error {
	b := &callBack{Urgency: "normal", Time: time.Now().UTC().Truncate(time.Second), State: cancelPending}
	return c.sendCallBack(name, b, "Withdrawing the request that %s call back", mcpttinfo.Params{mcpttinfo.RequestType: callBackCancel})
}

func (c *Client) sendCallBack(name string, b *callBack, doing string, params mcpttinfo.Params) (err error) {
	if b.User, err = c.userNamed(name); err != nil {
		return err
	}
	if !c.Authorised() {
		return errNoService
	}
	asked := &c.redirections.asked
	dropCallBack(asked, b.User)
	*asked = append((*asked)[max(0, len(*asked)+1-maxCallBacks):], b)
	c.tell(b.User, fmt.Sprintf(doing, b.User), params, func(taken bool) {
		if !taken && callBackOf(*asked, b.User) == b {
			dropCallBack(asked, b.User)
		}
	})
	return nil
}

func (c *Client) callBackMessage(tx *sipstack.ServerTx, body content) bool {
	var take func(user string, info *mcpttinfo.Document)
	switch info := body.info; {
	case typeIs(info, mcpttinfo.RequestType, callBackRequest, "private-call-back-request"):
		take = c.callBackAsked
	case typeIs(info, mcpttinfo.RequestType, callBackCancel, "private-call-call-back-cancel-request"):
		take = c.callBackWithdrawn
	case typeIs(info, mcpttinfo.ResponseType, callBackResponse, callBackCancelResponse):
		take = c.callBackAnswered
	default:
		return false
	}
	if user, ok := sender(tx, body.info); ok {
		tx.Respond(tx.Request.Response(200))
		take(user, body.info)
	}
	return true
}

// callBackAsked follows 11.1.5.2.2. When the list is full, its least urgent entry goes.
func (c *Client) callBackAsked(user string, info *mcpttinfo.Document) {
	b := &callBack{User: user, Urgency: "normal", Time: timeAsked(info.Text(timeOfRequest))}
	if i := slices.Index(urgencies, strings.ToLower(info.Text(urgencyInd))); i >= 0 {
		b.Urgency = urgencies[i]
	}
	owed := &c.redirections.owed
	dropCallBack(owed, user)
	*owed = append(*owed, b)
	slices.SortStableFunc(*owed, func(a, b *callBack) int {
		return cmp.Compare(slices.Index(urgencies, b.Urgency), slices.Index(urgencies, a.Urgency))
	})
	*owed = (*owed)[:min(len(*owed), maxCallBacks)]
	c.notify(user + " asks to be called back, with " + b.Urgency + " urgency.")
	if slices.Contains(*owed, b) { // or else it is not confirmed
		c.tell(user, "Confirming the request of "+user, mcpttinfo.Params{mcpttinfo.ResponseType: callBackResponse}, nil)
	}
}

// timeAsked reads a <time-of-request>. In want of one, it is now.
func timeAsked(text string) time.Time {
	for _, layout := range []string{requestTime, time.RFC3339} {
		if t, err := time.Parse(layout, text); err == nil && t.Year() > 0 && t.Year() < 9999 { // which JSON can hold in any zone
			return t.UTC()
		}
	}
	return time.Now().UTC()
}

func (c *Client) callBackWithdrawn(user string, _ *mcpttinfo.Document) {
	if dropCallBack(&c.redirections.owed, user) {
		c.notify(user + " no longer asks to be called back.")
	}
	c.tell(user, "Confirming the request of "+user, mcpttinfo.Params{mcpttinfo.ResponseType: callBackCancelResponse}, nil)
}

func (c *Client) callBackAnswered(user string, info *mcpttinfo.Document) {
	b, cancelled := callBackOf(c.redirections.asked, user), typeIs(info, mcpttinfo.ResponseType, callBackCancelResponse)
	switch {
	case b == nil:
	case b.State == confirmPending && !cancelled:
		b.State = callBackConfirmed
	case b.State == cancelPending && cancelled:
		dropCallBack(&c.redirections.asked, user)
	}
}

// returnCall follows 11.1.5.2.3.
func (c *Client) returnCall(name string) error {
	owed := c.redirections.owed
	if len(owed) == 0 {
		return errors.New("nobody has asked to be called back")
	}
	user, err := c.userNamed(cmp.Or(name, owed[0].User))
	if err != nil {
		return err
	}
	if callBackOf(owed, user) == nil {
		return errors.New(user + " has not asked to be called back")
	}
	_, err = c.callPrivate(user, call{commencement: commenceManual})
	return err
}

// fulfilled follows a user's answer to any private call.
func (c *Client) fulfilled(user string) { dropCallBack(&c.redirections.owed, user) }

// calledBack follows the answering of a call.
func (c *Client) calledBack(k *call) {
	if b := callBackOf(c.redirections.asked, k.peer); b != nil && b.State == callBackConfirmed {
		dropCallBack(&c.redirections.asked, k.peer)
	}
}

func (c *Client) redirectionStatus() status.Redirections {
	values := func(list []*callBack) []status.CallBack {
		copied := []status.CallBack{}
		for _, b := range list {
			copied = append(copied, *b)
		}
		return copied
	}
	return status.Redirections{CallBacks: values(c.redirections.owed), CallBacksAsked: values(c.redirections.asked)}
}
