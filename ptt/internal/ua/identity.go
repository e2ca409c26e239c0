package ua

import (
	"fmt"
	"strings"

	"mcpttgw/internal/sip/sipmsg"
)

// Same reports whether two URIs name one user, group or alias.
func Same(a, b string) bool { return a != "" && Identity(a) == Identity(b) }

// Identity returns what is the same in every spelling of a URI.
func Identity(uri string) string {
	if u, err := sipmsg.ParseURI(uri); err == nil {
		return u.Identity()
	}
	return uri
}

// ValidURI returns a URI from the network if it can be called and passed on, or else "".
func ValidURI(text string) string {
	uri, err := sipmsg.ParseURI(text)
	if err != nil || !uri.IsSIP() || uri.User == "" || uri.Headers != "" || Clip(text) != text {
		return ""
	}
	return strings.Clone(text)
}

// IsUser reports whether a URI is the user's own MCPTT ID.
func (a *Agent) IsUser(uri string) bool { return Same(uri, a.Config.Identity.MCPTTID) }

// UserNamed returns the URI of a user, of which the scheme and the gateway's own
// domain may be left out.
func (a *Agent) UserNamed(name string) (string, error) {
	text := name
	if !strings.Contains(text, "@") {
		own, _ := sipmsg.ParseURI(a.Config.Identity.MCPTTID)
		text += "@" + own.Host
	}
	if user, _, _ := strings.Cut(text, "@"); !strings.Contains(user, ":") {
		text = "sip:" + text
	}
	uri, err := sipmsg.ParseURI(text)
	if err != nil || !uri.IsSIP() || uri.User == "" || uri.Headers != "" || strings.ContainsAny(text, `"\`) {
		return "", fmt.Errorf("%q is not an MCPTT ID: write it as sip:name@%s", name, a.Config.Core.Domain)
	}
	return uri.String(), nil
}

// ContactUser returns the user part of the client's Contact.
func (a *Agent) ContactUser() string {
	public, _ := sipmsg.ParseURI(a.Config.Identity.PublicID) // checked with the configuration
	return public.User
}

// IsContactUser reports whether a URI has that user, in any spelling that a core may give it.
func (a *Agent) IsContactUser(uri sipmsg.URI) bool {
	return strings.EqualFold(sipmsg.URI{User: uri.User}.Identity(), sipmsg.URI{User: a.ContactUser()}.Identity())
}

// IsAddressed reports whether a Request-URI is for the client: its contact, one of its
// identities, or the gateway with no user.
func (a *Agent) IsAddressed(uri string) bool {
	u, _ := sipmsg.ParseURI(uri)
	return u.User == "" || a.IsContactUser(u) || a.IsUser(uri)
}

// Contact returns the client's Contact, with the feature tags of MCPTT.
func (a *Agent) Contact() sipmsg.Address {
	return sipmsg.Address{
		URI:    a.Core.Contact(a.ContactUser()),
		Params: sipmsg.Params{`+sip.instance="<` + a.ClientID + `>"`, mcpttTag, icsiTag},
	}
}
