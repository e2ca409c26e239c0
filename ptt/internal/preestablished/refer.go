package preestablished

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"mcpttgw/internal/mcptt/uribody"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/ua"
)

// longestRinging is as long as a call's own INVITE may ring (RFC 3261 16.6). Nothing tells
// whether a call that is asked for by REFER does.
const longestRinging = 3 * time.Minute

// newRefer returns a REFER for the session. The tags are named as the server sees
// them (RFC 4538 3).
func (s *Service) newRefer(sequence *sipua.Sequence, referTo string) *sipmsg.Message {
	d := s.session.Dialog()
	req := s.agent.SIP.NewServiceRequest(sequence, sipmsg.REFER, s.uri)
	req.URI = s.uri
	req.Add("Contact", s.agent.Contact().String())
	req.Add("Refer-To", "<"+referTo+">")
	req.Add("Refer-Sub", "false")
	req.Add("Supported", "norefersub")
	req.Add("Target-Dialog", d.CallID+";local-tag="+d.RemoteTag()+";remote-tag="+d.Tag)
	return req
}

// refer asks for a call (10.1.1.2.2.1, 10.1.2.2.2.1, 11.1.1.2.2.1).
func (l *callLeg) refer(inv leg.Invitation) {
	s, sequence := l.service, sipua.NewSequence()
	id := sipmsg.NewToken() + "@" + s.agent.Config.Core.Domain
	req := s.newRefer(sequence, "cid:"+id)
	req.Add("Content-ID", "<"+id+">")
	req.Add("Content-Disposition", "recipient-list")

	invite := sipmsg.NewRequest(sipmsg.INVITE, "")
	headers := [][2]string{{"Accept-Contact", ua.AcceptMCPTT}, {"Accept-Contact", ua.AcceptICSI}}
	if inv.ResourceList {
		req.Add("Require", "multiple-refer")
	}
	for _, h := range inv.Headers {
		if isPriority(h) {
			req.Add(h[0], h[1])
		} else {
			headers = append(headers, h)
		}
	}
	parts := inv.Parts
	if inv.ImplicitFloorRequest {
		parts = append([]mimebody.Part{sipua.SDP(l.session.Talk().Refer())}, parts...)
	}
	mimebody.Attach(invite, parts...)
	headers = append(headers, [2]string{"Content-Type", invite.Get("Content-Type")}, [2]string{"body", invite.Body})
	var entries []string
	for _, peer := range inv.Peers {
		uri := uribody.Parse(peer)
		for _, h := range headers {
			uri.Add(h[0], h[1])
		}
		entries = append(entries, uri.String())
	}
	mimebody.Attach(req, ua.ListPart(entries...))

	s.referCallID, l.referring = sequence.CallID, true
	s.agent.SIP.Send(sequence, req, func(resp sipstack.Response) {
		if l.referring = false; !l.closed {
			l.referred(inv, req, resp)
		}
	})
}

func (l *callLeg) referred(inv leg.Invitation, refer *sipmsg.Message, resp sipstack.Response) {
	// With a warning, it is the call that the server has refused, and not the session.
	unusable := resp.Local() || resp.Warning() == "" && slices.Contains([]int{404, 405, 408, 420, 481, 501}, resp.Status)
	switch {
	case resp.Success():
		l.confirmed = true
		l.session.Talk().Connect()
		l.accepted, l.asked = refer, inv
	case unusable && l.dialog.Target != "" && slices.ContainsFunc(inv.Headers, isPriority):
		// The Connect may be that of another's call, which tells the server nothing of this priority.
		l.confirmed, l.queue = true, slices.Insert(l.queue, 0, inv)
		l.next()
		return
	case unusable && l.dialog.Target != "": // only the response is lost: Connect has come
		l.confirmed, resp = true, sipstack.Response{Message: resp.Response(200)}
	case unusable:
		l.queue = slices.Insert(l.queue, 0, inv)
		l.goOnDemand("a REFER failed: " + ua.Describe(resp))
		return
	}
	if inv.Done != nil {
		inv.Done(resp, nil)
	}
	if patience := inv.Patience; patience > 0 { // the 2xx says only that the server will try
		if inv.MayRing {
			patience = max(patience, longestRinging)
		}
		l.service.agent.Scope.After(patience, func() {
			if !l.closed && l.dialog.Target == "" {
				l.session.SIP().Fail("the server has not connected the call", false)
			}
		})
	}
	l.next()
}

func isPriority(header [2]string) bool { return header[0] == "Resource-Priority" }

// failLate takes a failure that comes between the REFER's 2xx and Connect. If that says
// something of later calls too, the call fails as if its REFER had, so that the same is
// learnt and repeated. It reports whether it has.
func (l *callLeg) failLate(status int, warnings ...string) bool {
	refer := l.accepted
	if refer == nil || l.dialog.Target != "" || l.asked.Done == nil || status > 699 {
		return false
	}
	resp := sipstack.Response{Message: refer.Response(status)}
	for _, text := range warnings {
		resp.Add("Warning", "399 server "+sipmsg.Quote(ua.Clip(text)))
	}
	if !ua.WorthRepeating(resp) && !warning.Bars(resp.Message) && !warning.In(resp.Message, warning.NotAffiliated) {
		return false
	}
	l.confirmed, l.accepted = false, nil
	l.asked.Done(resp, nil)
	l.service.agent.Failed(refer, resp)
	return true
}

// goOnDemand gives up a session that has failed its call. The call takes the media
// with it to a Leg of its own.
func (l *callLeg) goOnDemand(why string) {
	l.closed, l.service.call = true, nil
	onDemand := l.session.HandOver(l.owner)
	*onDemand.Terms() = l.terms
	l.owner.Moved(onDemand)
	l.session.SIP().Fail(why, false)
	for _, inv := range l.queue {
		onDemand.Invite(inv)
	}
}

// Notified answers a NOTIFY of no subscription or session if it is for a REFER, and
// reports whether it is. A server may send those in spite of Refer-Sub (RFC 4488 4).
func (s *Service) Notified(tx *sipstack.ServerTx, body ua.Body) bool {
	if tx.Request.CallID() != s.referCallID {
		return false
	}
	tx.Respond(tx.Request.Response(200))
	frag, code := body.Text("message/sipfrag"), 0
	if line := strings.Fields(frag); len(line) > 1 {
		code, _ = strconv.Atoi(line[1])
	}
	if l := s.call; l != nil && code >= 300 && !l.failLate(code, warningsIn(frag)...) {
		l.end("the server could not set it up ("+strconv.Itoa(code)+")", false)
	}
	return true
}

func warningsIn(sipfrag string) []string {
	m := sipmsg.NewRequest(sipmsg.NOTIFY, "")
	for line := range strings.Lines(sipfrag) {
		if name, value, _ := strings.Cut(line, ":"); strings.EqualFold(name, "Warning") {
			m.Add("Warning", strings.TrimSpace(value))
		}
	}
	return m.Warnings()
}

// leave ends the call at the server (6.2.4.2, 6.2.5.2).
func (l *callLeg) leave() {
	s := l.service
	target, err := sipmsg.ParseURI(l.dialog.Target)
	if err != nil { // until Connect names the call, no REFER can
		l.closed, s.call = true, nil
		s.replace()
		return
	}
	target.Params, s.leaving = target.Params.With("method", sipmsg.BYE), true
	sequence := sipua.NewSequence()
	s.agent.SIP.Send(sequence, s.newRefer(sequence, target.String()), func(resp sipstack.Response) {
		if s.session != l.session {
			return
		}
		if s.leaving = false; !resp.Success() && s.call == nil {
			s.replace()
		}
	})
}
