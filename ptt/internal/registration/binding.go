package registration

import (
	"strings"
	"time"

	"mcpttgw/internal/sip/reginfo"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/ptt/internal/ua"
)

// This file finds the client's binding in what the registrar says. A registrar may
// have changed the contact's host, or the spelling of its user.

// granted returns how long the registrar has bound the client's contact, and as what.
// Where that is in doubt it takes the shortest, since an early refresh does no harm.
func (s *Service) granted(resp *sipmsg.Message) (granted time.Duration, bound sipmsg.URI) {
	const another, alike, exact = 1, 2, 3
	best, equals := 0, 0
	granted, stated := sipmsg.Seconds(resp.Get("Expires"))
	if !stated {
		granted = s.wanted()
	}
	for _, value := range resp.List("Contact") {
		a, err := sipmsg.ParseAddress(value)
		expiry, listed := resp.Expiry(a)
		match := another
		switch {
		case err != nil || !listed:
			continue
		case s.agent.IsContactUser(a.URI) && s.agent.Core.Names(a.URI):
			match = exact
		case s.agent.IsContactUser(a.URI), strings.Contains(strings.ToLower(a.Params.Text("+sip.instance")), s.agent.ClientID):
			match = alike
		case expiry == 0 || expiry >= granted:
			continue
		}
		if match == alike {
			equals++
		}
		if match > best || match == best && expiry > 0 && (granted == 0 || expiry < granted) {
			if best, granted = match, expiry; match != another {
				bound, _ = sipmsg.ParseURI(a.URI.String()) // in memory of its own
			}
		}
	}
	if best == alike && equals > 1 { // any of them may be of an earlier address
		bound = sipmsg.URI{}
	}
	return granted, bound
}

// isBinding reports whether a contact is the one that the latest REGISTER has bound.
func (s *Service) isBinding(uri sipmsg.URI) bool {
	return s.agent.IsContactUser(uri) && s.agent.Core.Names(uri) || uri.Identity() == s.bound.Identity() && uri.Port == s.bound.Port && uri.Host != ""
}

// notified takes the registrar's news (TS 24.229 5.1.1.7). A contact that only has the
// client's user may be one of an earlier address, so its end is only a reason to check.
func (s *Service) notified(notify *sipmsg.Message) {
	doc, _ := reginfo.Parse(s.agent.Read(notify).Text(reginfo.ContentType)) // what cannot be read tells nothing
	identity := ua.Identity(s.agent.Config.Identity.PublicID)
	binding, sure := doc.Binding(identity, s.isBinding)
	told := sure
	if !sure {
		binding, told = doc.Binding(identity, s.agent.IsContactUser)
	}
	state, _ := sipmsg.CutParams(notify.Get("Subscription-State"))
	listedBefore := s.listed
	s.listed = told && !binding.Ended || !told && !doc.Full && listedBefore
	switch {
	case !s.registered:
	case sure && binding.Ended && listedBefore: // a notifier that has never had it may not know of it
		s.forgotten("the registrar has ended the registration")
	case binding.Ended, binding.Shortened > 0, listedBefore && (!s.listed || strings.EqualFold(state, "terminated")):
		s.check()
	}
}
