package gateway_test

import (
	"testing"
	"testing/synctest"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/relaytest"
)

func TestStatusFollowsSeveralTalkers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const carol = "sip:carol@" + labtest.Domain
		r := start(t)
		c := r.Outgoing(r.Alice).Connect()
		c.Signal(c.Callee, floor.Granted)
		c.AwaitFloor("taken", "alice")
		c.Signal(c.Callee, floor.Taken, floor.GrantedParty(carol), floor.GrantedUsers{relaytest.BobID, carol})
		c.AwaitFloor("taken", relaytest.BobID+", "+carol)
		c.Signal(c.Callee, floor.ReleaseMultiTalker, floor.UserID(relaytest.BobID))
		c.AwaitFloor("taken", carol)
		c.Signal(c.Callee, floor.Idle)
		c.AwaitFloor("idle", "")

		c.Signal(c.Caller, floor.Granted)
		labtest.Equal(t, "the floor after a client has granted it to itself", r.Status().Calls[0].Floor, "idle")
	})
}
