package sipua

import (
	"strings"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sys/loop"
)

// A sessionTimer keeps a session alive, and ends one that is not (RFC 4028).
type sessionTimer struct {
	interval, least time.Duration
	refresher       string // as a request of ours names it, once that is agreed
	next            *loop.Timer
}

// ask at first leaves it to the peer to say who refreshes (TS 24.379 10.1.1.2.1.1 step 9),
// and then keeps to that (RFC 4028 7.4).
func (t *sessionTimer) ask(req *sipmsg.Message) {
	req.Add("Session-Expires", sipmsg.FormatSeconds(max(t.interval, t.least))+t.refresher)
	if t.least > 0 {
		req.Add("Min-SE", sipmsg.FormatSeconds(t.least))
	}
}

// tooSmall reports whether a response calls for a longer interval, and takes that.
func (t *sessionTimer) tooSmall(resp *sipmsg.Message) bool {
	least, _ := sipmsg.Seconds(resp.Get("Min-SE"))
	if resp.Status != 422 || least <= t.interval {
		return false
	}
	t.interval, t.least = least, least
	return true
}

// grant answers the peer's request. We refresh (TS 24.379 6.2.3.1.1 step 5) unless it has
// said that it will.
func (t *sessionTimer) grant(s *Session, req, resp *sipmsg.Message) {
	interval, refresher := sessionExpires(req)
	least, _ := sipmsg.Seconds(req.Get("Min-SE"))
	if t.least = max(t.least, least); interval == 0 {
		interval = max(t.interval, t.least)
	}
	if refresher != "uac" {
		refresher = "uas"
	}
	resp.Add("Require", "timer")
	resp.Add("Session-Expires", sipmsg.FormatSeconds(interval)+";refresher="+refresher)
	t.granted(s, resp, "uas")
}

// granted starts the timer from a 2xx, in whose transaction we had role.
func (t *sessionTimer) granted(s *Session, resp *sipmsg.Message, role string) {
	interval, refresher := sessionExpires(resp)
	if interval > 0 {
		t.interval = interval
	}
	t.next.Stop()
	scope, expire := s.agent.opt.Scope, func() { s.Fail("the session has expired", true) }
	if refresher != "" && refresher != role {
		t.refresher = ";refresher=uas"
		t.next = scope.After(t.interval-min(32*time.Second, t.interval/3), expire)
		return
	}
	t.refresher = ";refresher=uac"
	t.next = scope.After(t.interval/2, func() {
		t.next = scope.After(t.interval/2, expire)
		s.Invite(Invitation{Body: func() []mimebody.Part { return []mimebody.Part{SDP(s.owner.Offer())} }})
	})
}

func sessionExpires(m *sipmsg.Message) (interval time.Duration, refresher string) {
	value, params := sipmsg.CutParams(m.Get("Session-Expires"))
	interval, _ = sipmsg.Seconds(value)
	refresher, _ = params.Get("refresher")
	return interval, strings.ToLower(refresher)
}
