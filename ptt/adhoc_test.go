package ptt_test

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestAdhocGroupEmergency(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.FromCarol("adhoc", "mcptt-calling-group-id="+hostedtest.Incident).Ring("Answer-Mode: Manual")
		r.Server.Expect(183, c.Invite)
		r.Do("call answer")
		c.Answered()
		c.HangUp()

		for _, indicator := range []string{"emergency-ind", "adhoc-emergency-ind"} {
			c = r.FromCarol("adhoc", "mcptt-calling-group-id="+hostedtest.Incident, indicator+"=true").Ring("Answer-Mode: Manual")
			c.Answered()
			c.Talk(floor.EmergencyCall)
			c.Reinvite(indicator + "=false")
			c.ShowsPriority("normal")
			c.HangUp()
		}
		r.Server.Ask(488, r.FromCarol("adhoc", "mcptt-calling-group-id="+hostedtest.Incident).WithoutFloor().Invite)
	})
}

// 17.2.5.1.1.
func TestAdhocCallThatWasLeftIsRejoinedOnlyWhenAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.FromCarol("adhoc", "mcptt-calling-group-id="+hostedtest.Incident).Ring("Answer-Mode: Auto")
		c.Answered()
		r.Do("call end")
		c.Left()
		r.LoseUplink()
		r.RegainUplink()
		labtest.Pass(time.Hour)
		labtest.Equal(t, "the number of INVITEs", len(r.sent(peer.IsMethod("INVITE"))), 0)
		labtest.Equal(t, "what can be rejoined", r.Status().Rejoinable, hostedtest.Incident)
		r.Do("call rejoin")
		c.Rejoins().Accept().Talk(floor.NormalCall)
	})
}

func TestAlertAreaCountsBeforeNewsOfAnAdhocGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Server.Ask(200, r.Request("MESSAGE").WithBody(
			hostedtest.Extended(hostedtest.Info(), "emergency-alert-area-ind=true", "adhoc-emergency-ind=false")))
		r.Alerted(fire, "true")
	})
}
