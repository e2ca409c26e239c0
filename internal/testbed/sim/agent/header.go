package agent

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/body"
)

// A Header is written as it stands; sipgo's own header types change quoting.
type Header struct{ Name, Value string }

// The names by which SIP knows the MCPTT service (TS 24.379 7.2.1).
const (
	ICSI        = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	mcpttTag    = "+g.3gpp.mcptt"
	icsiTag     = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	FeatureTags = ";" + mcpttTag + ";" + icsiTag
)

// AcceptMCPTT returns the headers that ask for an MCPTT peer.
func AcceptMCPTT() []Header {
	return []Header{
		{"Accept-Contact", "*;" + mcpttTag + ";require;explicit"},
		{"Accept-Contact", "*;" + icsiTag + ";require;explicit"},
	}
}

// Forever is the lifetime that MCPTT's publications and subscriptions ask for.
const Forever uint32 = 1<<32 - 1

// Seconds returns a header whose value is a number, such as Expires.
func Seconds(name string, n uint32) Header { return Header{name, fmt.Sprint(n)} }

// ParseSeconds reads a number of seconds, and reports whether s is one.
func ParseSeconds(s string) (uint32, bool) {
	n, err := strconv.ParseUint(s, 10, 32)
	return uint32(n), err == nil
}

var compactNames = map[string]string{"Event": "o", "Content-Type": "c", "Supported": "k", "Session-Expires": "x", "Refer-To": "r"}

// Values returns the value of each header of that name.
func Values(m sip.Message, name string) []string {
	headers := m.GetHeaders(name)
	if compact, ok := compactNames[name]; ok && len(headers) == 0 {
		headers = m.GetHeaders(compact)
	}
	values := make([]string, len(headers))
	for i, h := range headers {
		values[i] = h.Value()
	}
	return values
}

// Value returns the value of the first header of that name, or "".
func Value(m sip.Message, name string) string {
	if values := Values(m, name); len(values) > 0 {
		return values[0]
	}
	return ""
}

// Token returns the value of a header without its parameters.
func Token(m sip.Message, name string) string {
	token, _, _ := strings.Cut(Value(m, name), ";")
	return strings.TrimSpace(token)
}

// Parts returns the parts of a message's body.
func Parts(m sip.Message) (body.Parts, error) {
	return body.Split(Value(m, "Content-Type"), m.Body())
}

// Session returns the SDP in a message's body.
func Session(m sip.Message) (body.Session, error) {
	parts, err := Parts(m)
	if err != nil {
		return body.Session{}, err
	}
	return parts.Session()
}

func fill(m sip.Message, parts body.Parts, headers ...[]Header) {
	for _, list := range headers {
		for _, h := range list {
			m.AppendHeader(sip.NewHeader(h.Name, h.Value))
		}
	}
	contentType, content := parts.Join()
	if contentType != "" {
		m.AppendHeader(sip.NewHeader("Content-Type", contentType))
	}
	m.SetBody(content)
}

// NameCharacters tells a person what IsName allows.
const NameCharacters = "letters, digits and . _ + -"

var namePattern = regexp.MustCompile(`^[A-Za-z0-9._+-]{1,100}$`)

// IsName reports whether s can be the user or the host of a URI as it stands.
func IsName(s string) bool { return namePattern.MatchString(s) }

// URI returns sip:user@host.
func URI(user, host string) sip.Uri { return sip.Uri{Scheme: "sip", User: user, Host: host} }

// ID returns sip:user@host as text.
func ID(user, host string) string { return "sip:" + user + "@" + host }

// NameIn undoes ID: it returns the user of sip:user@host.
func NameIn(id string) string {
	user, _, _ := strings.Cut(strings.TrimPrefix(id, "sip:"), "@")
	return user
}
