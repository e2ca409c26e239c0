package ptt

import (
	"slices"
	"strconv"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/uribody"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/talk"
)

// A call within the pre-established session has a session like any other, but a
// carried one: it borrows its carrier's media and dialog, and begins and ends by
// REFER. Its dialog.target is the MCPTT session identity, once that is known.

// lend returns a carried session for a call, or nil if it must go on demand.
func (p *standing) lend(owner sessionOwner) *session {
	k, isCall := owner.(*call)
	if !isCall || p.uri == "" || p.carried != nil {
		return nil
	}
	_, fits := sessionKinds[k.kind]
	own := fits && !k.placed && !k.fullDuplex && k.rejoin == nil && !p.leaving && p.c.ready()
	if !own && !p.incoming {
		return nil
	}
	s := p.session
	p.carried = &session{
		c: p.c, owner: owner, carrier: s, media: s.media, ifindex: s.ifindex, addr: s.addr,
		dialog: dialog{series: s.dialog.series, remote: s.dialog.remote, borrowed: true},
	}
	return p.carried
}

// nextCarried is next for a carried session.
func (s *session) nextCarried() {
	for len(s.queue) > 0 && s.carrier != nil && !s.closed && s.inviting == nil && s.invited == nil {
		inv := s.queue[0]
		s.queue = s.queue[1:]
		if !s.confirmed {
			s.refer(inv)
			continue
		}
		done := inv.done
		inv.carried, inv.done = true, func(resp sipstack.Response, err error) {
			if !s.closed && done != nil {
				done(resp, err)
			}
		}
		s.carrier.terms = s.terms
		s.carrier.invite(inv)
	}
}

// newRefer returns a REFER for the pre-established session. The tags are named as
// the server sees them (RFC 4538 3).
func (p *standing) newRefer(s *series, referTo string) *sipmsg.Message {
	d := &p.session.dialog
	req := p.c.newServiceRequest(s, sipmsg.REFER, p.uri)
	req.URI = p.uri
	req.Add("Contact", p.c.contact().String())
	req.Add("Refer-To", "<"+referTo+">")
	req.Add("Refer-Sub", "false")
	req.Add("Supported", "norefersub")
	req.Add("Target-Dialog", d.callID+";local-tag="+sipmsg.Tag(d.remote)+";remote-tag="+d.tag)
	return req
}

// refer asks for a call (10.1.1.2.2.1, 10.1.2.2.2.1, 11.1.1.2.2.1).
func (s *session) refer(inv invitation) {
	p, series := &s.c.standing, newSeries()
	id := sipmsg.NewToken() + "@" + s.c.cfg.Core.Domain
	req := p.newRefer(series, "cid:"+id)
	req.Add("Content-ID", "<"+id+">")
	req.Add("Content-Disposition", "recipient-list")

	invite := sipmsg.NewRequest(sipmsg.INVITE, "")
	headers := [][2]string{{"Accept-Contact", acceptMCPTT}, {"Accept-Contact", acceptICSI}}
	if inv.listed {
		req.Add("Require", "multiple-refer")
	}
	for _, h := range inv.headers {
		if h[0] == "Resource-Priority" {
			req.Add(h[0], h[1])
		} else {
			headers = append(headers, h)
		}
	}
	parts := inv.parts
	if inv.implicit {
		parts = append([]mimebody.Part{sdpPart(s.media.Refer())}, parts...)
	}
	mimebody.Attach(invite, parts...)
	headers = append(headers, [2]string{"Content-Type", invite.Get("Content-Type")}, [2]string{"body", invite.Body})
	var entries []string
	for _, peer := range inv.peers {
		uri := uribody.Parse(peer)
		for _, h := range headers {
			uri.Add(h[0], h[1])
		}
		entries = append(entries, uri.String())
	}
	mimebody.Attach(req, listPart(entries...))

	p.referral = series.callID
	s.inviting = s.c.send(series, req, func(resp sipstack.Response) {
		if s.inviting = nil; !s.closed {
			s.referred(inv, resp)
			s.c.update()
		}
	})
}

