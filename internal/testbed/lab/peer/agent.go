package peer

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

// An Agent is a SIP endpoint on a host of a lab, or of a network in memory. One
// goroutine, the test's, drives it. It fails the test if it receives anything that
// it cannot parse.
type Agent struct {
	Host *lab.Host      // nil in memory
	Addr netip.AddrPort // where it listens, on UDP and TCP

	// What its requests say and where they go. A test may change these.
	Identity  string // the URI in From
	Contact   string // the value of Contact
	Proxy     netip.AddrPort
	Transport Transport
	TLS       *tls.Config // for its own connection, if Transport is TLS

	t        testing.TB
	sockets  lab.Sockets
	udp      lab.UDPConn
	listener net.Listener
	outbound net.Conn
	readers  sync.WaitGroup
	arrival  chan struct{}

	mu       sync.Mutex
	closed   bool
	conns    []net.Conn
	hungUp   int // how many of them the other end has closed
	handlers map[string]Handler
	received []Message // everything, repeats too
	unread   []Message // what no Await has taken, without repeats
	seen     map[string]bool
	diary    []string
	faults   []error
}

// A Handler answers a request. It runs apart from the test, and must not end it.
type Handler func(request Message) (response Message)

// NewAgent starts an agent that lasts as long as the test.
func NewAgent(t testing.TB, host lab.Sockets, addr netip.AddrPort, identity string, proxy netip.AddrPort) *Agent {
	t.Helper()
	user, _, _ := strings.Cut(strings.TrimPrefix(identity, "sip:"), "@")
	a := &Agent{
		sockets: host, Addr: addr,
		Identity: identity, Contact: fmt.Sprintf("<sip:%s@%s>", user, addr), Proxy: proxy, Transport: UDP,
		t: t, arrival: make(chan struct{}, 1), handlers: map[string]Handler{}, seen: map[string]bool{},
	}
	a.Host, _ = host.(*lab.Host)
	labtest.Must(t, a.listen())
	t.Cleanup(func() {
		a.Close()
		for _, fault := range a.faults {
			t.Errorf("%s: %v", a, fault)
		}
		if t.Failed() {
			t.Logf("the last messages of %s:\n%s", a, strings.Join(a.diary[max(0, len(a.diary)-12):], "\n"))
		}
	})
	return a
}

// Sockets returns the agent's host, whether that is in a lab or in memory.
func (a *Agent) Sockets() lab.Sockets { return a.sockets }

func (a *Agent) String() string { return a.Identity + " at " + a.Addr.String() }

// Handle has every later request of a method answered by handler, or, if that
// is nil, left to the test. Either way Await finds the request.
func (a *Agent) Handle(method string, handler Handler) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.handlers[method] = handler
}

// Answer returns a Handler that gives every request the same response.
func Answer(code int, lines ...string) Handler {
	return func(request Message) Message { return request.Reply(code, "scripted").Plus(lines...) }
}

// deliver records a message before its handler answers, and lets Await take it only
// afterwards. A test that has seen the answer finds the request in Received, and one
// that has taken the request sends nothing ahead of the answer.
func (a *Agent) deliver(m Message) {
	a.mu.Lock()
	a.received = append(a.received, m)
	handler := a.handlers[m.Method()]
	a.mu.Unlock()
	a.note("received from", m.Source, m.Transport, m.String())
	if handler != nil {
		// The gateway may have gone by now; a test that needs the answer notices.
		_ = a.respond(handler(m))
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	if text := m.String(); !a.seen[text] {
		a.seen[text] = true
		a.unread = append(a.unread, m)
	}
	select {
	case a.arrival <- struct{}{}:
	default:
	}
}

func (a *Agent) note(what string, other netip.AddrPort, transport Transport, text string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.diary = append(a.diary, fmt.Sprintf("── %s %s %s over %s\n%.2000s",
		time.Now().Format("15:04:05.000"), what, other, transport, strings.TrimSpace(text)))
}

// Await takes the oldest message that matches, waiting for one if need be. A
// retransmission does not count as another message.
func (a *Agent) Await(what string, matches func(Message) bool) Message {
	a.t.Helper()
	for deadline := time.After(labtest.Patience); ; {
		if m, found := a.take(matches); found {
			return m
		}
		select {
		case <-a.arrival:
		case <-deadline:
			a.t.Fatalf("%s gave up waiting for %s", a, what)
		}
	}
}

func (a *Agent) take(matches func(Message) bool) (Message, bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	i := slices.IndexFunc(a.unread, matches)
	if i < 0 {
		return Message{}, false
	}
	m := a.unread[i]
	a.unread = slices.Delete(a.unread, i, i+1)
	return m, true
}

// Received returns every matching message so far, taken or not, repeats too.
func (a *Agent) Received(matches func(Message) bool) []Message {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(a.received), func(m Message) bool { return !matches(m) })
}

