package redirect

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
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/ua"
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
	if i := slices.IndexFunc(list, func(b *callBack) bool { return ua.Same(b.User, user) }); i >= 0 {
		return list[i]
	}
	return nil
}

// dropCallBack reports whether the list had an entry of the user's.
func dropCallBack(list *[]*callBack, user string) bool {
	before := len(*list)
	*list = slices.DeleteFunc(*list, func(b *callBack) bool { return ua.Same(b.User, user) })
	return len(*list) < before
}

func (s *Service) callBackCommands() command.List {
	return command.List{{
		Name: "call ask-back", Args: "USER [URGENCY]", Topic: command.Redirection, Help: "ask a user to call back: low, normal or high",
		Run: func(r command.Request) error { return s.askCallBack(r.Arg(0), cmp.Or(r.Arg(1), "normal")) },
	}, {
		Name: "call cancel-back", Args: "USER", Topic: command.Redirection, Help: "withdraw that request",
		Run: func(r command.Request) error { return s.cancelCallBack(r.Arg(0)) },
	}, {
		Name: "call back", Args: "[USER]", Topic: command.Redirection, Help: "call back a user who asked for it, or the most urgent one",
		Run: func(r command.Request) error { return s.returnCall(r.Arg(0)) },
	}}
}

// askCallBack follows 11.1.5.2.1.
func (s *Service) askCallBack(name, urgency string) error {
	if !slices.Contains(urgencies, urgency) {
		return fmt.Errorf("%q is not an urgency: write low, normal or high", urgency)
	}
	b := &callBack{Urgency: urgency, Time: time.Now().UTC().Truncate(time.Second), State: confirmPending}
	return s.sendCallBack(name, b, "Asking %s to call back", mcpttinfo.Params{
		mcpttinfo.RequestType: callBackRequest, urgencyInd: urgency, timeOfRequest: b.Time.Format(requestTime),
	})
}

// cancelCallBack needs no entry, since the other user's outlives a restart of ours.
func (s *Service) cancelCallBack(name string) error {
	b := &callBack{Urgency: "normal", Time: time.Now().UTC().Truncate(time.Second), State: cancelPending}
	return s.sendCallBack(name, b, "Withdrawing the request that %s call back", mcpttinfo.Params{mcpttinfo.RequestType: callBackCancel})
}

func (s *Service) sendCallBack(name string, b *callBack, doing string, params mcpttinfo.Params) (err error) {
	if b.User, err = s.agent.UserNamed(name); err != nil {
		return err
	}
	if !s.agent.Authorised {
		return ua.ErrNoService
	}
	asked := &s.asked
	dropCallBack(asked, b.User)
	*asked = append((*asked)[max(0, len(*asked)+1-maxCallBacks):], b)
	s.agent.MessageUser(b.User, fmt.Sprintf(doing, b.User), params, func(taken bool) {
		if !taken && callBackOf(*asked, b.User) == b {
			dropCallBack(asked, b.User)
		}
	})
	return nil
}

func (s *Service) callBackMessage(tx *sipstack.ServerTx, body ua.Body) bool {
	var take func(user string, info *mcpttinfo.Document)
	switch info := body.Info; {
	case ua.HasValue(info, mcpttinfo.RequestType, callBackRequest, "private-call-back-request"):
		take = s.callBackAsked
	case ua.HasValue(info, mcpttinfo.RequestType, callBackCancel, "private-call-call-back-cancel-request"):
		take = s.callBackWithdrawn
	case ua.HasValue(info, mcpttinfo.ResponseType, callBackResponse, callBackCancelResponse):
		take = s.callBackAnswered
	default:
		return false
	}
	if user, ok := ua.Sender(tx, body.Info); ok {
		tx.Respond(tx.Request.Response(200))
		take(user, body.Info)
	}
	return true
}

// callBackAsked follows 11.1.5.2.2. When the list is full, its least urgent entry goes.
func (s *Service) callBackAsked(user string, info *mcpttinfo.Document) {
	b := &callBack{User: user, Urgency: "normal", Time: timeAsked(info.Text(timeOfRequest))}
	if i := slices.Index(urgencies, strings.ToLower(info.Text(urgencyInd))); i >= 0 {
		b.Urgency = urgencies[i]
	}
	owed := &s.owed
	dropCallBack(owed, user)
	*owed = append(*owed, b)
	slices.SortStableFunc(*owed, func(a, b *callBack) int {
		return cmp.Compare(slices.Index(urgencies, b.Urgency), slices.Index(urgencies, a.Urgency))
	})
	*owed = (*owed)[:min(len(*owed), maxCallBacks)]
	s.agent.Notify(user + " asks to be called back, with " + b.Urgency + " urgency.")
	if slices.Contains(*owed, b) { // or else it is not confirmed
		s.agent.MessageUser(user, "Confirming the request of "+user, mcpttinfo.Params{mcpttinfo.ResponseType: callBackResponse}, nil)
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

func (s *Service) callBackWithdrawn(user string, _ *mcpttinfo.Document) {
	if dropCallBack(&s.owed, user) {
		s.agent.Notify(user + " no longer asks to be called back.")
	}
	s.agent.MessageUser(user, "Confirming the request of "+user, mcpttinfo.Params{mcpttinfo.ResponseType: callBackCancelResponse}, nil)
}

func (s *Service) callBackAnswered(user string, info *mcpttinfo.Document) {
	b, cancelled := callBackOf(s.asked, user), ua.HasValue(info, mcpttinfo.ResponseType, callBackCancelResponse)
	switch {
	case b == nil:
	case b.State == confirmPending && !cancelled:
		b.State = callBackConfirmed
	case b.State == cancelPending && cancelled:
		dropCallBack(&s.asked, user)
	}
}

// returnCall follows 11.1.5.2.3.
func (s *Service) returnCall(name string) error {
	owed := s.owed
	if len(owed) == 0 {
		return errors.New("nobody has asked to be called back")
	}
	user, err := s.agent.UserNamed(cmp.Or(name, owed[0].User))
	if err != nil {
		return err
	}
	if callBackOf(owed, user) == nil {
		return errors.New(user + " has not asked to be called back")
	}
	_, err = s.calls.Originate(call.Request{Kind: leg.Private, Peer: user, Commencement: call.Manual})
	return err
}

// calledBack follows the answering of another user's private call.
func (s *Service) calledBack(user string) {
	if b := callBackOf(s.asked, user); b != nil && b.State == callBackConfirmed {
		dropCallBack(&s.asked, user)
	}
}

// Status gives the call-backs that are asked for.
func (s *Service) Status(report *status.PTT) {
	values := func(list []*callBack) []status.CallBack {
		copied := []status.CallBack{}
		for _, b := range list {
			copied = append(copied, *b)
		}
		return copied
	}
	report.Redirections = status.Redirections{CallBacks: values(s.owed), CallBacksAsked: values(s.asked)}
}