func (s *session) referred(inv invitation, resp sipstack.Response) {
	// With a warning, it is the call that the server has refused.
	unusable := resp.Local() || resp.Warning() == "" && slices.Contains([]int{404, 405, 408, 420, 481, 501}, resp.Status)
	switch {
	case resp.Success():
		s.confirmed = true
		s.media.Connect()
	case unusable && s.dialog.target != "": // only the response is lost: Connect has come
		s.confirmed, resp = true, sipstack.Response{Message: resp.Response(200)}
	case unusable:
		s.queue = slices.Insert(s.queue, 0, inv)
		s.goOnDemand("a REFER failed: " + describe(resp))
		return
	}
	if inv.done != nil {
		inv.done(resp, nil)
	}
	s.next()
}

// goOnDemand gives up a pre-established session that has failed its call. The call
// inherits the media, with all that the user has said so far.
func (s *session) goOnDemand(why string) {
	p, carrier := &s.c.standing, s.carrier
	p.carried, carrier.heir = nil, s
	s.carrier, s.dialog, s.timer.interval = nil, dialog{series: newSeries()}, s.c.cfg.PTT.SessionExpires
	carrier.fail(why, false)
	s.next()
}

// notified takes a NOTIFY of no subscription or session, if it is for a REFER. A
// server may send those in spite of Refer-Sub (RFC 4488 4).
func (p *standing) notified(tx *sipstack.ServerTx, body content) bool {
	if tx.Request.CallID() != p.referral {
		return false
	}
	tx.Respond(tx.Request.Response(200))
	if line := strings.Fields(body.text("message/sipfrag")); len(line) > 1 && p.carried != nil {
		if code, _ := strconv.Atoi(line[1]); code >= 300 {
			p.end("the server could not set it up (" + strconv.Itoa(code) + ")")
		}
	}
	return true
}

// leave ends the carried call at both ends (6.2.4.2, 6.2.5.2).
func (p *standing) leave() {
	s, carrier := p.carried, p.session
	target, err := sipmsg.ParseURI(s.dialog.target)
	switch {
	case !s.confirmed && s.inviting == nil:
	case err != nil: // until Connect names the call, no REFER can
		s.closed, p.carried = true, nil
		p.replace()
	default:
		target.Params, p.leaving = target.Params.With("method", sipmsg.BYE), true
		series := newSeries()
		p.c.send(series, p.newRefer(series, target.String()), func(resp sipstack.Response) {
			if p.session != carrier {
				return
			}
			if p.leaving = false; !resp.Success() && p.carried == nil {
				p.replace()
			}
		})
	}
}

// vacate makes the session ready for the next call.
func (p *standing) vacate() {
	s := p.session
	p.former, p.carried, p.referral = p.carried.dialog.target, nil, ""
	s.media.Idle()
	s.media.SetKind(talk.KindNormal)
	s.queue = slices.DeleteFunc(s.queue, func(inv invitation) bool { return inv.carried })
	if s.terms.Hold {
		s.queue = append(s.queue, invitation{})
	}
	s.terms = talk.Terms{}
	p.c.opt.Loop.After(0, func() { // by when the caller has done with the call
		p.renew()
		s.next()
	})
}

// end ends the carried call, which the server no longer has.
func (p *standing) end(why string) {
	s := p.carried
	if s.invited != nil {
		s.decline(487, "")
	}
	s.close()
	s.owner.lost(why, false)
}

// invited takes a re-INVITE that brings a call (10.1.1.2.2.2, 11.1.1.2.2.2), and
// reports whether it is one.
func (p *standing) invited(s *session, tx *sipstack.ServerTx, body content) bool {
	if s != p.session || p.carried != nil || tx.Request.Method != sipmsg.INVITE || !body.info.Has(mcpttinfo.SessionType) {
		return false
	}
	p.incoming = true
	p.c.invited(tx, body)
	p.incoming = false
	if contact, err := sipmsg.ParseAddress(tx.Request.Get("Contact")); err == nil && p.carried != nil && contact.URI.String() != p.uri {
		p.carried.dialog.target = contact.URI.String()
	}
	return true
}
