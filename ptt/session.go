package ptt

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/talk"
)

// A session is an INVITE dialog and its media. It knows SIP, and leaves MCPTT to
// its owner. This file has the requests that it sends.
type session struct {
	c     *Client
	owner sessionOwner
	media *talk.Session
	terms talk.Terms // of every offer

	carrier *session // the pre-established session, if this is of a call within it
	heir    *session // that has taken over the media

	ifindex int
	addr    netip.Addr

	dialog    dialog
	outgoing  bool // so the Call-ID is ours
	confirmed bool
	closed    bool

	inviting *attempt           // an INVITE of ours
	queue    []invitation       // those that wait for it
	invited  *sipstack.ServerTx // the peer's first INVITE, until it is answered
	unacked  *unacked           // our 2xx
	timer    sessionTimer
	retry    *loop.Timer
}

// A sessionOwner is what a session is for.
type sessionOwner interface {
	// heard takes the body of a re-INVITE or an INFO.
	heard(content)
	// released takes the body of the peer's BYE.
	released(content)
	// lost says that the session has ended, but not by its owner's doing. With
	// broken, the peer may think that the call goes on.
	lost(why string, broken bool)
	mediaEvent(talk.Event)
}

// newSession returns a session within the pre-established one, if it can.
func (c *Client) newSession(owner sessionOwner) (*session, error) {
	if s := c.standing.lend(owner); s != nil {
		return s, nil
	}
	return c.openSession(owner)
}

func (c *Client) openSession(owner sessionOwner) (*session, error) {
	s := &session{c: c, owner: owner, ifindex: c.path.Ifindex, addr: c.path.Hop.Local, dialog: dialog{series: newSeries()}}
	s.timer.interval = c.cfg.PTT.SessionExpires
	var err error
	s.media, err = c.engine.Open(s.ifindex, s.addr, func(e talk.Event) {
		c.opt.Loop.Do(func() {
			if s := cmp.Or(s.heir, s); !s.closed {
				s.owner.mediaEvent(e)
				c.update()
			}
		})
	})
	return s, err
}

// An invitation is an INVITE to send, the first or a later one.
type invitation struct {
	uri      string   // of the first; "" for the participating function
	implicit bool     // it also asks for the floor (6.4)
	peers    []string // whom the first is for: a group, or users
	listed   bool     // the peers go in a resource list
	carried  bool     // it is for the call within a pre-established session
	headers  [][2]string
	parts    []mimebody.Part
	// done, if set, gets the final response. With an error, its answer was unusable.
	done func(sipstack.Response, error)
}

// invite sends an INVITE as soon as no other is under way (RFC 3261 14.1).
func (s *session) invite(inv invitation) {
	s.queue = append(s.queue, inv)
	s.next()
}

func (s *session) busy() bool { return s.inviting != nil || s.unacked != nil || s.retry.Pending() }

// ringing reports whether an INVITE of the peer's waits for the user.
func (s *session) ringing() bool {
	carried := s.c.standing.carried
	return s.invited != nil || carried != nil && carried.carrier == s && carried.invited != nil
}

func (s *session) next() {
	if s.carrier != nil {
		s.nextCarried()
		return
	}
	if s.closed || s.busy() || s.ringing() || len(s.queue) == 0 {
		return
	}
	inv := s.queue[0]
	s.queue = s.queue[1:]
	req := s.dialog.request(sipmsg.INVITE)
	if !s.confirmed {
		req = s.firstInvite(inv.uri)
	}
	s.addCapabilities(req)
	s.timer.ask(req)
	for _, h := range inv.headers {
		req.Add(h[0], h[1])
	}
	terms := s.terms
	terms.ImplicitRequest = inv.implicit
	parts := append([]mimebody.Part{sdpPart(s.media.Offer(terms))}, inv.parts...)
	if inv.listed {
		parts = append(parts, listPart(inv.peers...))
	}
	mimebody.Attach(req, parts...)

	answered := false
	var sent *attempt
	sent = s.c.send(s.dialog.series, req, func(resp sipstack.Response) {
		if resp.Success() && !s.acknowledge(sent, resp.Message) || answered {
			return
		}
		answered, s.inviting = true, nil
		if !s.closed {
			s.answered(inv, resp)
			s.c.update()
		}
	})
	s.inviting = sent
}

// firstInvite follows 10.1.1.2.1.1.
func (s *session) firstInvite(uri string) *sipmsg.Message {
	req := s.c.newServiceRequest(s.dialog.series, sipmsg.INVITE, s.c.cfg.Core.PSI)
	if uri != "" {
		req.URI = uri
		req.Set("To", "<"+uri+">")
	}
	req.Add("Accept-Contact", acceptMCPTT)
	req.Add("Accept-Contact", acceptICSI)
	s.c.sessions[s.dialog.callID], s.outgoing = s, true
	s.media.Trace(s.c.opt.Trace, s.dialog.callID)
	return req
}

