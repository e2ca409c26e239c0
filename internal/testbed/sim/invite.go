package sim

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

const ringLimit = 30 * time.Second // for an invited user to answer

// invitation returns the mcptt-info of an INVITE to a user.
func (c *call) invitation(u *subscriber) body.Info {
	info := c.info
	info.RequestURI, info.CallingUser, info.CallingGroup = u.id, c.originator.id, c.group.id
	if c.broadcast {
		info.Broadcast = body.True
	}
	if declared := c.group.inEmergency; declared != nil && declared[0] != c.originator {
		info.CallingUser, info.Alias = declared[0].id, ""
	}
	return c.group.condition.mark(info, body.True)
}

// invite calls a user (TS 24.379 10.1.1.4.1.1, 11.1.1.4.1, 17.4.2.1.1).
func (s *System) invite(c *call, u *subscriber) {
	if c.participants[u.id] != nil {
		return
	}
	var replaces []agent.Header
	if c.replaces != "" { // the user has named its own dialog with the system (6.2.3.1.1 step 7a)
		replaces = append(replaces, agent.Header{Name: "Replaces", Value: c.replaces})
	} else if l := u.preEstablished; l != nil && l.party == nil {
		// A Connect can say neither of these (6.3.2.2.5.3).
		if c.group.condition == Normal && c.answerMode.Name != "Priv-Answer-Mode" {
			s.invitePreEstablished(c, l)
			return
		}
		replaces = append(replaces, l.dialog.Naming("Replaces"))
	}
	from := c.group.Name
	if s.transient[c.identity] != nil {
		from = c.originator.Name
	}
	path := s.pathTo(u, from)
	l, err := s.newLink(u, c.identity, path.Hop)
	if err != nil {
		s.config.Observe(NotReached{c.group.Name, u.Name, err.Error()})
		return
	}
	if l.session.Codec = c.codec; c.duplex {
		l.session.Floor = netip.AddrPort{}
	}
	l.dialog = s.agent.NewDialog(path, s.inDialog(l))
	p := s.addParticipant(c, l)
	s.ring(p, l.session.Part(), append(s.asServer(), replaces...), func() { s.answered(p) })
}

// ring sends p the INVITE or re-INVITE that offers its call.
func (s *System) ring(p *participant, offer body.Part, headers []agent.Header, accepted func()) {
	c := p.call
	parts := body.Parts{offer, c.invitation(p.user).Part()}
	headers = append(headers, p.contact, allow, supportsTimer, c.answerMode,
		agent.Seconds("Session-Expires", uint32(cmp.Or(p.interval, sessionInterval)/time.Second)))
	var farewell body.Parts
	if c.info.SessionType == body.FirstToAnswer {
		farewell = body.Parts{body.Info{ReleaseReason: "not selected for call"}.Part()}
	}
	ctx, cancel := context.WithTimeout(s.ctx, ringLimit)
	p.cancel = cancel
	s.inTurn(&p.invites, func() {
		defer cancel()
		res, err := p.dialog.Invite(ctx, func() { s.locked(c.ringing) }, parts, headers...)
		unwanted := err == nil && !p.isPreEstablished()
		var answer body.Session
		if err == nil {
			answer, err = agent.Session(res)
		}
		s.locked(func() {
			switch {
			case !p.present():
			case err != nil:
				s.notReached(p, err)
			default:
				unwanted = false
				p.leg.SetPeer(answer)
				s.takeInterval(p.link, res)
				c.passReplaces(res)
				accepted()
			}
		})
		if unwanted {
			bye(p.dialog, farewell)
		}
	})
}

// passReplaces gives one who announces a transfer the target's name for the call (11.1.8.2.3 step 2b).
func (c *call) passReplaces(res *sip.Response) {
	parts, _ := agent.Parts(res) // Session has read them
	if info, _ := parts.Info(); c.info.TransferAnnounced == body.True && info.Replaces != "" {
		c.answer = body.Parts{body.Info{Replaces: info.Replaces}.Part()}
	}
}

// ringing tells the caller of a private call, once (11.1.1.4.2).
func (c *call) ringing() {
	caller := c.participants[c.originator.id]
	if c.rung || !c.private() || caller == nil || caller.ring == nil {
		return
	}
	if c.rung = true; c.info.SessionType == body.FirstToAnswer {
		caller.ring(sip.StatusSessionInProgress)
	} else {
		caller.ring(sip.StatusRinging)
	}
}

func (s *System) notReached(p *participant, err error) {
	c := p.call
	s.config.Observe(NotReached{c.group.Name, p.user.Name, err.Error()})
	// Only a call to one user has one cause to fail. A challenge is not the caller's to meet.
	if why, ok := errors.AsType[*agent.StatusError](err); ok && c.info.SessionType == body.Private &&
		why.Status != sip.StatusUnauthorized && why.Status != sip.StatusProxyAuthRequired {
		c.failure = why
	}
	s.remove(p, "not reached", false)
	s.review(c)
}

// answered brings an invited user into its call.
func (s *System) answered(p *participant) {
	c := p.call
	if c.info.SessionType == body.FirstToAnswer {
		c.answer = body.Parts{body.Info{CalledParty: p.user.id}.Part()}
		for _, other := range c.everyone() {
			if other != p && other.user != c.originator {
				s.remove(other, "not selected for call", true)
			}
		}
	}
	s.join(p)
	s.connect(c)
}
