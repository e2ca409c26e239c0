package ua

import (
	"encoding/xml"
	"html"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
)

// How MCPTT is named in SIP (TS 24.379 7.2.1, 7.2.1A, 6.2.8.1.13).
const (
	icsi        = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	mcpttTag    = "+g.3gpp.mcptt"
	icsiTag     = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	infoPackage = "g.3gpp.mcptt-info"
)

// The values of Accept-Contact that ask for each feature tag.
const (
	AcceptMCPTT = "*;" + mcpttTag + ";require;explicit"
	AcceptICSI  = "*;" + icsiTag + ";require;explicit"
)

// SendMessage sends the server a MESSAGE, as 12.1.1 and its like have it.
func (a *Agent) SendMessage(params mcpttinfo.Params, done func(sipstack.Response), more ...mimebody.Part) *sipua.Request {
	s := sipua.NewSequence()
	req := a.SIP.NewServiceRequest(s, sipmsg.MESSAGE, a.Config.Core.PSI)
	req.Add("Accept-Contact", AcceptICSI)
	mimebody.Attach(req, append([]mimebody.Part{InfoPart(params)}, more...)...)
	return a.SIP.Send(s, req, done)
}

// MessageUser sends another user a MESSAGE by way of the server. what names it in the notice
// of a failure, and done, if set, learns whether the server took it.
func (a *Agent) MessageUser(user, what string, params mcpttinfo.Params, done func(taken bool)) {
	a.SendMessage(params, func(resp sipstack.Response) {
		if !resp.Success() {
			a.Notify(what + " failed: " + Describe(resp) + ".")
		}
		if done != nil {
			done(resp.Success())
		}
	}, ListPart(user))
}

// InfoPart returns an mcptt-info body.
func InfoPart(params mcpttinfo.Params) mimebody.Part {
	return mimebody.Part{Type: mcpttinfo.ContentType, Content: params.String()}
}

// ListPart returns a body that names whom a request is for (RFC 5366).
func ListPart(uris ...string) mimebody.Part {
	var entries strings.Builder
	for _, uri := range uris {
		entries.WriteString(`<entry uri="` + html.EscapeString(uri) + `"/>`)
	}
	return mimebody.Part{Type: "application/resource-lists+xml", Content: xml.Header +
		`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>` + entries.String() + `</list></resource-lists>`}
}

// The values of an element that gives the outcome of another user's request.
const (
	Succeeded = "success"
	failed    = "fail"
)

// Outcome returns one of those.
func Outcome(success bool) string {
	if success {
		return Succeeded
	}
	return failed
}

// Sender returns whom a MESSAGE is from. If it does not say, it is refused.
func Sender(tx *sipstack.ServerTx, info *mcpttinfo.Document) (user string, ok bool) {
	return RequireURI(tx, mcpttinfo.CallingUser, info.Text(mcpttinfo.CallingUser))
}

// RequireURI returns the URI that is an element's text. If it is none, the request is refused.
func RequireURI(tx *sipstack.ServerTx, element, text string) (uri string, ok bool) {
	if uri = ValidURI(text); uri == "" {
		tx.Respond(tx.Request.Refusal(400, element+" is missing or is not a SIP URI"))
	}
	return uri, uri != ""
}
