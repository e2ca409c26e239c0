package ptt

import (
	"cmp"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/talk"
)

// standing keeps the pre-established session up (TS 24.379 8). The calls within
// it, one at a time, are in carried.go and connect.go.
type standing struct {
	c       *Client
	session *session // nil while there is none
	uri     string   // that identifies it; "" until it is up
	parties [2]string
	since   time.Time

	carried  *session // of the call that is in it
	incoming bool     // the call being added has come through it
	referral string   // the Call-ID of the latest REFER for a call
	former   string   // the session identity of the call before
	leaving  bool     // the REFER to leave that call has had no answer

	doubted  bool    // the client has been out of service since it was last refreshed
	old      *dialog // that the server may still have, at an address that is lost
	fault    string
	failures int
	retry    *loop.Timer
	closed   bool
}

// steadyAfter is how long a session must last for its end to be no sign of trouble.
const steadyAfter = time.Minute

func (p *standing) wanted() bool {
	return p.c.engine != nil && p.c.cfg.PTT.PreEstablished && !p.closed
}

// renew follows each authorisation, reload and change of path.
func (p *standing) renew() {
	c := p.c
	parties := [2]string{c.cfg.Identity.PublicID, c.cfg.Core.PSI}
	switch s := p.session; {
	case s == nil:
	case s.stranded():
		if s.close(); s.confirmed {
			p.old = &s.dialog
		}
		p.drop("the uplink is lost", true)
	case p.carried == nil && (!p.wanted() || parties != p.parties):
		p.release()
	case !c.Authorised():
		p.doubted = true
	case p.doubted && s.confirmed:
		p.doubted = false
		s.invite(invitation{})
	}
	if p.session == nil && p.wanted() && c.Authorised() && !p.retry.Pending() {
		p.parties = parties
		p.establish()
	}
}

// establish follows 8.2.1. The offer has no implicit floor request, which would
// make one of every REFER (6.4).
func (p *standing) establish() {
	s, err := p.c.openSession(p)
	if err != nil {
		p.lost(err.Error(), false)
		return
	}
	p.session, p.doubted, p.since = s, false, time.Now()
	s.media.UseICE()
	s.invite(invitation{done: func(resp sipstack.Response, err error) {
		if p.old != nil && !resp.Local() {
			p.c.bye(*p.old)
			p.old = nil
		}
		switch {
		case err != nil: // the session ends, and says why
		case resp.Success():
			s.media.Idle() // having been connected, it keeps its ports open through a NAT
			p.uri, p.fault = s.dialog.target, ""
			p.c.opt.Log.Info("The pre-established session is up.")
		default:
			s.fail(describe(resp), false)
		}
	}})
}

// release follows 8.4.1.1.
func (p *standing) release() {
	if p.session != nil {
		p.session.hangUp()
		p.drop("", false)
	}
}

// replace is the way out when it is not known what the server has in the session.
func (p *standing) replace() {
	p.release()
	p.renew()
}

// giveWayTo follows the answer to a call that may replace the session (6.2.3.1.1 step 9).
func (p *standing) giveWayTo(invite *sipmsg.Message) {
	if invite.ToTag() == "" && p.uri != "" && p.session.dialog.replacedBy(invite) {
		p.replace()
	}
}

// close follows the end of the client.
func (p *standing) close() {
	p.closed = true
	p.retry.Stop()
	p.release()
}

// drop forgets a session that has ended, and ends the call in it.
func (p *standing) drop(why string, broken bool) {
	s := p.carried
	p.session, p.carried, p.uri, p.former, p.leaving = nil, nil, "", "", false
	if s == nil {
		return
	}
	if s.invited != nil {
		s.decline(487, "")
	}
	s.closed = true
	s.owner.lost(why, broken)
}

func (p *standing) lost(why string, broken bool) {
	c := p.c
	if p.uri != "" && time.Since(p.since) > steadyAfter {
		p.failures = 0
	}
	if fault := cmp.Or(why, "the server has released it"); fault != p.fault {
		p.fault = fault
		c.opt.Log.Warn("There is no pre-established session, so calls go on demand.", "cause", fault)
	}
	p.retry.Stop()
	p.retry = c.opt.Loop.After(c.backOff(&p.failures), func() {
		p.retry = nil
		p.renew()
	})
	p.drop(why, broken)
}

func (p *standing) released(content) { p.lost("", false) }

func (p *standing) heard(body content) {
	if p.carried != nil {
		p.carried.owner.heard(body)
	}
}

func (p *standing) mediaEvent(e talk.Event) {
	if e.Kind == talk.EventControl {
		p.control(*e.Control)
	} else if p.carried != nil {
		p.carried.owner.mediaEvent(e)
	}
}

func (p *standing) status() status.PreEstablishedSession {
	switch {
	case p.carried != nil:
		return status.PreEstablishedSession{PreEstablished: status.SessionInUse}
	case !p.wanted():
		return status.PreEstablishedSession{}
	case p.uri == "":
		return status.PreEstablishedSession{PreEstablished: status.SessionDown, PreEstablishedFault: clip(p.fault)}
	}
	return status.PreEstablishedSession{PreEstablished: status.SessionReady}
}
