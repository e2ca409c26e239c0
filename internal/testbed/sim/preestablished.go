package sim

import (
	"cmp"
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

// This file has pre-established sessions (TS 24.379 8), and the call control in
// their media plane (TS 24.380 9).

// T55 and T56, and C55 and C56.
const (
	controlRepeat = time.Second
	controlTries  = 5
)

var noReferSub = []agent.Header{{Name: "Supported", Value: "norefersub"}, {Name: "Refer-Sub", Value: "false"}}

// establish follows 8.2.2. A user has one such session: the newest.
func (s *System) establish(req callRequest) *agent.StatusError {
	switch {
	case !req.offer.ChooseSpeech():
		return noSpeech()
	case !req.offer.Floor.IsValid():
		return refusal(sip.StatusNotAcceptableHere, "the offer has no line for call control")
	}
	if why := s.checkInterval(req.Request); why != nil {
		return why
	}
	identity := fmt.Sprintf("pre-established-%016x", rand.Uint64())
	l, why := s.answeringLink(req, identity)
	if why != nil {
		return why
	}
	if old := req.caller.preEstablished; old != nil {
		s.drop(old, "replaced", true)
	}
	l.identity, l.session.Candidates, req.caller.preEstablished = identity, req.offer.Candidates, l
	s.config.Observe(Established{req.caller.Name, req.offer.Voice, req.offer.Floor, req.offer.Candidates})
	s.accept(l, req.Request, nil, noReferSub[0], agent.Header{Name: "P-Asserted-Identity", Value: "<" + agent.ID(PSIUser, s.config.Domain) + ">"})
	s.bringUp(l)
	return nil
}

// referred takes a REFER, which starts a call (10.1.1.3.1.2, 11.1.1.3.1.2) or leaves one.
func (s *System) referred(r *agent.Request) *agent.StatusError {
	u, why := s.authorisedSender(r)
	if why != nil {
		return why
	}
	l := u.preEstablished
	switch {
	case l == nil || r.Recipient.User != l.identity:
		return refusal(sip.StatusNotFound, "the Request-URI is no pre-established session of the user's")
	case !l.dialog.NamedBy(r, "Target-Dialog"):
		return refusal(sip.StatusCallTransactionDoesNotExists, "Target-Dialog does not name the pre-established session")
	case !strings.EqualFold(agent.Token(r, "Refer-Sub"), "false"):
		return refusal(sip.StatusNotImplemented, "the subscription of a REFER is not simulated")
	}
	target := agent.Value(r, "Refer-To")
	if strings.Contains(target, ";method=BYE") {
		return s.referredAway(r, l, target)
	}
	if l.party != nil {
		return refusal(sip.StatusBusyHere, "the pre-established session is in use")
	}
	req, err := s.readRefer(r, l, target)
	if err != nil {
		return refusal(sip.StatusBadRequest, err.Error())
	}
	s.config.Observe(Referred{u.Name, req.offer.Voice, req.offer.Floor})
	// The session keeps its addresses and codec, whatever the REFER has.
	referOffer, stated := req.offer, req.offer.Voice.IsValid()
	req.offer = l.leg.Peer()
	req.offer.ImplicitRequest, req.offer.NoFloorControl = req.offer.ImplicitRequest || referOffer.ImplicitRequest, stated && referOffer.FullDuplex()
	return s.originate(req)
}

func (s *System) readRefer(r *agent.Request, l *link, target string) (callRequest, error) {
	req := callRequest{Request: r, caller: l.user, via: l}
	if !strings.HasPrefix(strings.TrimPrefix(target, "<"), "cid:") {
		return req, errors.New("the REFER's Refer-To is not a cid URL")
	}
	parts, err := agent.Parts(r)
	if err != nil {
		return req, err
	}
	_, _ = s.takeLocation(l.user, parts) // a bad location does not stop a call
	entries, err := parts.Referrals()
	if err != nil {
		return req, err
	}
	for _, e := range entries {
		req.listed = append(req.listed, e.URI)
	}
	first := entries[0]
	req.answerMode, req.privAnswerMode = strings.ToLower(first.AnswerMode), strings.ToLower(first.PrivAnswerMode)
	if req.info, err = first.Parts.Info(); err != nil {
		return req, err
	}
	if req.offer, err = first.Parts.Session(); err != nil && !errors.Is(err, body.ErrMissing) {
		return req, err
	}
	// The clauses leave open which of the two bodies has the indicators.
	if outer, err := parts.Info(); err == nil {
		req.info.Emergency, req.info.Alert = cmp.Or(req.info.Emergency, outer.Emergency), cmp.Or(req.info.Alert, outer.Alert)
		req.info.ImminentPeril = cmp.Or(req.info.ImminentPeril, outer.ImminentPeril)
	}
	req.info.RequestURI = first.URI
	return req, nil
}

// referredAway follows 6.3.2.1.7. A caller who gives up has not yet been told the
// call's identity, and so may name any.
func (s *System) referredAway(r *agent.Request, l *link, target string) *agent.StatusError {
	p := l.party
	if p == nil || p.joined && !strings.Contains(target, ":"+p.call.identity+"@") {
		return refusal(sip.StatusCallTransactionDoesNotExists, "the pre-established session is in no such call")
	}
	r.Reply(sip.StatusOK, noReferSub...)
	s.remove(p, "hung up", false)
	s.review(p.call)
	return nil
}

// admitReferred answers a REFER at once. Connect or Disconnect then tells how the call went.
func (s *System) admitReferred(c *call, req callRequest) *participant {
	req.Reply(sip.StatusOK, noReferSub...)
	p := s.addParticipant(c, req.via)
	p.session.ImplicitRequest = false
	p.answer = func() {
		s.sendConnect(p, func() {})
		if req.info.Emergency == body.True || req.info.ImminentPeril == body.True { // 6.3.2.1.8.5, 6.3.2.1.8.6
			s.reinvite(p, body.Info{Emergency: req.info.Emergency, Alert: req.info.Alert, ImminentPeril: req.info.ImminentPeril}.Part())
		}
	}
	return p
}

// invitePreEstablished calls a user in its pre-established session (6.3.2.2.5.3, 6.3.2.2.6.3).
func (s *System) invitePreEstablished(c *call, l *link) {
	if peer := l.leg.Peer(); !peer.Choose(c.codec) {
		s.config.Observe(NotReached{c.group.Name, l.user.Name, "its pre-established session lacks the codec of the call"})
		return
	}
	p := s.addParticipant(c, l)
	p.session.ImplicitRequest = false
	connect := func() { s.sendConnect(p, func() { s.answered(p) }) }
	if c.answerMode.Value == "Manual" {
		s.ring(p, l.nextOffer(), nil, connect)
	} else {
		connect()
	}
}

var sessionKinds = map[string]floor.SessionKind{
	body.Private: floor.SessionPrivate, body.FirstToAnswer: floor.SessionPrivate,
	body.Prearranged: floor.SessionPrearranged, body.AdHoc: floor.SessionPrearranged, body.Chat: floor.SessionChat,
}

func (s *System) sessionIdentity(c *call) floor.SessionIdentity {
	return floor.SessionIdentity{Kind: sessionKinds[c.info.SessionType], URI: fmt.Sprintf("sip:%s@%v", c.identity, s.Addr())}
}

func (s *System) sendConnect(p *participant, accepted func()) {
	c := p.call
	var streams floor.MediaStreams
	if streams.Audio, streams.Control = p.session.LineNumbers(); c.duplex {
		streams.Control = 0
	}
	fields := []floor.Field{s.sessionIdentity(c), streams}
	if !c.private() {
		fields = append(fields, floor.GroupIdentity(c.group.id))
	}
	if p.answer == nil {
		fields = append(fields, floor.InvitingUser(c.originator.id))
	} else {
		fields = append(fields, floor.Confirmed)
	}
	s.sendControl(p.link, floor.New(floor.Connect, fields...), func(ok bool) {
		switch {
		case !p.present():
		case ok:
			accepted()
		default:
			s.disconnect(p)
			s.notReached(p, refusal(sip.StatusTemporarilyUnavailable, "the Connect was not accepted"))
		}
	})
}

func (s *System) disconnect(p *participant) {
	fields := []floor.Field{s.sessionIdentity(p.call)}
	if warning := p.call.failure.Warning; p.answer != nil && warning != "" {
		const longest = 255 // of a field
		fields = append(fields, floor.WarningText(warning[:min(len(warning), longest)]))
	}
	s.sendControl(p.link, floor.New(floor.Disconnect, fields...), func(bool) {})
}

// A control is a Connect or a Disconnect. They go one at a time, since an
// Acknowledgement does not say which it is for.
type control struct {
	message floor.Message
	ended   func(accepted bool)
	tries   int
}

func (s *System) sendControl(l *link, m floor.Message, ended func(accepted bool)) {
	m.WantAck = true
	if l.controls = append(l.controls, control{message: m, ended: ended}); len(l.controls) == 1 {
		s.repeatControl(l)
	}
}

func (s *System) repeatControl(l *link) {
	if len(l.controls) == 0 {
		return
	}
	if l.controls[0].tries++; l.controls[0].tries > controlTries {
		s.controlEnded(l, false)
		return
	}
	_ = l.leg.SendFloor(l.controls[0].message) // as if lost
	var timer *time.Timer
	timer = time.AfterFunc(controlRepeat, func() {
		s.locked(func() {
			if l.repeat == timer {
				s.repeatControl(l)
			}
		})
	})
	l.repeat = timer
}

func (s *System) controlEnded(l *link, accepted bool) {
	if len(l.controls) == 0 {
		return
	}
	first := l.controls[0]
	l.controls = l.controls[1:]
	s.repeatControl(l)
	first.ended(accepted)
}
