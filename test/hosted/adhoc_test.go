package hosted_test

import (
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/lab/labtest"
)

const incident = "sip:incident7@" + labtest.Domain // an ad hoc group

// rejoins follows 17.2.5.1.1.
func (c *call) rejoins() *call {
	c.t.Helper()
	again := c.called()
	equal(c.t, "the Request-URI", again.invite.URI(), c.identity)
	again.originates("adhoc", incident)
	return again
}

// 17.2.2.1.2, 17.2.4.1 and 17.2.5.1.1.
func TestAdhocGroupCall(t *testing.T) {
	r := start(t)
	r.fails("call rejoin", 1, "no ad hoc group call has been left")
	c := r.fromCarol("adhoc", "mcptt-calling-group-id="+incident).ring("Answer-Mode: Auto")
	c.answered()
	shown := c.showsPriority("normal")
	equal(t, "the call", shown.Type+" "+shown.Peer+" "+shown.Caller, "adhoc "+incident+" "+carol)
	c.talk(floor.NormalCall)
	r.do("call end")
	c.left()

	r.do("call rejoin")
	c = c.rejoins().accept()
	c.talk(floor.NormalCall)
	r.fails("call rejoin", 1, "already in that call")

	r.loseUplink()
	r.regainUplink()
	last := c.rejoins().accept()
	c.left()
	r.do("call end incident7")
	last.left()

	r.do("call rejoin")
	over := last.rejoins()
	over.refuse(over.invite, 404)
	equal(t, "the number of calls", len(r.awaitNotice("failed: 404").Calls), 0)
}

func TestAdhocGroupEmergency(t *testing.T) {
	r := start(t)
	c := r.fromCarol("adhoc", "mcptt-calling-group-id="+incident).ring("Answer-Mode: Manual")
	r.server.Expect(183, c.invite)
	r.do("call answer")
	c.answered()
	c.hangUp()

	for _, indicator := range []string{"emergency-ind", "adhoc-emergency-ind"} {
		c = r.fromCarol("adhoc", "mcptt-calling-group-id="+incident, indicator+"=true").ring("Answer-Mode: Manual")
		c.answered()
		c.talk(floor.EmergencyCall)
		c.reinvite(indicator + "=false")
		c.showsPriority("normal")
		c.hangUp()
	}
	r.server.Ask(488, r.fromCarol("adhoc", "mcptt-calling-group-id="+incident).withoutFloor().invite)
}
