package hosted_test

import (
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/peer"
)

// RFC 4028 7.3 and 7.4.
func TestIntervalTooSmallAndRefresh(t *testing.T) {
	r := start(t, `ptt.session_expires = "1s"`)
	r.do("call group")
	first := r.called()
	r.hasHeaders(first.invite, "Session-Expires: 1", "Min-SE")
	first.refuse(first.invite, 422, "Min-SE: 4")
	c := r.called()
	equal(t, "the Call-ID", c.invite.CallID(), first.invite.CallID())
	r.hasHeaders(c.invite, "Session-Expires: 4", "Min-SE: 4", "CSeq: 2 INVITE")
	c.accept("Require: timer", "Session-Expires: 4;refresher=uac")

	refresh := c.next("INVITE")
	equal(t, "the Request-URI", refresh.URI(), c.identity)
	r.hasHeaders(refresh, "Session-Expires: 4;refresher=uac", "Min-SE: 4", "Supported: timer")
	equal(t, "the SDP of a refresh", strings.TrimSpace(refresh.Part(peer.SDPType)), strings.TrimSpace(c.invite.Part(peer.SDPType)))
	c.ok(refresh, c.sdp(), "Session-Expires: 4;refresher=uac")

	// The next finds that the server has lost the call (RFC 4028 10).
	c.refuse(c.next("INVITE"), 481)
	c.left()
	equal(t, "the Request-URI of the rejoin", r.called().invite.URI(), c.identity)
}

// 6.2.3.1.1 step 5.
func TestTheCalledClientRefreshes(t *testing.T) {
	r := start(t)
	c := r.invitation(fire).ring("Session-Expires: 4", "Min-SE: 2")
	r.hasHeaders(c.answered(), "Session-Expires: 4;refresher=uas")
	r.hasHeaders(c.next("INVITE"), "Session-Expires: 4;refresher=uac", "Min-SE: 2")
	c.left() // since the refresh gets no answer
	r.awaitNotice("the session has expired")
}

func TestSessionThatTheServerDoesNotRefreshExpires(t *testing.T) {
	r := start(t)
	c := r.place("Session-Expires: 1800;refresher=uas")
	ok := r.server.Ask(200, c.dialog.Request("UPDATE").With(c.contact(), "Supported: timer", "Session-Expires: 1;refresher=uac"))
	r.hasHeaders(ok, "Session-Expires: 1;refresher=uac", "Require: timer")
	c.left()
	r.awaitNotice("the session has expired")
	equal(t, "the number of refreshes", len(r.server.Received(func(m peer.Message) bool {
		return m.Method() == "INVITE" && m.Tag("To") != ""
	})), 0)
}

// RFC 3261 14.
func TestCrossingReinvites(t *testing.T) {
	r := start(t)
	c := r.place()
	r.do("call peril")
	upgrade := c.next("INVITE")
	r.server.Ask(491, c.dialog.Request("INVITE").WithBody(c.sdp()))
	c.refuse(upgrade, 491)
	c.ok(c.next("INVITE"), c.sdp())
	c.showsPriority("imminent_peril")
}
