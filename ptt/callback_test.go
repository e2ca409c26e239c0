package ptt_test

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

// 11.1.5.2.2, 11.1.5.2.3.
func TestTheUserIsAskedToCallBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Fails("call back", 1, "nobody has asked")
		r.PassOn(400, "", "", hostedtest.CallBackRequest)
		for _, asks := range [][]string{
			{carol, hostedtest.CallBackRequest, "urgency-ind=low", "time-of-request=2026-03-01T08:00:00"},
			{dave, "request-type=private-call-back-request", "urgency-ind=high", "time-of-request=2026-03-01T11:00:00+02:00"},
			{hostedtest.Deputy, hostedtest.CallBackRequest, "urgency-ind=whenever", "time-of-request=noon"},
		} {
			r.PassOn(200, asks[0], "", asks[1:]...)
			r.HasInfo(r.MessageFor(asks[0], 200), hostedtest.CallBackTaken)
		}
		labtest.Equal(t, "an urgency that is not the standard's", r.Status().CallBacks[1].Urgency, "normal")
		r.PassOn(200, hostedtest.Deputy, "", "request-type=private-call-call-back-cancel-request")
		r.HasInfo(r.MessageFor(hostedtest.Deputy, 200), hostedtest.CallBackCancelled)
		want := []status.CallBack{
			{User: dave, Urgency: "high", Time: time.Date(2026, 3, 1, 9, 0, 0, 0, time.UTC)},
			{User: carol, Urgency: "low", Time: time.Date(2026, 3, 1, 8, 0, 0, 0, time.UTC)},
		}
		if got := r.Status().CallBacks; !slices.Equal(got, want) {
			t.Errorf("the requests are %+v, want %+v", got, want)
		}

		r.Fails("call back deputy", 1, "has not asked")
		r.Do("call back carol")
		c := r.CalledFor(carol)
		c.Refuse(c.Invite, 486)
		r.Do("call back")
		r.HasHeaders(r.CalledFor(dave).Accept().Invite, "Answer-Mode: Manual")
		r.Await("only the answered call to fulfil its request", func(p status.PTT) bool { return slices.Equal(p.CallBacks, want[1:]) })

		for n := range 32 { // which crowd out the least urgent
			user := fmt.Sprintf("sip:user%d@example.org", n)
			r.PassOn(200, user, "", hostedtest.CallBackRequest)
			r.MessageFor(user, 200)
		}
		owed := r.Status().CallBacks
		labtest.Equal(t, "the number of requests", len(owed), 32)
		labtest.Equal(t, "the last", owed[len(owed)-1].User, "sip:user31@example.org")
	})
}

// 11.1.5.2.1.
func TestCallBackRequestThatIsNeverTakenIsForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call ask-back dave")
		r.MessageFor(dave, 200)
		r.PassOn(200, dave, "", hostedtest.CallBackTaken)
		r.Do("call ask-back carol")
		labtest.Equal(t, "the number of requests", len(r.Status().CallBacksAsked), 2)
		labtest.Pass(time.Hour)
		if asked := r.Status().CallBacksAsked; len(asked) != 1 || asked[0].User != dave || asked[0].State != "confirmed" {
			t.Errorf("after an hour, the requests are %+v", asked)
		}
	})
}

// The other user's list outlives a restart of the gateway.
func TestCallBackRequestIsWithdrawnAfterARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call ask-back carol")
		r.MessageFor(carol, 200)
		r.restart()
		r.AwaitReady()
		r.Do("call cancel-back carol")
		r.HasInfo(r.MessageFor(carol, 200), hostedtest.CallBackCancel)
		labtest.Equal(t, "the state", r.Status().CallBacksAsked[0].State, "cancelling")
		r.PassOn(200, carol, "", hostedtest.CallBackCancelled)
		labtest.Equal(t, "the number of requests", len(r.Status().CallBacksAsked), 0)
	})
}

func TestCallInAPreEstablishedSessionIsACallBackToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished)
		session := r.AcceptPreEstablished()
		r.Do("call ask-back carol")
		r.MessageFor(carol, 200)
		r.PassOn(200, carol, "", hostedtest.CallBackTaken)
		labtest.Equal(t, "the number of requests", len(r.Status().CallBacksAsked), 1)
		session.Control(floor.Accepted, floor.Connect, hostedtest.SessionNamed(floor.SessionPrivate, "back"), floor.InvitingUser(carol))
		labtest.Equal(t, "the number of requests after the call", len(r.Status().CallBacksAsked), 0)
	})
}
