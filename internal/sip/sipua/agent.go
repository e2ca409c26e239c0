// Package sipua is a SIP user agent: authenticated requests, dialogs, INVITE
// sessions, subscriptions and publications. It knows no MCPTT.
//
// Every method is called on the loop, and every callback runs there, as an event of
// the Agent's Scope.
package sipua

import (
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// A Core sends requests to the outbound proxy, as sipstack.Endpoint.Send does.
type Core interface {
	Send(*sipmsg.Message, func(sipstack.Response)) *sipstack.ClientTx
}

// Options are what an Agent keeps for life.
type Options struct {
	Core    Core
	Scope   *loop.Scope
	Contact func() sipmsg.Address

	Service       string   // the value of P-Preferred-Service (RFC 6050)
	AcceptContact []string // of the INVITE that begins a session
	InfoPackage   string   // the one that sessions take (RFC 6086)

	// Message answers a MESSAGE that comes within a session.
	Message func(*sipstack.ServerTx)
	// Failed, if set, sees each request that fails, after the request's own callback.
	Failed func(req *sipmsg.Message, resp sipstack.Response)
}

// Settings are what may change between an Agent's events.
type Settings struct {
	Identity    string // the user's public identity
	Credentials Credentials
	Server      string // the URI that service requests go to

	T1             time.Duration
	SessionExpires time.Duration // to ask for
	BodyParts      int           // the most that a body may have
}

// Credentials answer digest challenges.
type Credentials struct{ Username, Password string }

// An Agent is one user's.
type Agent struct {
	Settings
	// ServiceRoute is that of the latest registration (RFC 3608).
	ServiceRoute []string

	opt               Options
	registrationsLost int
	sessions          map[string]*Session      // by Call-ID
	subscriptions     map[string]*Subscription // by Call-ID

	// The transactions that may yet send something, and that Close must end.
	requests map[*Request]bool
	serving  map[*sipstack.ServerTx]bool
}

// Allow lists the methods that an Agent and its user take.
const Allow = "INVITE, ACK, CANCEL, BYE, UPDATE, INFO, MESSAGE, NOTIFY, OPTIONS"

// New returns an Agent that needs its Settings.
func New(opt Options) *Agent {
	return &Agent{
		opt: opt, sessions: map[string]*Session{}, subscriptions: map[string]*Subscription{},
		requests: map[*Request]bool{}, serving: map[*sipstack.ServerTx]bool{},
	}
}

// Close ends the Agent's transactions, so that nothing is sent again. Its owner
// then closes the Scope.
func (a *Agent) Close() {
	for _, s := range a.sessions {
		s.sendOwedBye()
	}
	for r := range a.requests {
		r.Abandon()
	}
	for tx := range a.serving {
		tx.Forget()
	}
}

// RegistrationLost says that the core or the server has forgotten the user, and so
// may have ended the subscriptions without a word. Each begins anew at its next Start.
func (a *Agent) RegistrationLost() { a.registrationsLost++ }

// Track notes a request that has come for the user, before anything answers it.
func (a *Agent) Track(tx *sipstack.ServerTx) {
	if tx.Request.Method == sipmsg.INVITE { // no other's response is repeated unasked
		a.serving[tx] = true
		tx.OnAnswer = func(int) func() { return func() { delete(a.serving, tx) } }
	}
}

// HandleInDialog answers a request if it is of a session or a subscription, and
// reports whether it is.
func (a *Agent) HandleInDialog(tx *sipstack.ServerTx) bool {
	req := tx.Request
	switch session, subscription := a.sessions[req.CallID()], a.subscriptions[req.CallID()]; {
	case session != nil && session.dialog.has(req):
		session.handle(tx)
	case subscription != nil && subscription.has(req):
		subscription.notified(tx)
	default:
		return false
	}
	return true
}

// Merged reports whether an INVITE has come before, by another branch (RFC 3261 8.2.2.2).
func (a *Agent) Merged(invite *sipmsg.Message) bool {
	return invite.ToTag() == "" && a.sessions[invite.CallID()] != nil
}

// RefuseExtensions answers a request that requires what the Agent lacks, and
// reports whether it did (RFC 3261 8.2.2.3).
func RefuseExtensions(tx *sipstack.ServerTx) bool {
	var unknown []string
	for _, option := range tx.Request.List("Require") {
		if !slices.Contains([]string{"timer", "answermode", "replaces"}, strings.ToLower(option)) {
			unknown = append(unknown, option)
		}
	}
	if unknown != nil {
		resp := tx.Request.Response(420)
		resp.Add("Unsupported", strings.Join(unknown, ", "))
		tx.Reject(resp)
	}
	return unknown != nil
}
