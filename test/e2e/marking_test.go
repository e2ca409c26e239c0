package e2e_test

import (
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// Marking tells the MCPTT server that a client is behind a gateway (TS 24.379
// 7.2.1, 7.2.2, F.1.2).

func TestAuthorisationGainsTheFlagAndNothingElseChanges(t *testing.T) {
	const (
		open = `<mcpttinfo xmlns="` + relaytest.InfoNamespace + `"><mcptt-Params>`
		shut = `</mcptt-Params></mcpttinfo>`
		both = relaytest.TokenElement + relaytest.ClientIDElement
		slot = "§" // where the flag belongs
	)
	prefixed := func(text string) string {
		return strings.NewReplacer("</", "</m:", "<", "<m:", "xmlns=", "xmlns:m=").Replace(text)
	}
	r := start(t)
	for name, form := range map[string]struct{ document, before, after string }{
		"plain":            {document: relaytest.Info(both + slot).Text},
		"no declaration":   {document: open + both + slot + shut},
		"no namespace":     {document: `<mcpttinfo><mcptt-Params>` + both + slot + shut},
		"prefixed":         {document: prefixed(open + both + slot + shut), after: prefixed(relaytest.UsageElement)},
		"out of order":     {document: open + relaytest.ClientIDElement + relaytest.TokenElement + slot + shut},
		"no wrappers":      {document: open + `<mcptt-access-token>abc</mcptt-access-token><mcptt-request-uri>` + relaytest.AliceID + `</mcptt-request-uri>` + slot + shut},
		"anyExt":           {document: open + both + slot + `<anyExt><x/></anyExt>` + shut},
		"foreign elements": {document: open + both + slot + `<o:gw-mcptt-usage xmlns:o="urn:other">no</o:gw-mcptt-usage>` + shut},
		"comments":         {document: open + `<!-- ` + relaytest.UsageElement + shut + ` -->` + both + slot + shut + `<!-- end -->`},
		"a BOM":            {document: "\xef\xbb\xbf" + relaytest.Info(both+slot).Text},
		"Latin-1":          {document: `<?xml version="1.0" encoding="ISO-8859-1"?>` + open + relaytest.TokenElement + "<mc-org>K\xf6ln</mc-org>" + slot + shut},
		"encrypted": {document: open + `<mcptt-access-token type="Encrypted"><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#">` +
			`<CipherData><CipherValue>AAAA</CipherValue></CipherData></EncryptedData></mcptt-access-token>` + slot + shut},
		"already true":  {document: open + both + slot + shut, before: relaytest.UsageElement},
		"false":         {document: open + both + slot + shut, before: `<gw-mcptt-usage>false</gw-mcptt-usage>`},
		"empty":         {document: open + both + slot + shut, before: `<gw-mcptt-usage/>`},
		"more than one": {document: open + both + slot + shut, before: relaytest.UsageElement + `<gw-mcptt-usage>false</gw-mcptt-usage>`},
	} {
		r.Step(name, func(t *relaytest.T) {
			if form.after == "" {
				form.after = relaytest.UsageElement
			}
			body := peer.Body{Type: relaytest.InfoType, Text: strings.Replace(form.document, slot, form.before, 1)}
			want := strings.Replace(form.document, slot, form.after, 1)
			labtest.Equal(t, "the REGISTER's body", r.Granted(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI).WithBody(body)).Body, want)
			labtest.Equal(t, "the PUBLISH's part", r.Granted(r.Alice, relaytest.Authorisation(r.Alice, peer.Multipart(body, relaytest.Settings))).Part(relaytest.InfoType), want)
		})
	}
	r.ExpectQoS(true, "marked")
}
