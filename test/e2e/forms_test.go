package e2e_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// The forms in which real MCPTT peers write their messages. Those of SDP and of
// XML are with the tests of anchoring and of marking.

// A packing is one way to write a multipart body.
type packing func(parts ...peer.Body) peer.Body

func packed(contentType, before, partHead, after string) packing {
	return func(parts ...peer.Body) peer.Body {
		boundary := peer.Param(contentType, "boundary")
		var text strings.Builder
		for _, part := range parts {
			head := strings.NewReplacer("TYPE", part.Type, "LENGTH", fmt.Sprint(len(part.Text))).Replace(partHead)
			fmt.Fprintf(&text, "--%s\r\n%s\r\n\r\n%s\r\n", boundary, head, part.Text)
		}
		return peer.Body{Type: contentType, Text: before + text.String() + "--" + boundary + "--" + after}
	}
}

var packings = map[string]packing{
	"strict":                  peer.Multipart,
	"quoted boundary":         packed(`Multipart/Mixed; Boundary="a b=(c);d"`, "", "Content-Type: TYPE", "\r\n"),
	"leading CRLF":            packed("multipart/mixed;boundary=part", "\r\n", "Content-Type: TYPE", ""),
	"preamble and epilogue":   packed("multipart/mixed;boundary=part", "before\r\n", "content-type:TYPE\r\nContent-ID: <a@b>", "\r\nafter"),
	"Content-Length in parts": packed("multipart/mixed;boundary=part", "", "Content-Type: TYPE\r\nContent-Length: LENGTH", "\r\n"),
	"padded Content-Length":   packed("multipart/mixed;boundary=part", "", "Content-Length:    LENGTH\r\nContent-Type: TYPE", "\r\n"),
}

// expectOnlyChanged checks that of a multipart body only the part of one type
// has changed, and that each Content-Length in it is still true.
func expectOnlyChanged(t testing.TB, contentType string, got, sent peer.Message) {
	t.Helper()
	blanked := func(m peer.Message) string {
		body := strings.Replace(m.Body, m.Part(contentType), "", 1)
		for _, part := range m.Parts() {
			if length := part.Header("Content-Length"); length != "" {
				equal(t, "a part's Content-Length", length, fmt.Sprint(len(part.Body)))
				if part.Header("Content-Type") == contentType {
					body = strings.Replace(body, strings.Join(part.Lines, "\r\n"), "", 1)
				}
			}
		}
		return m.Header("Content-Type") + "\r\n" + body
	}
	equal(t, "the rest of the body", blanked(got), blanked(sent))
}

func TestRewritingSDPSparesTheOtherParts(t *testing.T) {
	r := start(t)
	for name, pack := range packings {
		for position, where := range []string{"first", "middle", "last"} {
			r.step(name+", SDP "+where, func(t *currentTest) {
				around := func(sdp peer.Body) peer.Body {
					parts := []peer.Body{sdp, groupCallInfo, binaryPart}
					parts[0], parts[position] = parts[position], parts[0]
					return pack(parts...)
				}
				c := r.outgoing(r.alice)
				c.invite = c.invite.WithBody(around(c.caller.media.SDP()))
				c.ring()
				ok := r.core.Reply(200, c.offered).WithBody(around(c.callee.media.SDP()))
				c.accept(ok).talk()

				expectOnlyChanged(t, peer.SDPType, c.offered, c.invite)
				expectOnlyChanged(t, peer.SDPType, c.answered, ok)
				lacks(t, "the INVITE", c.offered.String(), lanSubnet)
			})
		}
	}
}

func TestMarkingSparesTheOtherParts(t *testing.T) {
	r := start(t)
	for name, pack := range packings {
		r.step(name, func(t *currentTest) {
			for _, body := range []peer.Body{pack(authorisationInfo, settings), pack(binaryPart, settings, authorisationInfo)} {
				sent := authorisation(r.alice, body)
				got := r.granted(r.alice, sent)
				equal(t, "the mcptt-info", got.Part(infoType), info(tokenElement+clientIDElement+usageElement).Text)
				expectOnlyChanged(t, infoType, got, sent)
			}
		})
	}
}

var compactNames = map[string]string{
	"Via": "v", "From": "f", "To": "t", "Call-ID": "i", "Contact": "m", "Content-Type": "c", "Content-Length": "l",
}

