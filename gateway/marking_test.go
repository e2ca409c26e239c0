package gateway_test

import (
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// Marking tells the MCPTT server that a client is behind a gateway (TS 24.379
// 7.2.1, 7.2.2, F.1.2).

func TestOnlyRequestsForAuthorisationAreMarked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for _, sent := range []peer.Message{
			r.Alice.Request("REGISTER", relaytest.DomainURI),
			relaytest.Authorisation(r.Alice, peer.Multipart(relaytest.Info(relaytest.ClientIDElement), relaytest.Settings)), // settings alone, 7.2.3
			relaytest.Authorisation(r.Alice, peer.Body{Type: "text/plain", Text: relaytest.AuthorisationInfo.Text}),
			r.Alice.Request("MESSAGE", labtest.PSI).WithBody(relaytest.AuthorisationInfo),
		} {
			labtest.Equal(t, "the body of the "+sent.Method(), r.Alice.Pass(r.Core, sent).Body, sent.Body)
		}
		r.ExpectQoS(false, "not_requested")

		// Nor do later requests without a token make status forget the mark.
		r.Granted(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo))
		r.Register(r.Alice)
		r.ExpectQoS(true, "marked")
	})
}

func TestSignedBodyIsNeverTouched(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		signature := peer.Body{Type: "application/vnd.3gpp.mcptt-signed+xml", Text: `<signatures/>`}
		const authInt = `Authorization: Digest username="alice", realm="core", nonce="n", uri="sip:x", response="0", qop=auth-int, nc=00000001, cnonce="c"`
		r := start(t)
		for name, sign := range map[string]func(peer.Body) peer.Message{
			"XML signature": func(body peer.Body) peer.Message {
				return relaytest.Authorisation(r.Alice, peer.Multipart(body, signature))
			},
			"auth-int": func(body peer.Body) peer.Message { return relaytest.Authorisation(r.Alice, body).Plus(authInt) },
		} {
			r.Step(name, func(t *relaytest.T) {
				sent := sign(relaytest.AuthorisationInfo)
				labtest.Equal(t, "the body", r.Granted(r.Alice, sent).Body, sent.Body)
				r.ExpectQoS(false, "signed")

				sent = sign(relaytest.Info(relaytest.TokenElement + relaytest.UsageElement)) // the client has set the flag itself
				labtest.Equal(t, "the body", r.Granted(r.Alice, sent).Body, sent.Body)
				r.ExpectQoS(true, "marked")
			})
		}
	})
}

func TestUnreadableXMLPassesUnmarkedAndStatusSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for name, text := range map[string]string{
			"cut short":          strings.TrimSuffix(relaytest.AuthorisationInfo.Text, "</mcpttinfo>"),
			"crossed tags":       relaytest.Info(relaytest.TokenElement + "<a><b></a></b>").Text,
			"not XML":            relaytest.EveryByte(),
			"an external entity": `<!DOCTYPE mcpttinfo [<!ENTITY e SYSTEM "token.txt">]><mcpttinfo><mcptt-Params><mcptt-access-token>&e;</mcptt-access-token></mcptt-Params></mcpttinfo>`,
		} {
			r.Step(name, func(t *relaytest.T) {
				r.Granted(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo))
				labtest.Equal(t, "the body", r.Granted(r.Alice, relaytest.Authorisation(r.Alice, peer.Body{Type: relaytest.InfoType, Text: text})).Body, text)
				r.ExpectQoS(false, "unreadable")
			})
		}
	})
}

// The body is that of TS 24.379 7A.2.1.
func TestMigrationRegisterIsMarkedLikeAnyOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const (
			before = relaytest.TokenElement + `<mcptt-request-uri type="Normal"><mcpttURI>sip:alice@home.example.org</mcpttURI></mcptt-request-uri>`
			after  = `<anyExt><selected-user-profile-index type="Normal"><mcpttUnsignedByte>2</mcpttUnsignedByte></selected-user-profile-index></anyExt>`
		)
		r := start(t)
		relayed := r.Granted(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI).WithBody(relaytest.Info(before+after)))
		labtest.Equal(t, "the body", relayed.Part(relaytest.InfoType), relaytest.Info(before+relaytest.UsageElement+after).Text)
		r.ExpectQoS(true, "marked")
	})
}
