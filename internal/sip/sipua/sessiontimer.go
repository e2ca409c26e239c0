package sipua

import (
	"strings"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// A sessionTimer keeps a session alive, and ends one that is not (RFC 4028).
type sessionTimer struct {
	interval, least time.Duration
	refresher       string // as a request of ours names it, once that is agreed
	byUpdate        bool   // the peer allows UPDATE
	next, expiry    *loop.Timer
	expires         time.Time
}

func (t *sessionTimer) stop() {
	t.next.Stop()
	t.expiry.Stop()
}

// noteAllow learns from any message of the peer's whether it takes UPDATE.
func (t *sessionTimer) noteAllow(m *sipmsg.Message) {
	if m.Has("Allow") {
		t.byUpdate = m.Lists("Allow", sipmsg.UPDATE)
	}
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
	t.stop()
	scope, expire := s.agent.opt.Scope, func() { s.Fail("the session has expired", true) }
	if refresher != "" && refresher != role {
		t.refresher = ";refresher=uas"
		t.expiry = scope.After(t.interval-min(32*time.Second, t.interval/3), expire)
		return
	}
	t.refresher, t.expires = ";refresher=uac", time.Now().Add(t.interval)
	t.next = scope.After(t.interval/2, s.refresh)
	if interval > 0 { // with none, the refreshes only find out whether the peer still has the call (7.2)
		t.expiry = scope.After(t.interval, expire)
	}
}

// refresh prefers UPDATE, which needs no offer (7.4).
func (s *Session) refresh() {
	if !s.timer.byUpdate {
		s.refreshByInvite()
		return
	}
	req := s.dialog.request(sipmsg.UPDATE)
	s.addCapabilities(req)
	s.timer.ask(req)
	s.agent.Send(s.dialog.Sequence, req, func(resp sipstack.Response) {
		s.failIfGone(resp)
		switch {
		case s.closed:
		case resp.Success():
			s.dialog.retarget(resp.Message)
			s.timer.granted(s, resp.Message, "uac")
		case s.timer.tooSmall(resp.Message):
			s.refresh()
		default:
			s.timer.byUpdate = resp.Status != 405 && resp.Status != 501
			s.refreshByInvite()
		}
	})
}

func (s *Session) refreshByInvite() {
	s.Invite(Invitation{
		Body: func() []mimebody.Part { return []mimebody.Part{SDP(s.owner.Offer())} },
		Done: func(resp sipstack.Response, _ error) {
			if !resp.Success() {
				s.timer.retry(s)
			}
		},
	})
}

// retry follows a refresh that has failed. It tries again when half of the time that is
// left has passed.
func (t *sessionTimer) retry(s *Session) {
	wait := t.interval / 2
	if t.expiry.Pending() {
		wait = time.Until(t.expires) / 2
	}
	if !t.next.Pending() {
		t.next = s.agent.opt.Scope.After(max(wait, 8*s.agent.T1), s.refresh)
	}
}

func sessionExpires(m *sipmsg.Message) (interval time.Duration, refresher string) {
	value, params := sipmsg.CutParams(m.Get("Session-Expires"))
	interval, _ = sipmsg.Seconds(value)
	refresher, _ = params.Get("refresher")
	return interval, strings.ToLower(refresher)
}
