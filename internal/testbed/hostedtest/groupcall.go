package hostedtest

import (
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// InvitesGroup checks the steps that 10.1.1.2.1.1 and 10.1.2.2.1.1 share.
func (c *Call) InvitesGroup(kind, group string, indicators ...string) {
	c.t.Helper()
	c.HasHeaders(c.Invite, "P-Preferred-Service: "+ICSI, "Supported: timer", "P-Preferred-Identity: <"+labtest.PublicID+">",
		"Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "Accept-Contact: *;"+ICSITag+";require;explicit")
	labtest.Contains(c.t, "the Contact", c.Invite.Header("Contact"), ";+g.3gpp.mcptt", ";"+ICSITag)
	labtest.Contains(c.t, "the offer", c.Invite.Part(peer.SDPType), "i=speech", "AMR-WB/16000", " udp MCPTT")
	c.HasInfo(c.Invite, GroupParams(kind, group, indicators...)...)
}

// GroupParams returns what HasInfo should find in the INVITE of a group call.
func GroupParams(kind, group string, indicators ...string) []string {
	return append(append([]string{"session-type=" + kind, "mcptt-request-uri=" + group}, indicators...), ClientID)
}