const infoPackage = "g.3gpp.mcptt-info"

func (s *session) addCapabilities(m *sipmsg.Message) {
	m.Add("Contact", s.c.contact().String())
	m.Add("Allow", allow)
	m.Add("Supported", "timer")
	m.Add("Supported", "replaces")
	m.Add("Recv-Info", infoPackage)
}

func sdpPart(sdp string) mimebody.Part { return mimebody.Part{Type: sdpedit.ContentType, Content: sdp} }

// acknowledge answers a 2xx, and reports whether it is of the session's dialog.
// One that is not, being a second fork's or too late, is ended at once.
func (s *session) acknowledge(invite *attempt, resp *sipmsg.Message) bool {
	if !s.confirmed && !s.closed {
		s.dialog = dialogFrom(s.dialog.series, resp, s.c.cfg.Core.PSI)
	}
	if d := &s.dialog; resp.ToTag() == sipmsg.Tag(d.remote) && d.remote != "" {
		d.retarget(resp)
		s.c.opt.Core.Send(invite.vouchFor(d.ack(resp)), nil)
		return true
	}
	series := *s.dialog.series
	stray := dialogFrom(&series, resp, s.c.cfg.Core.PSI)
	s.c.opt.Core.Send(invite.vouchFor(stray.ack(resp)), nil)
	s.c.bye(stray)
	return false
}

func (c *Client) bye(d dialog) {
	if !d.borrowed {
		c.send(d.series, d.request(sipmsg.BYE), func(sipstack.Response) {})
	}
}

func (s *session) answered(inv invitation, resp sipstack.Response) {
	first := !s.confirmed
	var err error
	switch {
	case resp.Success():
		s.confirmed = true
		if err = s.accept(resp.Message); err == nil {
			s.timer.granted(s, resp.Message, "uac")
		}
		if err == nil && first {
			s.media.Connect()
		}
	case s.timer.tooSmall(resp.Message):
		s.queue = slices.Insert(s.queue, 0, inv)
		s.next()
		return
	case resp.Status == 491 && !first:
		s.queue = slices.Insert(s.queue, 0, inv)
		s.retry = s.c.opt.Loop.After(s.afterGlare(), s.next)
		return
	}
	if inv.done != nil {
		inv.done(resp, err)
	}
	switch {
	case err != nil:
		s.fail("the server's answer cannot be used: "+err.Error(), false)
	case !first && (resp.Status == 481 || resp.Status == 408):
		s.fail("the server no longer has the call", true)
	}
	s.next()
}

// afterGlare returns the wait of RFC 3261 14.1, which has the two ends take turns.
func (s *session) afterGlare() time.Duration {
	t1 := s.c.cfg.SIP.T1
	if s.outgoing {
		return 8*t1 - rand.N(19*t1/5)
	}
	return rand.N(4 * t1)
}

// accept takes the answer in a message.
func (s *session) accept(m *sipmsg.Message) error {
	body, _ := s.c.open(m) // only the SDP matters here
	if body.sdp() == "" {
		return errors.New("it has no SDP")
	}
	return s.media.Accept(body.sdp())
}

// hangUp ends the session at both ends (6.2.4.1, 6.2.5.1).
func (s *session) hangUp() {
	switch {
	case s.closed:
		return
	case s.invited != nil:
		s.decline(480, "110 user declined the call invitation")
	case s.carrier != nil:
		s.c.standing.leave()
	case s.confirmed:
		s.c.bye(s.dialog)
	case s.inviting != nil:
		s.inviting.cancel()
	}
	s.close()
}

func (s *session) fail(why string, broken bool) {
	if !s.closed {
		s.hangUp()
		s.owner.lost(why, broken)
	}
}

// close ends the session at this end.
func (s *session) close() {
	s.closed = true
	if s.carrier != nil {
		if s.c.standing.carried == s {
			s.c.standing.vacate()
		}
		return
	}
	if s.heir == nil {
		s.media.Close()
	}
	s.timer.next.Stop()
	s.retry.Stop()
	s.stopResending()
	if s.c.sessions[s.dialog.callID] == s {
		delete(s.c.sessions, s.dialog.callID)
	}
}

// stranded reports whether the gateway has lost the session's address.
func (s *session) stranded() bool {
	uplink := s.c.opt.Core.Uplink()
	return uplink.Index != s.ifindex || !uplink.Has(s.addr)
}
