package leg

import (
	"cmp"
	"net/netip"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// A Session is an INVITE session and its media: the Leg of an on-demand call, or what
// a pre-established session is made of.
type Session struct {
	// Reinvited, if set, may take over a re-INVITE, and reports whether it has.
	Reinvited func(*sipstack.ServerTx) bool

	agent *ua.Agent
	owner Owner
	sip   *sipua.Session
	media *talk.Session
	terms talk.Terms

	ifindex   int
	addr      netip.Addr
	successor *Session // that has taken over the media
}

// Open returns a Session with its ports, on the present way to the core.
func Open(agent *ua.Agent, engine *talk.Engine, owner Owner) (s *Session, err error) {
	s = &Session{agent: agent, owner: owner, ifindex: agent.Path.Ifindex, addr: agent.Path.Hop.Local}
	s.media, err = engine.Open(s.ifindex, s.addr, func(e talk.Event) {
		agent.Scope.Do(func() {
			if current := cmp.Or(s.successor, s); !current.sip.Closed() {
				current.owner.MediaEvent(e)
			}
		})
	})
	if err != nil {
		return nil, err
	}
	s.begin()
	return s, nil
}

// OnDemand returns an Opener of Sessions.
func OnDemand(agent *ua.Agent, engine *talk.Engine) Opener {
	return func(call Call) (Leg, error) {
		s, err := Open(agent, engine, call)
		if err != nil {
			return nil, err
		}
		return s, nil
	}
}

// HandOver returns a new Session that takes over the media, with all that the user has
// said so far. s is then of no use but to be ended.
func (s *Session) HandOver(owner Owner) *Session {
	s.successor = &Session{agent: s.agent, owner: owner, media: s.media, ifindex: s.ifindex, addr: s.addr}
	s.successor.begin()
	return s.successor
}

func (s *Session) begin() {
	s.sip = s.agent.SIP.NewSession(sipOwner{s})
	s.trace()
}

func (s *Session) trace() { s.media.Trace(s.agent.Trace, s.Dialog().CallID) }

// SIP returns the INVITE session alone.
func (s *Session) SIP() *sipua.Session { return s.sip }

// Talk returns the whole of the media.
func (s *Session) Talk() *talk.Session { return s.media }

// Invite implements Leg. Some servers refuse an offer that has several payload types,
// so a refused one is made once more with the best alone.
func (s *Session) Invite(inv Invitation) {
	s.sip.Invite(sipua.Invitation{
		URI: inv.URI, Headers: inv.Headers, Patience: inv.Patience, MayRing: inv.MayRing, Wanted: inv.Wanted, Done: inv.Done,
		Again: func(resp sipstack.Response) bool {
			return (resp.Status == 488 || resp.Status == 606) && s.media.OfferOneFormat()
		},
		Body: func() []mimebody.Part {
			terms := s.terms
			terms.ImplicitRequest, terms.Upgrade = inv.ImplicitFloorRequest, inv.Upgrade
			parts := append([]mimebody.Part{sipua.SDP(s.media.Offer(terms))}, inv.Parts...)
			if inv.ResourceList {
				parts = append(parts, ua.ListPart(inv.Peers...))
			}
			return parts
		},
	})
}

// Cancelled is why a call is lost whose INVITE is cancelled.
const Cancelled = "the caller gave up"

// Take implements Leg.
func (s *Session) Take(tx *sipstack.ServerTx) {
	s.sip.Take(tx, func() {
		s.Close()
		s.owner.Lost(Cancelled, false)
	})
	s.trace()
}

// Unanswered implements Leg.
func (s *Session) Unanswered() *sipmsg.Message { return s.sip.Unanswered() }

// Ring implements Leg.
func (s *Session) Ring(status int) { s.sip.Ring(status) }

// Answer implements Leg.
func (s *Session) Answer() error {
	err := s.sip.Answer()
	if err != nil {
		s.Close()
	}
	return err
}

// Decline implements Leg.
func (s *Session) Decline(status int, warning string) {
	s.sip.Decline(status, warning)
	s.Close()
}

// HangUp implements Leg.
func (s *Session) HangUp() {
	if !s.Confirmed() {
		s.sip.Decline(480, Declined)
	}
	s.sip.HangUp()
}

// Close implements Leg.
func (s *Session) Close() { s.sip.Close() }

// Bye implements Leg.
func (s *Session) Bye() { s.agent.SIP.Bye(s.Dialog()) }

// Confirmed implements Leg.
func (s *Session) Confirmed() bool { return s.sip.Confirmed() }

// AddressLost implements Leg.
func (s *Session) AddressLost() bool {
	uplink := s.agent.Core.Uplink()
	return uplink.Index != s.ifindex || !uplink.Has(s.addr)
}

// Dropped implements Leg. An INVITE always has an outcome.
func (*Session) Dropped() bool { return false }

// Dialog implements Leg.
func (s *Session) Dialog() *sipua.Dialog { return s.sip.Dialog() }

// Media implements Leg.
func (s *Session) Media() Media { return s.media }

// Terms implements Leg.
func (s *Session) Terms() *talk.Terms { return &s.terms }
