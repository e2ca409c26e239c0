package trace

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"mcpttgw/internal/sip/sipmsg"
)

// Nothing here searches for a secret, which an encoding or a fault could hide. A
// message is written anew from what is known to be harmless, and all else is removed.

const removed = "[removed]"

// A set holds names in lower case.
type set map[string]bool

func setOf(names string) set {
	s := set{}
	for name := range strings.FieldsSeq(strings.ToLower(names)) {
		s[name] = true
	}
	return s
}

func (s set) has(name string) bool { return s[strings.ToLower(name)] }

var (
	structuredHeaders = setOf(`Accept Accept-Contact Accept-Encoding Allow Allow-Events Answer-Mode Call-ID Contact
		Content-Disposition Content-Encoding Content-Length Content-Type CSeq Date Event Expires Feature-Caps From
		Info-Package Max-Forwards Min-Expires Min-SE MIME-Version P-Access-Network-Info P-Answer-State
		P-Asserted-Identity P-Asserted-Service P-Associated-URI P-Called-Party-ID P-Early-Media P-Preferred-Identity
		P-Preferred-Service Path Priority Priv-Answer-Mode Privacy Proxy-Require RAck Reason Record-Route Recv-Info
		Refer-Sub Refer-To Referred-By Reject-Contact Replaces Request-Disposition Require Resource-Priority Retry-After
		Route RSeq Service-Route Session-Expires SIP-ETag SIP-If-Match Subscription-State Supported Target-Dialog
		Timestamp To Unsupported Via`)
	proseHeaders = setOf(`Server User-Agent Warning`)
	authHeaders  = setOf(`Authorization Proxy-Authorization WWW-Authenticate Proxy-Authenticate
		Authentication-Info Proxy-Authentication-Info`)

	params = setOf(`boundary branch cause charset duration expires from-tag gr handling id local-tag maddr method
		q reason received refresher reg-id remote-tag retry-after rport tag to-tag transport ttl type user
		utran-cell-id-3gpp cgi-3gpp +sip.instance +g.3gpp.icsi-ref +g.3gpp.mcptt`)

	authSchemes = setOf(`Basic Bearer Digest`)
	authShown   = setOf(`algorithm nc qop realm stale uri username`)
	authNamed   = setOf(`auts ck cnonce ik nextnonce nonce opaque response rspauth`)
)

// redactSIP writes a message out. note says why it is not whole, if it is not.
func redactSIP(m *sipmsg.Message, note string) string {
	lines := []string{"SIP/2.0 " + strconv.Itoa(m.Status) + " " + prose(m.Reason)}
	if m.IsRequest() {
		lines[0] = prose(m.Method) + " " + structured(m.URI) + " SIP/2.0"
	}
	for name, value := range m.All() {
		switch {
		case structuredHeaders.has(name):
			lines = append(lines, name+": "+structured(value))
		case proseHeaders.has(name):
			lines = append(lines, name+": "+prose(value))
		case authHeaders.has(name):
			lines = append(lines, name+": "+redactAuth(value))
		case note == "": // in a broken message, a "header" may be a piece of the body
			lines = append(lines, word(name)+": "+removed)
		}
	}
	if m.Body != "" {
		lines = append(lines, "", redactBody(m.Get("Content-Type"), m.Body))
	}
	if note != "" {
		lines = append(lines, "", "["+note+"]")
	}
	return strings.Join(lines, "\n")
}

// redactAuth keeps who is asked to prove what, and nothing that a password could
// be guessed from.
func redactAuth(value string) string {
	scheme, rest, _ := strings.Cut(strings.ReplaceAll(value, "\t", " "), " ")
	if !authSchemes.has(scheme) {
		scheme, rest = "", value
	} else if !strings.EqualFold(scheme, "Digest") {
		return scheme + " " + removed
	}
	var items []string
	for _, item := range sipmsg.Split(rest, ',') {
		name, value, _ := strings.Cut(item, "=")
		switch name, value = strings.TrimSpace(name), strings.TrimSpace(value); {
		case authShown.has(name) && oneValue.MatchString(value):
			items = append(items, name+"="+structured(value))
		case authShown.has(name), authNamed.has(name):
			items = append(items, name+"="+removed)
		default:
			items = append(items, removed)
		}
	}
	return strings.TrimSpace(scheme + " " + strings.Join(items, ", "))
}

var (
	oneValue = regexp.MustCompile(`^("[^"\\]*"|[\w.-]+)$`)

	uriPassword = regexp.MustCompile(`(?i)([a-z]:[^:@\s<>]*):[^\s<>]*@`)
	uriHeaders  = regexp.MustCompile(`\?[^\s<>]+`) // which may be credentials, or a whole body
	param       = regexp.MustCompile(`;\s*([^\s;=<>,"]+)\s*=\s*("(?:[^"\\]|\\.)*"?|[^;,>\s]*)`)

	// Text for people has no word this long, and a token or a key hardly a shorter one.
	longWord   = regexp.MustCompile(`[!#-~]{20,}`)
	sipAddress = regexp.MustCompile(`^[<(]?sips?:[\w.+-]+@[\w.-]+[>),]?$`)
	plainName  = regexp.MustCompile(`^[A-Za-z0-9]{1,20}([-_.+/][A-Za-z0-9]{1,20}){0,8}$`)
)

// structured returns a value that is made of addresses, tokens and parameters.
func structured(value string) string {
	value = uriPassword.ReplaceAllString(value, "$1:"+removed+"@")
	value = uriHeaders.ReplaceAllString(value, "?"+removed)
	return printable(param.ReplaceAllStringFunc(value, func(p string) string {
		if name := param.FindStringSubmatch(p)[1]; !params.has(name) {
			return ";" + name + "=" + removed
		}
		return p
	}))
}

// prose returns text for people, in which a server may quote what it refuses.
func prose(text string) string { return WithoutTokens(structured(text)) }

// WithoutTokens returns a peer's text, less any word that could be a token or a key.
func WithoutTokens(text string) string {
	return longWord.ReplaceAllStringFunc(text, func(long string) string {
		if sipAddress.MatchString(long) {
			return long
		}
		return removed
	})
}

// word returns the name of a header, an element or a media type.
func word(name string) string {
	if plainName.MatchString(name) {
		return name
	}
	return removed
}

// printable keeps a peer's text from working a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == '\t':
			return ' '
		case !unicode.IsPrint(r):
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
