package redirect_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt/internal/ua/uatest"
)

func callBack(user, urgency string) mcpttinfo.Params {
	return mcpttinfo.Params{mcpttinfo.RequestType: "private-call-call-back-request", mcpttinfo.CallingUser: user, "urgency-ind": urgency}
}

func TestMostUrgentUserIsCalledBackAndOwedUntilTheyAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Refuses("call back", "nobody has asked")
		r.Message(200, callBack(uatest.Ann, "low"))
		r.Message(200, callBack(uatest.Ben, "HIGH"))
		r.Refuses("call back cat", "has not asked")
		r.Dial("call back").Respond(480)
		r.Command("call back")
		r.Leg(uatest.Ben).Respond(200)
		r.Command("call back")
		labtest.Equal(t, "the calls", r.Peers(), "ben ann")
	})
}

func TestFullListOfCallBacksTakesOnlyAMoreUrgentOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for i := range 33 {
			r.Message(200, callBack(fmt.Sprintf("sip:user%d@example.org", i), "normal"))
		}
		labtest.Equal(t, "the number that are confirmed", len(r.Server.TakeAll("MESSAGE")), 32)
		r.Message(200, callBack(uatest.Ann, "high"))
		owed := r.Status().CallBacks
		labtest.Equal(t, "the number that are owed", len(owed), 32)
		labtest.Equal(t, "the first", owed[0].User, uatest.Ann)
	})
}

func TestRequestIsKeptFromItsConfirmationUntilTheCallBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Refuses("call ask-back ann soon", "not an urgency")
		r.Command("call ask-back ann")
		r.Message(200, mcpttinfo.Params{mcpttinfo.ResponseType: "private-call-call-back-cancel-response", mcpttinfo.CallingUser: uatest.Ann})
		labtest.Equal(t, "the state after the wrong response", r.Status().CallBacksAsked[0].State, "asking")
		r.Message(200, mcpttinfo.Params{mcpttinfo.ResponseType: "private-call-call-back-response", mcpttinfo.CallingUser: uatest.Ann})
		labtest.Equal(t, "the state", r.Status().CallBacksAsked[0].State, "confirmed")
		r.Invite(uatest.PrivateCall(uatest.Ann))
		labtest.Equal(t, "the number of requests", len(r.Status().CallBacksAsked), 0)
	})
}

func TestTimeOfRequestThatCannotBeShownIsThePresent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for text, want := range map[string]time.Time{
			"2026-01-02T04:04:05+01:00": time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC),
			"9999-12-31T23:59:59":       time.Now().UTC(),
			"noon":                      time.Now().UTC(),
		} {
			params := callBack(uatest.Ann, "low")
			params["time-of-request"] = text
			r.Message(200, params)
			labtest.Equal(t, text, r.Status().CallBacks[0].Time, want)
		}
	})
}
