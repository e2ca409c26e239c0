package e2e_test

import (
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// Marking tells the MCPTT server that a client is behind a gateway (TS 24.379
// 7.2.1, 7.2.2, F.1.2).

func (r *rig) expectQoS(marked bool, code string) {
	r.t.Helper()
	if qos := clientIn(r.gateway.Status(), "alice").QoS; qos.Marked != marked || qos.Code != code || qos.Text == "" {
		r.t.Errorf("alice's QoS is %+v, want marked: %t, the code %s and a text", qos, marked, code)
	}
}

func TestAuthorisationGainsTheFlagAndNothingElseChanges(t *testing.T) {
	const (
		open = `<mcpttinfo xmlns="` + infoNamespace + `"><mcptt-Params>`
		shut = `</mcptt-Params></mcpttinfo>`
		both = tokenElement + clientIDElement
		slot = "§" // where the flag belongs
	)
	prefixed := func(text string) string {
		return strings.NewReplacer("</", "</m:", "<", "<m:", "xmlns=", "xmlns:m=").Replace(text)
	}
	r := start(t)
	for name, form := range map[string]struct{ document, before, after string }{
		"plain":            {document: info(both + slot).Text},
		"no declaration":   {document: open + both + slot + shut},
		"no namespace":     {document: `<mcpttinfo><mcptt-Params>` + both + slot + shut},
		"prefixed":         {document: prefixed(open + both + slot + shut), after: prefixed(usageElement)},
		"out of order":     {document: open + clientIDElement + tokenElement + slot + shut},
		"no wrappers":      {document: open + `<mcptt-access-token>abc</mcptt-access-token><mcptt-request-uri>` + aliceID + `</mcptt-request-uri>` + slot + shut},
		"anyExt":           {document: open + both + slot + `<anyExt><x/></anyExt>` + shut},
		"foreign elements": {document: open + both + slot + `<o:gw-mcptt-usage xmlns:o="urn:other">no</o:gw-mcptt-usage>` + shut},
		"comments":         {document: open + `<!-- ` + usageElement + shut + ` -->` + both + slot + shut + `<!-- end -->`},
		"a BOM":            {document: "\xef\xbb\xbf" + info(both+slot).Text},
		"Latin-1":          {document: `<?xml version="1.0" encoding="ISO-8859-1"?>` + open + tokenElement + "<mc-org>K\xf6ln</mc-org>" + slot + shut},
		"encrypted": {document: open + `<mcptt-access-token type="Encrypted"><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#">` +
			`<CipherData><CipherValue>AAAA</CipherValue></CipherData></EncryptedData></mcptt-access-token>` + slot + shut},
		"already true":  {document: open + both + slot + shut, before: usageElement},
		"false":         {document: open + both + slot + shut, before: `<gw-mcptt-usage>false</gw-mcptt-usage>`},
		"empty":         {document: open + both + slot + shut, before: `<gw-mcptt-usage/>`},
		"more than one": {document: open + both + slot + shut, before: usageElement + `<gw-mcptt-usage>false</gw-mcptt-usage>`},
	} {
		r.step(name, func(t *currentTest) {
			if form.after == "" {
				form.after = usageElement
			}
			body := peer.Body{Type: infoType, Text: strings.Replace(form.document, slot, form.before, 1)}
			want := strings.Replace(form.document, slot, form.after, 1)
			equal(t, "the REGISTER's body", r.granted(r.alice, r.alice.Request("REGISTER", domainURI).WithBody(body)).Body, want)
			equal(t, "the PUBLISH's part", r.granted(r.alice, authorisation(r.alice, peer.Multipart(body, settings))).Part(infoType), want)
		})
	}
	r.expectQoS(true, "marked")
}

func TestOnlyRequestsForAuthorisationAreMarked(t *testing.T) {
	r := start(t)
	for _, sent := range []peer.Message{
		r.alice.Request("REGISTER", domainURI),
		authorisation(r.alice, peer.Multipart(info(clientIDElement), settings)), // settings alone, 7.2.3
		authorisation(r.alice, peer.Body{Type: "text/plain", Text: authorisationInfo.Text}),
		r.alice.Request("MESSAGE", labtest.PSI).WithBody(authorisationInfo),
	} {
		equal(t, "the body of the "+sent.Method(), r.alice.Pass(r.core, sent).Body, sent.Body)
	}
	r.expectQoS(false, "not_requested")

	// Nor do later requests without a token make status forget the mark.
	r.granted(r.alice, authorisation(r.alice, authorisationInfo))
	r.register(r.alice)
	r.expectQoS(true, "marked")
}

func TestSignedBodyIsNeverTouched(t *testing.T) {
	signature := peer.Body{Type: "application/vnd.3gpp.mcptt-signed+xml", Text: `<signatures/>`}
	const authInt = `Authorization: Digest username="alice", realm="core", nonce="n", uri="sip:x", response="0", qop=auth-int, nc=00000001, cnonce="c"`
	r := start(t)
	for name, sign := range map[string]func(peer.Body) peer.Message{
		"XML signature": func(body peer.Body) peer.Message { return authorisation(r.alice, peer.Multipart(body, signature)) },
		"auth-int":      func(body peer.Body) peer.Message { return authorisation(r.alice, body).Plus(authInt) },
	} {
		r.step(name, func(t *currentTest) {
			sent := sign(authorisationInfo)
			equal(t, "the body", r.granted(r.alice, sent).Body, sent.Body)
			r.expectQoS(false, "signed")

			sent = sign(info(tokenElement + usageElement)) // the client has set the flag itself
			equal(t, "the body", r.granted(r.alice, sent).Body, sent.Body)
			r.expectQoS(true, "marked")
		})
	}
}

func TestUnreadableXMLPassesUnmarkedAndStatusSaysSo(t *testing.T) {
	r := start(t)
	for name, text := range map[string]string{
		"cut short":          strings.TrimSuffix(authorisationInfo.Text, "</mcpttinfo>"),
		"crossed tags":       info(tokenElement + "<a><b></a></b>").Text,
		"not XML":            everyByte(),
		"an external entity": `<!DOCTYPE mcpttinfo [<!ENTITY e SYSTEM "token.txt">]><mcpttinfo><mcptt-Params><mcptt-access-token>&e;</mcptt-access-token></mcptt-Params></mcpttinfo>`,
	} {
		r.step(name, func(t *currentTest) {
			r.granted(r.alice, authorisation(r.alice, authorisationInfo))
			equal(t, "the body", r.granted(r.alice, authorisation(r.alice, peer.Body{Type: infoType, Text: text})).Body, text)
			r.expectQoS(false, "unreadable")
		})
	}
}
