package hosted_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"mcpttgw/internal/report/status"
)

const (
	callBackRequest   = "request-type=private-call-call-back-request"
	callBackCancel    = "request-type=private-call-back-cancel-request"
	callBackTaken     = "response-type=private-call-call-back-response"
	callBackCancelled = "response-type=private-call-call-back-cancel-response"
)

// 11.1.5.2.1, 11.1.5.2.3.
func TestTheUserAsksToBeCalledBack(t *testing.T) {
	r := start(t)
	stateIs := func(want string) {
		t.Helper()
		r.await("the request to be "+want, func(p status.PTT) bool {
			return want == "gone" && len(p.CallBacksAsked) == 0 || len(p.CallBacksAsked) == 1 && p.CallBacksAsked[0].State == want
		})
	}
	r.fails("call ask-back carol soon", 1, "low, normal or high")
	r.do("call ask-back carol")
	r.messageFor(carol, 403, warning("151 user not authorised to make a private call call-back request"))
	r.awaitNotice("151 user not authorised")
	stateIs("gone")

	r.do("call ask-back carol high")
	m, asked := r.messageFor(carol, 200), r.status().CallBacksAsked[0]
	r.hasInfo(m, callBackRequest, "time-of-request="+asked.Time.Format("2006-01-02T15:04:05"), "urgency-ind=high")
	r.passOn(200, dave, "", callBackTaken)
	r.passOn(200, carol, "", callBackCancelled)
	stateIs("asking")
	r.passOn(200, carol, "", callBackTaken)
	stateIs("confirmed")

	r.do("call cancel-back carol")
	r.hasInfo(r.messageFor(carol, 200), callBackCancel)
	stateIs("cancelling")
	r.passOn(200, carol, "", callBackCancelled)
	stateIs("gone")

	r.do("call ask-back carol")
	contains(t, "the request", r.messageFor(carol, 200).Body, "<urgency-ind>normal<")
	r.passOn(200, carol, "", callBackTaken)
	c := r.rungByCarol()
	stateIs("confirmed")
	r.do("call answer")
	c.answered()
	stateIs("gone")
}

// 11.1.5.2.2, 11.1.5.2.3.
func TestTheUserIsAskedToCallBack(t *testing.T) {
	r := start(t)
	r.fails("call back", 1, "nobody has asked")
	r.passOn(400, "", "", callBackRequest)
	for _, asks := range [][]string{
		{carol, callBackRequest, "urgency-ind=low", "time-of-request=2026-03-01T08:00:00"},
		{dave, "request-type=private-call-back-request", "urgency-ind=high", "time-of-request=2026-03-01T11:00:00+02:00"},
		{deputy, callBackRequest, "urgency-ind=whenever", "time-of-request=noon"},
	} {
		r.passOn(200, asks[0], "", asks[1:]...)
		r.hasInfo(r.messageFor(asks[0], 200), callBackTaken)
	}
	equal(t, "an urgency that is not the standard's", r.status().CallBacks[1].Urgency, "normal")
	r.passOn(200, deputy, "", "request-type=private-call-call-back-cancel-request")
	r.hasInfo(r.messageFor(deputy, 200), callBackCancelled)
	want := []status.CallBack{
		{User: dave, Urgency: "high", Time: time.Date(2026, 3, 1, 9, 0, 0, 0, time.UTC)},
		{User: carol, Urgency: "low", Time: time.Date(2026, 3, 1, 8, 0, 0, 0, time.UTC)},
	}
	if got := r.status().CallBacks; !slices.Equal(got, want) {
		t.Errorf("the requests are %+v, want %+v", got, want)
	}

	r.fails("call back deputy", 1, "has not asked")
	r.do("call back carol")
	c := r.calledFor(carol)
	c.refuse(c.invite, 486)
	r.do("call back")
	r.hasHeaders(r.calledFor(dave).accept().invite, "Answer-Mode: Manual")
	r.await("only the answered call to fulfil its request", func(p status.PTT) bool { return slices.Equal(p.CallBacks, want[1:]) })

	for n := range 32 { // which crowd out the least urgent
		user := fmt.Sprintf("sip:user%d@example.org", n)
		r.passOn(200, user, "", callBackRequest)
		r.messageFor(user, 200)
	}
	owed := r.status().CallBacks
	equal(t, "the number of requests", len(owed), 32)
	equal(t, "the last", owed[len(owed)-1].User, "sip:user31@example.org")
}
