package redirect_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt/internal/forwarding"
	"mcpttgw/ptt/internal/redirect"
	"mcpttgw/ptt/internal/ua/uatest"
)

const cat = "sip:cat@" + labtest.Domain

func newRig(t *testing.T) *uatest.CallRig {
	t.Helper()
	r := uatest.NewCallRig(t)
	r.Services = append(r.Services, redirect.New(r.Agent, r.Calls))
	return r
}

func forward(by, target string) mcpttinfo.Params {
	return mcpttinfo.Params{
		mcpttinfo.RequestType: "forward-private-call-request", mcpttinfo.CallingUser: by, forwarding.Target: target,
		forwarding.Reason: "immediate",
	}
}

func TestForwardingMayComeBeforeOrAfterTheRefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, refusedFirst := range []bool{false, true} {
			r := newRig(t)
			if l := r.Dial("call private ann manual"); refusedFirst {
				l.Respond(480, uatest.Warning(string(warning.Forwarded)))
			}
			r.Message(200, forward(uatest.Ann, uatest.Ben))
			labtest.Equal(t, "the calls", r.Peers(), "ben")
			l := r.Leg(uatest.Ben)
			l.Says(mcpttinfo.Params{forwarding.Number: "1"})
			labtest.Equal(t, "the commencement", l.Header("Answer-Mode"), "Manual")
			r.Server.TakeNone("MESSAGE")
			l.Respond(200)
			r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{"forwarding-call-outcome": "success"})
			r.Played()
		}
	})
}

func TestCallThatTheUserIsNotMakingIsNotForwarded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Dial("call private ann").Respond(200)
		r.Dial("call private cat").Respond(486)
		r.Sleep(8 * time.Second)
		for _, by := range []string{uatest.Ann, cat} {
			r.Message(200, forward(by, uatest.Ben))
			r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{"forwarding-call-outcome": "fail"})
		}
		labtest.Equal(t, "the calls", r.Peers(), "ann")
	})
}

func TestForwardingToAGroupFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Command("call private ann")
		r.Message(200, forward(uatest.Ann, uatest.Fire))
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{"forwarding-call-outcome": "fail"})
		labtest.Equal(t, "the calls", r.Peers(), "")
	})
}

func TestForwardingThatNamesNobodyIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Command("call private ann")
		r.Message(400, forward("", uatest.Ben))
		r.Message(400, forward(uatest.Ann, "tel:112"))
		labtest.Equal(t, "the calls", r.Peers(), "ann")
	})
}

func TestOnlySixteenRefusalsAwaitTheirForwarding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for i := range 17 {
			r.Server.TakeNone("MESSAGE")
			r.Dial(fmt.Sprint("call private user", i)).Respond(480, uatest.Warning(string(warning.Forwarded)))
		}
		labtest.Contains(t, "the first to be given up", r.Server.TakeOne("MESSAGE").Body, "sip:user0@", "fail")
		r.Sleep(8 * time.Second)
		labtest.Equal(t, "the others, in time", len(r.Server.TakeAll("MESSAGE")), 16)
	})
}

func TestCallRingsOnUntilTheServerTakesItsForwarding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Refuses("call forward ben", "no private call is ringing")
		l := r.Invite(uatest.PrivateCall(uatest.Ann), "Answer-Mode: Manual")
		r.Refuses("call forward ann", "third user")
		r.Command("call forward ben")
		r.Reply(403, r.Server.TakeOne("MESSAGE"))
		labtest.Equal(t, "the call after a refusal", l.Asked(), "ring 180")
		r.Command("call forward-alias driver")
		r.Reply(200, r.Server.TakeOne("MESSAGE"))
		labtest.Equal(t, "the call", l.Asked(), "decline 480 175 call is forwarded")
	})
}
