package sim

import (
	"crypto/rand"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// An authorisation binds an MCPTT ID and a client ID to a public user identity.
type authorisation struct {
	clientID string
	source   netip.Addr
	gateway  string    // the name of the gateway UE, if the client is marked as behind one
	etag     string    // of the publication (RFC 3903)
	until    time.Time // zero if it lasts as long as the registration
}

const authorisationFailed = "101 service authorisation failed"

// decide takes a request for service authorisation through the checks of
// TS 24.379 7.3.2 and 7.3.3. A visitor needs its migration authorised first.
func (s *System) decide(r *agent.Request, u *subscriber, info body.Info, migrated bool) (*authorisation, *agent.StatusError) {
	gateway, why := s.checkCredentials(r, u, info)
	switch {
	case why != nil:
		return nil, why
	case info.ClientID == "":
		return nil, refusal(sip.StatusForbidden, authorisationFailed)
	case u.PrimaryID != "" && !migrated:
		return nil, refusal(sip.StatusForbidden, authorisationFailed+": the user has not migrated")
	}
	return &authorisation{clientID: info.ClientID, source: r.Hop().Addr.Addr(), gateway: gateway}, nil
}

// checkCredentials checks the access token, and returns the name of the gateway UE
// that the client is marked as behind, if any.
func (s *System) checkCredentials(r *agent.Request, u *subscriber, info body.Info) (gateway string, why *agent.StatusError) {
	if info.GatewayUsage { // 7.3.2 step 2c, 7.3.3 step 3c
		found := s.gatewayAt(r.Hop().Addr.Addr(), u)
		if found == nil {
			return "", refusal(sip.StatusForbidden, authorisationFailed+": the MCPTT gateway UE is not service authorised")
		}
		gateway = found.Name
	}
	if info.AccessToken != u.Token && (s.config.UserOfToken == nil || s.config.UserOfToken(info.AccessToken) != u.Name) {
		return "", refusal(sip.StatusForbidden, authorisationFailed)
	}
	return gateway, nil
}

// gatewayAt returns the authorised gateway UE that client is behind, or nil.
// The standard does not say how a server tells which gateway a client uses; this
// one goes by the IP address that they share.
func (s *System) gatewayAt(addr netip.Addr, client *subscriber) *subscriber {
	for _, user := range s.config.Users {
		if u := s.users[user.Name]; u.Gateway && u != client {
			if s.dropExpired(u); u.authorisation != nil && u.authorisation.source == addr {
				return u
			}
		}
	}
	return nil
}

func (s *System) authorise(u *subscriber, a *authorisation, r *agent.Request) {
	if old := u.authorisation; old != nil && old.clientID != a.clientID {
		s.logOff(u)
	} else if old != nil {
		a.etag = old.etag
	}
	u.authorisation = a
	s.config.Observe(Authorised{u.Name, r.Method.String(), a.clientID, agent.Token(r, "P-Access-Network-Info"), a.gateway})
}

// logOff ends a user's authorisation, and all that stands on it.
func (s *System) logOff(u *subscriber) {
	if u.authorisation == nil {
		return
	}
	s.setAffiliations(u, nil)
	s.setAliases(u, nil)
	u.authorisation = nil
	for _, sub := range []*subscription{u.subscription, u.aliasSubscription} {
		if sub != nil {
			sub.end("noresource")
		}
	}
	s.config.Observe(LoggedOff{u.Name})
}

// publishSettings authorises (7.3.3), refreshes (7.3.4) or logs off (7.3.5).
func (s *System) publishSettings(r *agent.Request) *agent.StatusError {
	u, why := s.sender(r)
	if why != nil {
		return why
	}
	etag := agent.Value(r, "SIP-If-Match")
	if etag != "" && (u.authorisation == nil || etag != u.authorisation.etag) {
		const conditionalRequestFailed = 412
		return refusal(conditionalRequestFailed, "no such publication")
	}
	expires, ok := agent.ParseSeconds(agent.Value(r, "Expires"))
	if !ok {
		expires = defaultExpires
	}
	if expires == 0 {
		s.logOff(u)
		r.Reply(sip.StatusOK, agent.Seconds("Expires", 0), agent.Header{Name: "SIP-ETag", Value: rand.Text()})
		return nil
	}
	if etag == "" || len(r.Body()) > 0 {
		if why := s.takeToken(r, u); why != nil {
			return why
		}
	}
	a := u.authorisation
	if a == nil {
		return userUnknown()
	}
	a.etag, a.until = rand.Text(), time.Now().Add(time.Duration(expires)*time.Second)
	r.Reply(sip.StatusOK, agent.Seconds("Expires", expires), agent.Header{Name: "SIP-ETag", Value: a.etag})
	return nil
}

// takeToken authorises u if its PUBLISH has an access token.
func (s *System) takeToken(r *agent.Request, u *subscriber) *agent.StatusError {
	_, info, why := readInfo(r)
	if why != nil || info.AccessToken == "" {
		return why
	}
	granted, why := s.decide(r, u, info, u.migrated)
	if why == nil {
		s.authorise(u, granted, r)
	}
	return why
}

// authorisedSender is sender, for the requests that need service authorisation.
func (s *System) authorisedSender(r *agent.Request) (*subscriber, *agent.StatusError) {
	u, why := s.sender(r)
	if why == nil && u.authorisation == nil {
		return nil, userUnknown()
	}
	return u, why
}

func userUnknown() *agent.StatusError {
	return refusal(sip.StatusNotFound, "141 user unknown to the participating function")
}
