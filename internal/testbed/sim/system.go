// Package sim is a simulated MCPTT system for the bench: SIP core, participating
// and controlling function, and floor control server in one. It follows
// TS 24.379 as far as a gateway can tell, and is no product: it has no security
// beyond digest, and never asks a network for anything.
//
// Each procedure has a file. One mutex guards all state; nothing waits for the
// network while it is held.
package sim

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// Product is how the system names itself in Server and User-Agent.
const Product = "mcpttsim (simulated MCPTT system)"

// PSIUser is the user part of the participating function's identity.
const PSIUser = "mcptt"

var allow = agent.Header{Name: "Allow", Value: "INVITE, ACK, CANCEL, BYE, UPDATE, REFER, OPTIONS, MESSAGE, REGISTER, PUBLISH, SUBSCRIBE"}

// A System is a running simulated MCPTT system.
type System struct {
	config   Config
	agent    *agent.Agent
	nonceKey string
	users    map[string]*subscriber // by name; the map never changes
	groups   map[string]*group      // by identity; regroups come and go

	ctx  context.Context // ends at Close
	stop context.CancelFunc
	work sync.WaitGroup

	mu        sync.Mutex
	transient map[string]*call // the private and ad hoc calls, by identity
	systemState
}

// A subscriber is a user, and what the system knows of its one MCPTT client.
type subscriber struct {
	User
	id string

	bindings      []binding // the newest is last
	authorisation *authorisation
	affiliations  []*group
	publishID     string // of the PUBLISH that last set affiliations
	subscription  *subscription
	messages      turn

	preEstablished             *link  // its pre-established session, if any
	transferredTo, forwardedTo string // whom it has been told to call (11.1.1.3.1.1 step 11)

	serviceState
}

type group struct {
	Group
	id   string
	call *call // in progress, if any

	condition   Condition
	inEmergency []*subscriber // who have declared it
	alerts      []*subscriber // whose alerts are outstanding
}

// Start starts a System.
func Start(config Config) (*System, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	a, err := agent.Listen(agent.Config{Addr: config.Addr, Network: config.Network, Product: Product, LargeByTCP: true})
	if err != nil {
		return nil, err
	}
	s := &System{
		config: config.withDefaults(), agent: a, nonceKey: rand.Text(),
		users: map[string]*subscriber{}, groups: map[string]*group{}, transient: map[string]*call{},
	}
	for _, u := range config.Users {
		s.users[u.Name] = &subscriber{User: u, id: agent.ID(u.Name, config.Domain)}
	}
	for _, g := range config.Groups {
		id := agent.ID(g.Name, config.Domain)
		s.groups[id] = &group{Group: g, id: id, condition: Normal}
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	a.Serve(s.serve(s.route))
	return s, nil
}

// Addr returns the system's SIP address.
func (s *System) Addr() netip.AddrPort { return s.agent.Addr() }

// Close ends every call and stops the system. No event follows it.
func (s *System) Close() {
	s.mu.Lock()
	for _, g := range s.groups {
		if g.call != nil {
			s.endCall(g.call, "the system stops")
		}
	}
	for _, c := range s.transient {
		s.endCall(c, "the system stops")
	}
	for _, u := range s.users {
		if u.preEstablished != nil {
			s.drop(u.preEstablished, "the system stops", true)
		}
	}
	s.stop()
	s.mu.Unlock()
	s.work.Wait()
	s.agent.Close()
}

// locked runs f with the mutex held, unless the system has stopped.
func (s *System) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() == nil {
		f()
	}
}

// A procedure runs with the mutex held. It answers the request or leaves that
// to a goroutine; or it returns why the request is refused.
type procedure func(*agent.Request) *agent.StatusError

func (s *System) serve(p procedure) agent.Handler {
	return func(r *agent.Request) {
		s.locked(func() {
			if why := p(r); why != nil {
				s.refuse(r, why)
			}
		})
	}
}

func (s *System) refuse(r *agent.Request, why *agent.StatusError) {
	if why.Status != sip.StatusUnauthorized {
		s.config.Observe(Refused{r.Method.String(), r.From().Address.String(), why.Status, why.Warning})
	}
	r.Refuse(*why)
}

func refusal(status int, warning string, headers ...agent.Header) *agent.StatusError {
	return &agent.StatusError{Status: status, Warning: warning, Headers: headers}
}

