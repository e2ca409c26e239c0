package sim

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// This file has what happens within a participant's dialog: re-INVITEs each way,
// and the session timer of RFC 4028.

const (
	sessionInterval = 30 * time.Minute // that the system asks for

	statusIntervalTooSmall = 422
	statusRequestPending   = 491
)

var supportsTimer = agent.Header{Name: "Supported", Value: "timer"}

// renegotiate follows a client to new addresses, and takes an upgrade or its
// cancelling. The system's own addresses stay.
func (s *System) renegotiate(l *link, r *agent.Request) *agent.StatusError {
	if why := s.checkInterval(r); why != nil {
		return why
	}
	if r.Method == sip.UPDATE && len(r.Body()) == 0 {
		r.Reply(sip.StatusOK, append(s.grantInterval(l, r), l.contact)...)
		return nil
	}
	if l.offering {
		return refusal(statusRequestPending, "")
	}
	offer, err := agent.Session(r)
	if err != nil {
		return refusal(sip.StatusNotAcceptableHere, err.Error())
	}
	if !offer.Choose(l.session.Codec) {
		return otherCodec()
	}
	parts, _ := agent.Parts(r) // Session has read them
	info, err := parts.Info()
	if err != nil && !errors.Is(err, body.ErrMissing) {
		return refusal(sip.StatusBadRequest, err.Error())
	}
	if why := checkIndicators(info); why != nil {
		return why
	}
	l.leg.SetPeer(offer)
	p := l.party
	switch {
	case p == nil: // a pre-established session between calls
	case s.transient[p.call.identity] == nil:
		s.declare(p.call.group, p.user, info)
	default:
		if why := s.declareWithin(p.call, p.user, info); why != nil {
			return why
		}
	}
	l.session.ImplicitRequest = p != nil && (info.Emergency == body.True || info.ImminentPeril == body.True) // 6.4
	l.session.Queueing, l.session.Granted, l.session.AudioSSRC = true, false, 0
	l.session.Floor = l.leg.Local().Floor
	l.session.Version++
	l.session = l.session.Answering(offer)
	s.accept(l, r, nil)
	if l.session.ImplicitRequest {
		s.act(p.call, p.call.floor.Receive(p.user.id, floor.New(floor.Request), time.Now()))
	}
	return nil
}

// reinvite offers p its session again, with more parts, when its turn comes.
func (s *System) reinvite(p *participant, more ...body.Part) { s.reoffer(p.link, more) }

func (s *System) reoffer(l *link, more []body.Part) {
	s.inTurn(&l.invites, func() {
		for s.offerAgain(l, more) {
			select {
			case <-time.After(rand.N(4 * sip.T1)): // RFC 3261 14.1
			case <-s.ctx.Done():
			}
		}
	})
}

// nextOffer returns the SDP for a re-INVITE of the system's.
func (l *link) nextOffer() body.Part {
	l.session.ImplicitRequest, l.session.Granted, l.session.AudioSSRC = false, false, 0
	l.session.Version++
	return l.session.Part()
}

// offerAgain reports whether its re-INVITE has crossed one of the participant's.
func (s *System) offerAgain(l *link, more []body.Part) (crossed bool) {
	var parts body.Parts
	headers := []agent.Header{l.contact, allow, supportsTimer}
	s.locked(func() {
		if l.offering = l.up; l.offering {
			parts = append(body.Parts{l.nextOffer()}, more...)
			if l.interval > 0 {
				headers = append(headers, sessionExpires(l.interval, map[bool]string{true: "uac", false: "uas"}[l.refreshes]))
			}
		}
	})
	if parts == nil {
		return false
	}
	res, err := l.dialog.Send(s.ctx, sip.INVITE, parts, headers...)
	s.locked(func() {
		l.offering = false
		switch {
		case !l.up:
		case err == nil:
			if answer, err := agent.Session(res); err == nil {
				l.leg.SetPeer(answer)
			}
			s.takeInterval(l, res)
		case res == nil || res.StatusCode == sip.StatusCallTransactionDoesNotExists:
			s.drop(l, "a re-INVITE failed", true)
		default:
			crossed = res.StatusCode == statusRequestPending
		}
	})
	return crossed
}

// A turn is closed when the latest job of a queue is done.
type turn chan struct{}

// inTurn runs a job without the mutex, after those before it in its queue.
func (s *System) inTurn(latest *turn, job func()) {
	before, done := *latest, make(turn)
	*latest = done
	s.work.Go(func() {
		defer close(done)
		if before != nil {
			<-before
		}
		job()
	})
}

func sessionExpires(interval time.Duration, refresher string) agent.Header {
	return agent.Header{Name: "Session-Expires", Value: fmt.Sprintf("%d;refresher=%s", interval/time.Second, refresher)}
}

func intervalIn(m sip.Message) (interval time.Duration, refresher string) {
	seconds, _ := agent.ParseSeconds(agent.Token(m, "Session-Expires"))
	_, refresher, _ = strings.Cut(strings.ToLower(agent.Value(m, "Session-Expires")), "refresher=")
	refresher, _, _ = strings.Cut(refresher, ";")
	return time.Duration(seconds) * time.Second, strings.TrimSpace(refresher)
}

func (s *System) checkInterval(r *agent.Request) *agent.StatusError {
	if interval, _ := intervalIn(r); interval > 0 && interval < s.config.MinSE {
		return refusal(statusIntervalTooSmall, "", agent.Seconds("Min-SE", uint32(s.config.MinSE/time.Second)))
	}
	return nil
}

// grantInterval starts the timer that a request asks for, and returns the headers
// of its 2xx. The client refreshes if it can (6.3.3.2.3.2).
func (s *System) grantInterval(l *link, r *agent.Request) []agent.Header {
	interval, refresher := intervalIn(r)
	able := strings.Contains(strings.Join(agent.Values(r, "Supported"), ","), "timer")
	if refresher != "uas" && able {
		refresher = "uac"
	} else {
		refresher = "uas"
	}
	switch s.setInterval(l, interval, refresher == "uas"); {
	case interval == 0:
		return nil
	case able:
		return []agent.Header{sessionExpires(interval, refresher), {Name: "Require", Value: "timer"}}
	}
	return []agent.Header{sessionExpires(interval, refresher)}
}

// takeInterval starts the timer that a participant's 2xx has granted.
func (s *System) takeInterval(l *link, res *sip.Response) {
	interval, refresher := intervalIn(res)
	s.setInterval(l, interval, refresher == "uac")
}

// setInterval with 0 stops the timer.
func (s *System) setInterval(l *link, interval time.Duration, refreshes bool) {
	if l.timer != nil {
		l.timer.Stop()
	}
	l.interval, l.refreshes, l.timer = interval, refreshes, nil
	if interval == 0 {
		return
	}
	wait, due := interval-min(32*time.Second, interval/3), func() { s.drop(l, "the session expired", true) }
	if refreshes {
		wait, due = interval/2, func() { s.reoffer(l, nil) }
	}
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		s.locked(func() {
			if l.timer == timer {
				due()
			}
		})
	})
	l.timer = timer
}