var spellings = map[string]func(name, value string) string{
	"compact": func(name, value string) string {
		if short, ok := compactNames[name]; ok {
			name = short
		}
		return name + ":" + value
	},
	"padded": func(name, value string) string {
		return name + " \t:   " + strings.ReplaceAll(value, ";tag=", " ; tag = ") + "  "
	},
	"upper case": func(name, value string) string { return strings.ToUpper(name) + ": " + value },
	"folded":     func(name, value string) string { return name + ":\r\n\t" + strings.ReplaceAll(value, ";", "\r\n ;") },
}

func respelt(m peer.Message, spell func(name, value string) string) peer.Message {
	lines := m.Lines
	m.Lines = nil
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ":")
		m = m.Plus(spell(strings.TrimSpace(name), strings.TrimSpace(value)))
	}
	return m
}

func TestPaddedAndCompactHeadersWorkAsTidyOnesDo(t *testing.T) {
	r := start(t)
	for _, r.alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
		for name, spell := range spellings {
			r.step(name+" over "+string(r.alice.Transport), func(t *currentTest) {
				register := r.granted(r.alice, respelt(r.alice.Request("REGISTER", domainURI).WithBody(authorisationInfo), spell))
				contains(t, "the REGISTER", register.Body, usageElement)
				lacks(t, "the REGISTER", register.String(), lanSubnet)

				r.eachDirection(func(c *call) {
					c.invite = respelt(c.invite, spell)
					c.ring()
					c.accept(respelt(c.reply(200), spell)).talk()
					lacks(r.t, "what the core received", c.atCore().String(), lanSubnet)
					exchange(c.callee.Agent, c.caller.Agent, respelt(c.callee.dialog.Request("BYE"), spell))
				})
			})
		}
	}
	r.expectNothingLeft()
}

func TestContactNeedsNeitherPortNorBracketsNorUser(t *testing.T) {
	r := start(t)
	for _, r.alice.Contact = range []string{"<sip:alice@192.168.77.10>", "sip:alice@192.168.77.10;expires=60", `"A, <l>" <sip:192.168.77.10>`} {
		r.step(r.alice.Contact, func(t *currentTest) {
			contact := r.register(r.alice)
			lacks(t, "the contact in the core", contact, lanSubnet)
			got, _ := exchange(r.core, r.alice, r.core.Request("MESSAGE", contact))
			equal(t, "the target on the LAN", got.URI(), peer.URI(r.alice.Contact))
		})
	}
}

func TestRequestsMayComeFromAnEphemeralPort(t *testing.T) {
	r := start(t)
	sender := peer.NewAgent(t, r.alice.Host, onPort(r.alice.Addr, 49152), aliceID, peer.GatewayLAN)

	// Its Via and Contact name port 5060. Only rport brings a response to the sender.
	sent := r.alice.Request("REGISTER", domainURI)
	sender.Ask(200, sent)
	contact := peer.URI(r.core.Await("the REGISTER", sent.SameAs).Header("Contact"))
	exchange(r.core, r.alice, r.core.Request("MESSAGE", contact))

	plain := r.alice.Request("PUBLISH", labtest.PSI)
	plain = plain.With("Via: " + strings.TrimSuffix(plain.Header("Via"), ";rport"))
	sender.Send(plain)
	r.alice.Expect(200, plain) // RFC 3261 18.2.2
}

func TestDatagramNeedsNoContentLength(t *testing.T) { // RFC 3261 18.3
	r := start(t)
	got := r.alice.Pass(r.core, r.alice.Request("MESSAGE", labtest.PSI).WithBody(filler(2000)).Without("Content-Length"))
	equal(t, "the body", got.Body, filler(2000).Text)
}

func TestFloorControlGoesOnWithoutTheAckThatWasAskedFor(t *testing.T) {
	const (
		grantedAckRequired = "\x91\xcc\x00\x03\x00\x00\x00\x01MCPT\x01\x02\x00\x1e"
		release            = "\x84\xcc\x00\x02\x00\x00\x00\x02MCPT"
	)
	r := start(t)
	c := r.outgoing(r.alice).connect()
	for range 3 { // the server repeats itself, and the gateway neither answers for the client nor filters
		c.callee.media.Floor.Send(c.callee.floor().Addr, grantedAckRequired)
		c.caller.media.Floor.Expect(c.caller.floor().Addr, grantedAckRequired)
	}
	c.voice(c.caller)
	c.caller.media.Floor.Send(c.caller.floor().Addr, release)
	c.callee.media.Floor.Expect(c.callee.floor().Addr, release)
}
