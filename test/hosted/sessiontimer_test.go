package hosted_test

import (
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// RFC 4028 7.3 and 7.4.
func TestIntervalTooSmallAndRefresh(t *testing.T) {
	r := start(t, `ptt.session_expires = "1s"`)
	r.Do("call group")
	first := r.Called()
	r.HasHeaders(first.Invite, "Session-Expires: 1", "Min-SE")
	first.Refuse(first.Invite, 422, "Min-SE: 4")
	c := r.Called()
	labtest.Equal(t, "the Call-ID", c.Invite.CallID(), first.Invite.CallID())
	r.HasHeaders(c.Invite, "Session-Expires: 4", "Min-SE: 4", "CSeq: 2 INVITE")
	c.Accept("Require: timer", "Session-Expires: 4;refresher=uac")

	refresh := c.Next("INVITE")
	labtest.Equal(t, "the Request-URI", refresh.URI(), c.Identity)
	r.HasHeaders(refresh, "Session-Expires: 4;refresher=uac", "Min-SE: 4", "Supported: timer")
	labtest.Equal(t, "the SDP of a refresh", strings.TrimSpace(refresh.Part(peer.SDPType)), strings.TrimSpace(c.Invite.Part(peer.SDPType)))
	c.OK(refresh, c.SDP(), "Session-Expires: 4;refresher=uac")

	// The next finds that the server has lost the call (RFC 4028 10).
	c.Refuse(c.Next("INVITE"), 481)
	c.Left()
	labtest.Equal(t, "the Request-URI of the rejoin", r.Called().Invite.URI(), c.Identity)
}