func (s *System) route(r *agent.Request) *agent.StatusError {
	event := agent.Token(r, "Event")
	switch {
	case r.Method == sip.OPTIONS:
		r.Reply(sip.StatusOK, allow)
		return nil
	case r.Method == sip.REGISTER:
		return s.register(r)
	case r.Method == sip.PUBLISH && event == "poc-settings":
		return s.publishSettings(r)
	case r.Method == sip.PUBLISH && event == "presence":
		return s.publishAffiliation(r)
	case r.Method == sip.SUBSCRIBE && event == "presence":
		return s.subscribe(r)
	case r.Method == sip.PUBLISH || r.Method == sip.SUBSCRIBE:
		const badEvent = 489
		return refusal(badEvent, "the event package is not simulated")
	case r.Method == sip.INVITE:
		return s.invited(r)
	case r.Method == sip.REFER:
		return s.referred(r)
	case r.Method == sip.MESSAGE:
		return s.messaged(r)
	}
	return refusal(sip.StatusMethodNotAllowed, "the method is not simulated", allow)
}

// A callRequest is a user's request for a call: an INVITE, or a REFER.
type callRequest struct {
	*agent.Request

	caller *subscriber
	info   body.Info
	offer  body.Session
	listed []string // the users or the functional alias to call
	via    *link    // the pre-established session, if it is a REFER

	answerMode, privAnswerMode string // in lower case
}

// invited takes a new INVITE. One with no session type asks for a pre-established session.
func (s *System) invited(r *agent.Request) *agent.StatusError {
	caller, why := s.authorisedSender(r)
	if why != nil {
		return why
	}
	parts, err := agent.Parts(r)
	if err != nil {
		return refusal(sip.StatusBadRequest, err.Error())
	}
	_, _ = s.takeLocation(caller, parts) // a bad location does not stop a call
	req := callRequest{
		Request: r, caller: caller,
		answerMode: strings.ToLower(agent.Token(r, "Answer-Mode")), privAnswerMode: strings.ToLower(agent.Token(r, "Priv-Answer-Mode")),
	}
	if req.info, err = parts.Info(); err != nil && !errors.Is(err, body.ErrMissing) {
		return refusal(sip.StatusBadRequest, err.Error())
	}
	if req.listed, err = parts.List(); err != nil && !errors.Is(err, body.ErrMissing) {
		return refusal(sip.StatusBadRequest, err.Error())
	}
	if req.offer, err = parts.Session(); err != nil {
		return refusal(sip.StatusNotAcceptableHere, err.Error())
	}
	if req.info.SessionType == "" && req.info.RequestURI == "" && req.listed == nil {
		return s.establish(req)
	}
	return s.originate(req)
}

// originate chooses the procedure for a call by its session type.
func (s *System) originate(req callRequest) *agent.StatusError {
	if !slices.Contains(s.holdersOf(req.info.Alias), req.caller) {
		req.info.Alias = "" // 11.1.1.3.1.1 step 19a
	}
	switch req.info.SessionType {
	case body.Prearranged, body.Chat:
		return s.groupCall(req)
	case body.Private, body.FirstToAnswer:
		return s.privateCall(req)
	case body.AdHoc:
		return s.adHocCall(req)
	}
	return refusal(sip.StatusNotImplemented, "the session type is not simulated")
}

// readInfo returns the body of a request that must have an mcptt-info part.
func readInfo(r *agent.Request) (body.Parts, body.Info, *agent.StatusError) {
	parts, err := agent.Parts(r)
	if err != nil {
		return nil, body.Info{}, refusal(sip.StatusBadRequest, err.Error())
	}
	info, err := parts.Info()
	if err != nil {
		return nil, body.Info{}, refusal(sip.StatusBadRequest, err.Error())
	}
	return parts, info, nil
}

// user returns the subscriber with a public user identity, or nil.
func (s *System) user(uri sip.Uri) *subscriber {
	if !strings.EqualFold(uri.Host, s.config.Domain) {
		return nil
	}
	return s.users[uri.User]
}

// contact returns the system's Contact, with the parameters that follow it. It
// keeps a peer on the transport that the peer chose.
func (s *System) contact(user string, peer agent.Hop, parameters string) agent.Header {
	transport := ""
	if peer.Transport == agent.TCP {
		transport = ";transport=tcp"
	}
	return agent.Header{Name: "Contact", Value: fmt.Sprintf("<sip:%s@%v%s>%s", user, s.Addr(), transport, parameters)}
}
