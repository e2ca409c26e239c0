package hostedtest

import "mcpttgw/internal/testbed/lab/labtest"

// Incident is an ad hoc group.
const Incident = "sip:incident7@" + labtest.Domain

// Rejoins follows 17.2.5.1.1.
func (c *Call) Rejoins() *Call {
	c.t.Helper()
	again := c.Called()
	labtest.Equal(c.t, "the Request-URI", again.Invite.URI(), c.Identity)
	again.InvitesGroup("adhoc", Incident)
	return again
}
