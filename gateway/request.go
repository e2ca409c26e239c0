package gateway

import (
	"errors"
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
)

// A request is the copy that is to be forwarded, with its body opened.
type request struct {
	*sipmsg.Message
	body     body
	referral referral // of a REFER
}

// A body is a message's parts, and what its mcptt-info says.
type body struct {
	*mimebody.Part
	info       *mcpttinfo.Document // nil if there is none, or it is unreadable
	unreadable error
}

// open returns the request to forward, or a refusal.
func (g *Gateway) open(received *sipmsg.Message) (*request, *sipmsg.Message) {
	req := &request{Message: received.Clone()}
	if refusal := countHop(req.Message); refusal != nil {
		return nil, refusal
	}
	var err error
	if req.body, err = g.openBody(req.Message); err == nil {
		err = req.body.readInfo(g.cfg.Limits.XMLDepth)
	}
	if err == nil && req.Method == sipmsg.REFER {
		err = g.readReferral(req)
	}
	switch {
	case errors.Is(err, mimebody.ErrTooManyParts), errors.Is(err, mcpttinfo.ErrTooDeep):
		return nil, g.overLimit(received, 400, err.Error())
	case err != nil:
		g.counters.Malformed++
		return nil, received.Refusal(400, err.Error())
	}
	return req, nil
}

func (g *Gateway) openBody(m *sipmsg.Message) (body, error) {
	if m.Encoded() {
		return body{Part: &mimebody.Part{Content: m.Body}, unreadable: errEncoded}, nil
	}
	part, err := mimebody.Parse(m.Get("Content-Type"), m.Body, g.cfg.Limits.BodyParts)
	return body{Part: part}, err
}

// readInfo parses the mcptt-info part, and fails only if that is nested too deeply.
// Whether other bad XML is to be refused is for the server to say.
func (b *body) readInfo(maxDepth int) error {
	parts := b.Find(mcpttinfo.ContentType)
	if len(parts) == 0 {
		return nil
	}
	b.info, b.unreadable = mcpttinfo.Parse(parts[0].Content, parts[0].Charset, maxDepth)
	if errors.Is(b.unreadable, mcpttinfo.ErrTooDeep) {
		return b.unreadable
	}
	return nil
}

// emergency reports whether a request is for an emergency or an imminent peril
// (TS 24.379 6.2.8).
func (r *request) emergency() bool {
	switch {
	case indicatesEmergency(r.body.info), r.referral.emergency:
		return true
	case r.endsEmergency():
		return false // it has Resource-Priority too, with the normal value
	}
	return r.callsSOS() || slices.ContainsFunc(r.List("Resource-Priority"), aboveNormal)
}

// callsSOS reports whether a request is to an emergency service's URN (RFC 5031).
func (r *request) callsSOS() bool {
	return strings.HasPrefix(strings.ToLower(r.URI), "urn:service:sos")
}

func (r *request) endsEmergency() bool {
	return r.body.info.False(mcpttinfo.Emergency) || r.body.info.False(mcpttinfo.ImminentPeril)
}

// deregisters reports whether a request only ends a registration or a publication.
func (r *request) deregisters() bool {
	contacts := r.List("Contact")
	if r.Method == sipmsg.PUBLISH {
		contacts = []string{"*"}
	} else if r.Method != sipmsg.REGISTER || contacts == nil {
		return false
	}
	return !slices.ContainsFunc(contacts, func(value string) bool {
		contact, _ := sipmsg.ParseAddress(value)
		expiry, stated := r.Expiry(contact)
		return !stated || expiry > 0
	})
}

// mayAuthorise reports whether a request is of a kind that can ask for service
// authorisation (7.2.1, 7.2.2). A PUBLISH of presence is for affiliation.
func (r *request) mayAuthorise() bool {
	return r.Method == sipmsg.REGISTER || r.Method == sipmsg.PUBLISH && eventOf(r.Message) != "presence"
}

// eventOf returns the name of a request's event package, in lower case.
func eventOf(req *sipmsg.Message) string {
	event, _ := sipmsg.CutParams(req.Get("Event"))
	return strings.ToLower(event)
}

// identityOf returns the user that a From or To value names, or "".
func identityOf(value string) string {
	a, err := sipmsg.ParseAddress(value)
	if err != nil {
		return ""
	}
	return a.URI.Identity()
}
