package hosted_test

import (
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

// 17.2.2.1.2, 17.2.4.1 and 17.2.5.1.1.
func TestAdhocGroupCall(t *testing.T) {
	r := start(t)
	r.Fails("call rejoin", 1, "no ad hoc group call has been left")
	c := r.FromCarol("adhoc", "mcptt-calling-group-id="+hostedtest.Incident).Ring("Answer-Mode: Auto")
	c.Answered()
	shown := c.ShowsPriority("normal")
	labtest.Equal(t, "the call", shown.Type+" "+shown.Peer+" "+shown.Caller, "adhoc "+hostedtest.Incident+" "+carol)
	c.Talk(floor.NormalCall)
	r.Do("call end")
	c.Left()

	r.Do("call rejoin")
	c = c.Rejoins().Accept()
	c.Talk(floor.NormalCall)
	r.Fails("call rejoin", 1, "already in that call")

	r.LoseUplink()
	r.RegainUplink()
	last := c.Rejoins().Accept()
	c.Left()
	r.Do("call end incident7")
	last.Left()

	r.Do("call rejoin")
	over := last.Rejoins()
	over.Refuse(over.Invite, 404)
	labtest.Equal(t, "the number of calls", len(r.AwaitNotice("failed: 404").Calls), 0)
}
