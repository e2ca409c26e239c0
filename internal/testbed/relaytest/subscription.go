package relaytest

import (
	"fmt"
	"html"
	"strings"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// A Subscription is a client's, which the core has granted.
type Subscription struct {
	*Rig

	Client    *peer.Agent
	Subscribe peer.Message // as the client sent it
	Notifier  *peer.Dialog
}

// Subscribe has a client subscribe to an event.
func (r *Rig) Subscribe(client *peer.Agent, event string) *Subscription {
	r.T.Helper()
	sent := client.Request("SUBSCRIBE", labtest.PSI).Plus("Event: "+event, "Expires: 600000")
	got := client.Pass(r.Core, sent)
	ok := r.Core.Reply(200, got).Plus("Expires: 600000")
	r.Core.Pass(client, ok)
	return &Subscription{Rig: r, Client: client, Subscribe: sent, Notifier: r.Core.Callee(got, ok)}
}

// Notification returns the core's next NOTIFY.
func (s *Subscription) Notification(body peer.Body) peer.Message {
	return s.Notifier.Request("NOTIFY").Plus("Event: "+s.Subscribe.Header("Event"), "Subscription-State: active;expires=600000").WithBody(body)
}

// Notify passes a NOTIFY and its 200, and returns it as the client got it.
func (s *Subscription) Notify(body peer.Body) peer.Message {
	s.T.Helper()
	got, _ := Exchange(s.Core, s.Client, s.Notification(body))
	return got
}

// ExpectEnd waits for the NOTIFY by which the gateway has the client subscribe again.
func (s *Subscription) ExpectEnd() peer.Message {
	s.T.Helper()
	got := s.Client.AwaitInCall("NOTIFY", s.Subscribe)
	labtest.Equal(s.T, "the state", got.Header("Subscription-State"), "terminated;reason=deactivated")
	labtest.Equal(s.T, "the event", got.Header("Event"), s.Subscribe.Header("Event"))
	labtest.Equal(s.T, "the subscriber's tag", got.Tag("To"), s.Subscribe.Tag("From"))
	labtest.Equal(s.T, "the notifier's tag", got.Tag("From"), s.Notifier.Request("INFO").Tag("From"))
	s.Client.Send(s.Client.Reply(200, got))
	return got
}

// RegInfo returns a reginfo body (RFC 3680) for one identity. Each of contacts is a state,
// an event and a URI, with spaces between them.
func RegInfo(identity, state string, contacts ...string) peer.Body {
	var text strings.Builder
	fmt.Fprintf(&text, `<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="1" state="full"><registration aor=%q id="r" state=%q>`, identity, state)
	for i, contact := range contacts {
		words := strings.Fields(contact)
		fmt.Fprintf(&text, `<contact id="%d" state=%q event=%q expires="20"><uri>%s</uri></contact>`, i, words[0], words[1], html.EscapeString(words[2]))
	}
	return peer.Body{Type: "application/reginfo+xml", Text: text.String() + "</registration></reginfo>"}
}