// AwaitRequest takes the next request of a method.
func (a *Agent) AwaitRequest(method string) Message {
	a.t.Helper()
	return a.Await(method, IsMethod(method))
}

// AwaitInCall takes the next request of a method that has another message's Call-ID.
func (a *Agent) AwaitInCall(method string, other Message) Message {
	a.t.Helper()
	return a.Await(method+" in "+other.CallID(), func(m Message) bool {
		return m.Method() == method && m.CallID() == other.CallID()
	})
}

// AwaitFinal takes the next final response to a request.
func (a *Agent) AwaitFinal(request Message) Message {
	a.t.Helper()
	return a.Await("the final response to "+request.StartLine, func(m Message) bool {
		return m.Code() >= 200 && m.SameExchange(request)
	})
}

// Expect takes the next response to a request that is final or has the given
// code, and ends the test unless it has that code.
func (a *Agent) Expect(code int, request Message) Message {
	a.t.Helper()
	response := a.Await(fmt.Sprintf("%d to %s", code, request.StartLine), func(m Message) bool {
		return (m.Code() == code || m.Code() >= 200) && m.SameExchange(request)
	})
	if response.Code() != code {
		a.t.Fatalf("%s got %q (Warning: %s) to %s, want %d",
			a, response.StartLine, response.Header("Warning"), request.StartLine, code)
	}
	return response
}

// Ask sends a request, and returns its final response, which must have the given
// code. It acknowledges the failure of an INVITE.
func (a *Agent) Ask(code int, request Message) Message {
	a.t.Helper()
	a.Send(request)
	response := a.Expect(code, request)
	if request.Method() == "INVITE" && code >= 300 {
		a.Send(request.Ack(response))
	}
	return response
}

// Pass sends a message, and returns it as it reaches another agent.
func (a *Agent) Pass(to *Agent, sent Message) Message {
	a.t.Helper()
	a.Send(sent)
	return to.Await(fmt.Sprintf("%s (%s) from %s", sent.StartLine, sent.Header("CSeq"), a), sent.SameAs)
}

// SameExchange reports whether two messages share their Call-ID and CSeq.
func (m Message) SameExchange(other Message) bool {
	if m.CallID() != other.CallID() {
		return false
	}
	number, method := m.CSeq()
	otherNumber, otherMethod := other.CSeq()
	return number == otherNumber && method == otherMethod
}

// SameAs reports whether other is this message, perhaps on another hop.
func (m Message) SameAs(other Message) bool {
	return m.SameExchange(other) && m.Code() == other.Code() && m.Tag("To") == other.Tag("To")
}

var count atomic.Uint64

func unique(prefix string) string { return fmt.Sprintf("%s-%d", prefix, count.Add(1)) }

// TakeAll takes the requests of a method that have come and are not yet taken, without
// repeats. It does not wait.
func (a *Agent) TakeAll(method string) (requests []Message) {
	for m, found := a.take(IsMethod(method)); found; m, found = a.take(IsMethod(method)) {
		requests = append(requests, m)
	}
	return requests
}

// TakeOne is TakeAll, and ends the test unless there is just one.
func (a *Agent) TakeOne(method string) Message {
	a.t.Helper()
	requests := a.TakeAll(method)
	if len(requests) != 1 {
		a.t.Fatalf("%s has received %d new %s, want 1", a, len(requests), method)
	}
	return requests[0]
}

// TakeNone is TakeAll, and ends the test if there is any.
func (a *Agent) TakeNone(method string) {
	a.t.Helper()
	if requests := a.TakeAll(method); requests != nil {
		a.t.Fatalf("%s has received\n%s", a, requests[0])
	}
}
