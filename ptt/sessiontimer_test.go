package ptt_test

import (
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// 6.2.3.1.1 step 5.
func TestTheCalledClientRefreshes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Invitation(fire).Ring("Session-Expires: 4", "Min-SE: 2")
		r.HasHeaders(c.Answered(), "Session-Expires: 4;refresher=uas")
		r.HasHeaders(c.Next("INVITE"), "Session-Expires: 4;refresher=uac", "Min-SE: 2")
		c.Left() // since the refresh gets no answer
		r.AwaitNotice("the session has expired")
	})
}

func TestSessionThatTheServerDoesNotRefreshExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Originate("Session-Expires: 1800;refresher=uas")
		ok := r.Server.Ask(200, c.Dialog.Request("UPDATE").With(c.Contact(), "Supported: timer", "Session-Expires: 1;refresher=uac"))
		r.HasHeaders(ok, "Session-Expires: 1;refresher=uac", "Require: timer")
		c.Left()
		r.AwaitNotice("the session has expired")
		labtest.Equal(t, "the number of refreshes", len(r.Server.Received(func(m peer.Message) bool {
			return m.Method() == "INVITE" && m.Tag("To") != ""
		})), 0)
	})
}

// RFC 3261 14.
func TestCrossingReinvites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Originate()
		r.Do("call peril")
		upgrade := c.Next("INVITE")
		r.Server.Ask(491, c.Dialog.Request("INVITE").WithBody(c.SDP()))
		c.Refuse(upgrade, 491)
		c.OK(c.Next("INVITE"), c.SDP())
		c.ShowsPriority("imminent_peril")
	})
}
