package gateway_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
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
				labtest.Equal(t, "a part's Content-Length", length, fmt.Sprint(len(part.Body)))
				if part.Header("Content-Type") == contentType {
					body = strings.Replace(body, strings.Join(part.Lines, "\r\n"), "", 1)
				}
			}
		}
		return m.Header("Content-Type") + "\r\n" + body
	}
	labtest.Equal(t, "the rest of the body", blanked(got), blanked(sent))
}

func TestRewritingSDPSparesTheOtherParts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for name, pack := range packings {
			for position, where := range []string{"first", "middle", "last"} {
				r.Step(name+", SDP "+where, func(t *relaytest.T) {
					around := func(sdp peer.Body) peer.Body {
						parts := []peer.Body{sdp, relaytest.GroupCallInfo, relaytest.BinaryPart}
						parts[0], parts[position] = parts[position], parts[0]
						return pack(parts...)
					}
					c := r.Outgoing(r.Alice)
					c.Invite = c.Invite.WithBody(around(c.Caller.Media.SDP()))
					c.Ring()
					ok := r.Core.Reply(200, c.Offered).WithBody(around(c.Callee.Media.SDP()))
					c.Accept(ok).Talk()

					expectOnlyChanged(t, peer.SDPType, c.Offered, c.Invite)
					expectOnlyChanged(t, peer.SDPType, c.Answered, ok)
					labtest.Lacks(t, "the INVITE", c.Offered.String(), relaytest.LANSubnet)
				})
			}
		}
	})
}

func TestMarkingSparesTheOtherParts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for name, pack := range packings {
			r.Step(name, func(t *relaytest.T) {
				for _, body := range []peer.Body{pack(relaytest.AuthorisationInfo, relaytest.Settings), pack(relaytest.BinaryPart, relaytest.Settings, relaytest.AuthorisationInfo)} {
					sent := relaytest.Authorisation(r.Alice, body)
					got := r.Granted(r.Alice, sent)
					labtest.Equal(t, "the mcptt-info", got.Part(relaytest.InfoType), relaytest.Info(relaytest.TokenElement+relaytest.ClientIDElement+relaytest.UsageElement).Text)
					expectOnlyChanged(t, relaytest.InfoType, got, sent)
				}
			})
		}
	})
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
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for _, r.Alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
			for name, spell := range spellings {
				r.Step(name+" over "+string(r.Alice.Transport), func(t *relaytest.T) {
					register := r.Granted(r.Alice, respelt(r.Alice.Request("REGISTER", relaytest.DomainURI).WithBody(relaytest.AuthorisationInfo), spell))
					labtest.Contains(t, "the REGISTER", register.Body, relaytest.UsageElement)
					labtest.Lacks(t, "the REGISTER", register.String(), relaytest.LANSubnet)

					r.EachDirection(func(c *relaytest.Call) {
						c.Invite = respelt(c.Invite, spell)
						c.Ring()
						c.Accept(respelt(c.Reply(200), spell)).Talk()
						labtest.Lacks(r.T, "what the core received", c.AtCore().String(), relaytest.LANSubnet)
						relaytest.Exchange(c.Callee.Agent, c.Caller.Agent, respelt(c.Callee.Dialog.Request("BYE"), spell))
					})
				})
			}
		}
		r.ExpectNothingLeft()
	})
}

func TestContactNeedsNeitherPortNorBracketsNorUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for _, r.Alice.Contact = range []string{"<sip:alice@192.168.77.10>", "sip:alice@192.168.77.10;expires=60", `"A, <l>" <sip:192.168.77.10>`} {
			r.Step(r.Alice.Contact, func(t *relaytest.T) {
				contact := r.Register(r.Alice)
				labtest.Lacks(t, "the contact in the core", contact, relaytest.LANSubnet)
				got, _ := relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", contact))
				labtest.Equal(t, "the target on the LAN", got.URI(), peer.URI(r.Alice.Contact))
			})
		}
	})
}

func TestRequestsMayComeFromAnEphemeralPort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		sender := peer.NewAgent(t, r.Alice.Sockets(), relaytest.OnPort(r.Alice.Addr, 49152), relaytest.AliceID, peer.GatewayLAN)

		// Its Via and Contact name port 5060. Only rport brings a response to the sender.
		sent := r.Alice.Request("REGISTER", relaytest.DomainURI)
		sender.Ask(200, sent)
		contact := peer.URI(r.Core.Await("the REGISTER", sent.SameAs).Header("Contact"))
		relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", contact))

		plain := r.Alice.Request("PUBLISH", labtest.PSI)
		plain = plain.With("Via: " + strings.TrimSuffix(plain.Header("Via"), ";rport"))
		sender.Send(plain)
		r.Alice.Expect(200, plain) // RFC 3261 18.2.2
	})
}

func TestDatagramNeedsNoContentLength(t *testing.T) { // RFC 3261 18.3
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		got := r.Alice.Pass(r.Core, r.Alice.Request("MESSAGE", labtest.PSI).WithBody(relaytest.Filler(2000)).Without("Content-Length"))
		labtest.Equal(t, "the body", got.Body, relaytest.Filler(2000).Text)
	})
}

func TestMessagesAreFoundWhereverAStreamIsCut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Alice.Transport = peer.TCP
		var sent []peer.Message
		stream := "\r\n\r\n"
		for range 3 {
			m := r.Alice.Request("MESSAGE", labtest.PSI).WithBody(relaytest.BinaryPart)
			sent, stream = append(sent, m), stream+m.String()+"\r\n"
		}
		for _, b := range []byte(stream[:len(stream)/2]) {
			r.Alice.SendText(string([]byte{b}))
		}
		r.Alice.SendText(stream[len(stream)/2:])

		for _, m := range sent {
			labtest.Equal(t, "the body", r.Core.Await("a MESSAGE", m.SameAs).Body, m.Body)
		}
	})
}
