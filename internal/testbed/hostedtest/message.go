package hostedtest

import (
	"regexp"
	"slices"
	"strings"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// Request returns a new request of the server's to the client's registered contact.
func (r *Rig) Request(method string) peer.Message {
	registers := r.Server.Received(peer.IsMethod("REGISTER"))
	return r.Server.Request(method, peer.URI(registers[len(registers)-1].Header("Contact"))).With("To: <" + labtest.PublicID + ">")
}

// AwaitAffiliation takes the next PUBLISH that IsAffiliation matches.
func (r *Rig) AwaitAffiliation() peer.Message {
	r.t.Helper()
	return r.Server.Await("an affiliation", IsAffiliation)
}

// IsAffiliation matches a PUBLISH of the user's presence.
func IsAffiliation(m peer.Message) bool {
	return m.Method() == "PUBLISH" && m.Header("Event") == "presence"
}

// AwaitSubscription takes the next SUBSCRIBE to an event.
func (r *Rig) AwaitSubscription(event string) peer.Message {
	r.t.Helper()
	return r.Server.Await("a subscription to "+event, IsSubscription(event))
}

// IsSubscription returns what matches a SUBSCRIBE to an event.
func IsSubscription(event string) func(peer.Message) bool {
	return func(m peer.Message) bool { return m.Method() == "SUBSCRIBE" && m.Header("Event") == event }
}

// Warning returns the header line of a warning text (4.4).
func Warning(text string) string { return `Warning: 399 mcx.example.org "` + text + `"` }

// Info makes an mcptt-info body of NAME=VALUE pairs.
func Info(elements ...string) peer.Body {
	var text strings.Builder
	text.WriteString(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`)
	for _, element := range elements {
		name, value, _ := strings.Cut(element, "=")
		switch {
		case strings.HasPrefix(value, "sip:"):
			value = "<mcpttURI>" + value + "</mcpttURI>"
		case name == "emergency-ind", name == "alert-ind", name == "imminentperil-ind":
			value = "<mcpttBoolean>" + value + "</mcpttBoolean>"
		}
		text.WriteString("<" + name + ">" + value + "</" + name + ">")
	}
	return peer.Body{Type: InfoType, Text: text.String() + "</mcptt-Params></mcpttinfo>"}
}

var leaf = regexp.MustCompile(`<([a-z-]+)(?: type="Normal"><mcptt\w+)?>([^<]+)<`)

// HasInfo checks that a message's mcptt-info has just these NAME=VALUE pairs. That
// of clientID stands for the gateway's.
func (r *Rig) HasInfo(m peer.Message, want ...string) {
	r.t.Helper()
	var got []string
	for _, match := range leaf.FindAllStringSubmatch(m.Part(InfoType), -1) {
		got = append(got, match[1]+"="+match[2])
	}
	if i := slices.Index(want, ClientID); i >= 0 {
		want = slices.Clone(want)
		want[i] += "=" + r.client.Status().Identity.ClientID
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("the mcptt-info of %s has %q, want %q", m.StartLine, got, want)
	}
}

// ClientID stands for the client's own, in HasInfo.
const ClientID = "mcptt-client-id"

// HasHeaders checks whole lines. One with no value must be absent.
func (r *Rig) HasHeaders(m peer.Message, lines ...string) {
	r.t.Helper()
	for _, line := range lines {
		name, want, _ := strings.Cut(line, ": ")
		if got := m.Headers(name); !slices.Contains(got, want) && (want != "" || got != nil) {
			r.t.Errorf("%s of %s is %q, want %q", name, m.StartLine, got, want)
		}
	}
}
