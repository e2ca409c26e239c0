package sim

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/floor"
	"mcpttgw/internal/sim/agent"
	"mcpttgw/internal/sim/body"
)

// This file has what happens within a participant's dialog: re-INVITEs each way,
// and the session timer of RFC 4028.

const (
	sessionInterval = 30 * time.Minute // that the system asks for

	statusIntervalTooSmall = 422
	statusRequestPending   = 491
)

var supportsTimer = agent.Header{Name: "Supported", Value: "timer"}

// renegotiate follows a participant to new addresses, and takes an upgrade or its
// cancelling. The system's own addresses stay.
func (s *System) renegotiate(p *participant, r *agent.Request) *agent.StatusError {
	if why := s.checkInterval(r); why != nil {
		return why
	}
	if r.Method == sip.UPDATE && len(r.Body()) == 0 {
		r.Reply(sip.StatusOK, append(s.grantInterval(p, r), p.contact)...)
		return nil
	}
	if p.offering {
		return refusal(statusRequestPending, "")
	}
	offer, err := agent.Session(r)
	if err != nil {
		return refusal(sip.StatusNotAcceptableHere, err.Error())
	}
	c := p.call
	if !offer.Choose(c.codec) {
		return refusal(sip.StatusNotAcceptableHere, "the offer lacks the codec of the call, and nothing is transcoded")
	}
	parts, _ := agent.Parts(r) // Session has read them
	info, err := parts.Info()
	if err != nil && !errors.Is(err, body.ErrMissing) {
		return refusal(sip.StatusBadRequest, err.Error())
	}
	if why := checkIndicators(info); why != nil {
		return why
	}
	p.leg.SetPeer(offer)
	s.declare(c.group, p.user, info)
	p.session.ImplicitRequest = info.Emergency == body.True || info.ImminentPeril == body.True // 6.4
	p.session.Queueing, p.session.Granted, p.session.AudioSSRC = true, false, 0
	p.session.Version++
	p.session = p.session.Answering(offer)
	s.accept(p, r)
	if p.session.ImplicitRequest {
		s.act(c, c.floor.Receive(p.user.id, floor.New(floor.Request), time.Now()))
	}
	return nil
}

// reinvite offers p its session again, with more parts, when its turn comes.
func (s *System) reinvite(p *participant, more ...body.Part) {
	s.inTurn(&p.invites, func() {
		for s.offerAgain(p, more) {
			select {
			case <-time.After(rand.N(4 * sip.T1)): // RFC 3261 14.1
			case <-s.ctx.Done():
			}
		}
	})
}

// offerAgain reports whether its re-INVITE has crossed one of the participant's.
func (s *System) offerAgain(p *participant, more []body.Part) (crossed bool) {
	var parts body.Parts
	headers := []agent.Header{p.contact, allow, supportsTimer}
	s.locked(func() {
		if p.offering = p.present() && p.joined; p.offering {
			p.session.ImplicitRequest, p.session.Granted, p.session.AudioSSRC = false, false, 0
			p.session.Version++
			parts = append(body.Parts{p.session.Part()}, more...)
			if p.interval > 0 {
				headers = append(headers, sessionExpires(p.interval, map[bool]string{true: "uac", false: "uas"}[p.refreshes]))
			}
		}
	})
	if parts == nil {
		return false
	}
	res, err := p.dialog.Send(s.ctx, sip.INVITE, parts, headers...)
	s.locked(func() {
		p.offering = false
		switch {
		case !p.present():
		case err == nil:
			if answer, err := agent.Session(res); err == nil {
				p.leg.SetPeer(answer)
			}
			s.takeInterval(p, res)
		case res == nil || res.StatusCode == sip.StatusCallTransactionDoesNotExists:
			s.dismiss(p, "a re-INVITE failed")
		default:
			crossed = res.StatusCode == statusRequestPending
		}
	})
	return crossed
}

// A turn is closed when the latest job of a series is done.
type turn chan struct{}

// inTurn runs a job without the mutex, after those before it in its series.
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
func (s *System) grantInterval(p *participant, r *agent.Request) []agent.Header {
	interval, refresher := intervalIn(r)
	able := strings.Contains(strings.Join(agent.Values(r, "Supported"), ","), "timer")
	if refresher != "uas" && able {
		refresher = "uac"
	} else {
		refresher = "uas"
	}
	switch s.setInterval(p, interval, refresher == "uas"); {
	case interval == 0:
		return nil
	case able:
		return []agent.Header{sessionExpires(interval, refresher), {Name: "Require", Value: "timer"}}
	}
	return []agent.Header{sessionExpires(interval, refresher)}
}

// takeInterval starts the timer that a participant's 2xx has granted.
func (s *System) takeInterval(p *participant, res *sip.Response) {
	interval, refresher := intervalIn(res)
	s.setInterval(p, interval, refresher == "uac")
}

// setInterval with 0 stops the timer.
func (s *System) setInterval(p *participant, interval time.Duration, refreshes bool) {
	if p.timer != nil {
		p.timer.Stop()
	}
	p.interval, p.refreshes, p.timer = interval, refreshes, nil
	if interval == 0 {
		return
	}
	wait, due := interval-min(32*time.Second, interval/3), func() { s.dismiss(p, "the session expired") }
	if refreshes {
		wait, due = interval/2, func() { s.reinvite(p) }
	}
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		s.locked(func() {
			if p.timer == timer {
				due()
			}
		})
	})
	p.timer = timer
}
