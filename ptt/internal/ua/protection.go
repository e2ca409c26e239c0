package ua

import (
	"regexp"
	"strings"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// The client has no keys (TS 33.180). This file has what it does with a body that
// needs one.

// A protection is a way to protect a body, with the standard's refusal of it.
type protection struct {
	status     int
	warning    string
	code, what string // of the health state
}

var (
	encryption = &protection{403, "140 unable to decrypt XML content", "body_encrypted", "an encrypted body"}                 // 6.6.2.4.2
	signature  = &protection{403, "139 integrity protection check failed", "body_signed", "a signed body"}                    // 6.6.3.4.2
	keyMessage = &protection{488, "136 authentication of the MIKEY-SAKKE I_MESSAGE failed", "key_offered", "a MIKEY message"} // 7.2.5
)

var (
	// An encrypted element (6.6.2.4.1), or URI in an attribute (6.6.2.3.4).
	encryptedXML = regexp.MustCompile(`<([^\s<>:]+:)?EncryptedData[\s/>]|\stype\s*=\s*["']Encrypted["']|;iv=[^\s"'<>]*;key-id=`)
	signedXML    = regexp.MustCompile(`<([^\s<>:]+:)?Signature[\s/>]`) // 6.6.3.4.1
	keyedSDP     = regexp.MustCompile(`(?im)^a=key-mgmt:\s*mikey`)     // RFC 4567
)

// protection returns what protects the body, or nil.
func (b Body) protection() *protection {
	var encrypted, signed bool
	for _, part := range b.Leaves() {
		text := strings.ReplaceAll(part.Content, "\x00", "") // which makes ASCII of UTF-16's markup
		switch {
		case part.Type == "application/mikey", part.Type == sdpedit.ContentType && keyedSDP.MatchString(text):
			return keyMessage
		case isXML(part.Type):
			encrypted = encrypted || encryptedXML.MatchString(text)
			signed = signed || part.Type == mcpttinfo.SignedType || signedXML.MatchString(text)
		}
	}
	switch {
	case encrypted:
		return encryption
	case signed:
		return signature
	}
	return nil
}

func isXML(mediaType string) bool { return strings.HasSuffix(mediaType, "xml") }

// protectionLasts is how long the warning shows if no readable body follows.
const protectionLasts = time.Hour

// withhold empties the XML of a protected body, so that nothing takes ciphertext
// for an identity or trusts what it cannot verify. It returns the protection, if any.
func (a *Agent) withhold(body Body) *protection {
	s := body.protection()
	if s == nil {
		if body.Info != nil && a.protection.Pending() {
			a.clearProtection()
		}
		return nil
	}
	for _, part := range body.Leaves() {
		if isXML(part.Type) {
			part.Content = ""
		}
	}
	if body.Info != nil {
		*body.Info = mcpttinfo.Document{}
	}
	a.protection.Stop()
	a.protection = a.Scope.After(protectionLasts, a.clearProtection)
	a.Health.Report(health.Protection.Impaired(s.code,
		"The server has sent "+s.what+", for which the gateway's own client has no key. Such calls and alerts do not reach it.",
		"Have the MCPTT system's operator turn off signalling protection and media encryption for this user and its groups. "+
			"Clients on the LAN are not affected."))
	return s
}

func (a *Agent) clearProtection() {
	a.protection.Stop()
	a.Health.Report(health.Protection.Working("The server no longer sends what needs a key."))
}

// RefuseProtected answers a request that needs a key, and reports whether it did.
// A refusal would leave a call up or end a subscription, so a BYE, an ACK and a
// NOTIFY go on without their XML.
func (a *Agent) RefuseProtected(tx *sipstack.ServerTx, body Body) bool {
	req, s := tx.Request, a.withhold(body)
	if s == nil || req.Method == sipmsg.BYE || req.Method == sipmsg.ACK || req.Method == sipmsg.NOTIFY {
		return false
	}
	tx.Reject(req.Refusal(s.status, s.warning))
	return true
}
