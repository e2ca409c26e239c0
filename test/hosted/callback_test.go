package hosted_test

import (
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

// 11.1.5.2.1, 11.1.5.2.3.
func TestTheUserAsksToBeCalledBack(t *testing.T) {
	r := start(t)
	stateIs := func(want string) {
		t.Helper()
		r.Await("the request to be "+want, func(p status.PTT) bool {
			return want == "gone" && len(p.CallBacksAsked) == 0 || len(p.CallBacksAsked) == 1 && p.CallBacksAsked[0].State == want
		})
	}
	r.Fails("call ask-back carol soon", 1, "low, normal or high")
	r.Do("call ask-back carol")
	r.MessageFor(carol, 403, hostedtest.Warning("151 user not authorised to make a private call call-back request"))
	r.AwaitNotice("151 user not authorised")
	stateIs("gone")

	r.Do("call ask-back carol high")
	m, asked := r.MessageFor(carol, 200), r.status().CallBacksAsked[0]
	r.HasInfo(m, hostedtest.CallBackRequest, "time-of-request="+asked.Time.Format("2006-01-02T15:04:05"), "urgency-ind=high")
	r.PassOn(200, dave, "", hostedtest.CallBackTaken)
	r.PassOn(200, carol, "", hostedtest.CallBackCancelled)
	stateIs("asking")
	r.PassOn(200, carol, "", hostedtest.CallBackTaken)
	stateIs("confirmed")

	r.Do("call cancel-back carol")
	r.HasInfo(r.MessageFor(carol, 200), hostedtest.CallBackCancel)
	stateIs("cancelling")
	r.PassOn(200, carol, "", hostedtest.CallBackCancelled)
	stateIs("gone")

	r.Do("call ask-back carol")
	labtest.Contains(t, "the request", r.MessageFor(carol, 200).Body, "<urgency-ind>normal<")
	r.PassOn(200, carol, "", hostedtest.CallBackTaken)
	c := r.RungByCarol()
	stateIs("confirmed")
	r.Do("call answer")
	c.Answered()
	stateIs("gone")
}
