package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// Lifetimes of a registration, in seconds.
const (
	defaultExpires = 3600
	maxExpires     = 600000 // what an IMS UE asks for
)

// A binding is one registered contact.
type binding struct {
	contact *sip.ContactHeader
	source  agent.Hop
	until   time.Time
}

// register is the registrar (RFC 3261 10.3), and service authorisation by
// REGISTER (TS 24.379 7.3.2). A real MCPTT server sees a third-party REGISTER;
// here its refusal is the registrar's, and leaves the bindings as they were.
func (s *System) register(r *agent.Request) *agent.StatusError {
	u := s.user(r.To().Address)
	if u == nil {
		return refusal(sip.StatusForbidden, "no such subscriber")
	}
	if why := s.authenticate(r, u); why != nil {
		return why
	}
	s.dropExpired(u)
	now := time.Now()
	bindings, added, why := s.rebind(r, slices.Clone(u.bindings), now)
	if why != nil {
		return why
	}
	var granted grants
	if len(added) > 0 {
		if granted, why = s.grantsFor(r, u); why != nil {
			return why
		}
	}

	s.setBindings(u, bindings)
	for _, b := range added {
		s.config.Observe(Registered{u.Name, b.contact.Address.String(), b.source.Addr, b.until.Sub(now)})
	}
	if granted.migration != nil {
		u.migrated = true
		s.config.Observe(*granted.migration)
	}
	if granted.service != nil {
		s.authorise(u, granted.service, r)
	}
	headers := []agent.Header{
		{Name: "Service-Route", Value: fmt.Sprintf("<sip:orig@%v;lr>", s.Addr())},
		{Name: "P-Associated-URI", Value: "<" + u.id + ">"},
	}
	for _, b := range bindings {
		contact := b.contact.Clone()
		contact.Params.Add("expires", fmt.Sprint(int(b.until.Sub(now).Seconds())))
		headers = append(headers, agent.Header{Name: "Contact", Value: contact.Value()})
	}
	r.Reply(sip.StatusOK, headers...)
	return nil
}

// rebind applies a REGISTER's contacts to bindings.
func (s *System) rebind(r *agent.Request, bindings []binding, now time.Time) (all, added []binding, why *agent.StatusError) {
	for _, h := range r.GetHeaders("Contact") {
		contact, ok := h.(*sip.ContactHeader)
		if !ok {
			continue
		}
		expires, ok := agent.ParseSeconds(contact.Params.GetOr("expires", agent.Value(r, "Expires")))
		if !ok {
			expires = defaultExpires
		}
		switch least := uint32(s.config.MinExpires.Seconds()); {
		case contact.Address.Wildcard && expires != 0:
			return nil, nil, refusal(sip.StatusBadRequest, "Contact * needs Expires 0")
		case expires != 0 && expires < least:
			return nil, nil, refusal(sip.StatusIntervalToBrief, "", agent.Seconds("Min-Expires", least))
		}
		bindings = slices.DeleteFunc(bindings, func(b binding) bool {
			return contact.Address.Wildcard || b.contact.Address.String() == contact.Address.String()
		})
		if expires != 0 {
			b := binding{contact, r.Hop(), now.Add(time.Duration(min(expires, maxExpires)) * time.Second)}
			bindings, added = append(bindings, b), append(added, b)
		}
	}
	return bindings, added, nil
}

// grants are what the access token in a REGISTER earns.
type grants struct {
	migration *Migrated
	service   *authorisation
}

// grantsFor decides on the access token in a REGISTER, if it has one. With a profile
// index it asks for migration (7A.3.3), and for service only if it has a client ID too.
func (s *System) grantsFor(r *agent.Request, u *subscriber) (granted grants, why *agent.StatusError) {
	parts, err := agent.Parts(r)
	if err != nil {
		return grants{}, refusal(sip.StatusBadRequest, err.Error())
	}
	info, err := parts.Info()
	if err != nil && !errors.Is(err, body.ErrMissing) {
		return grants{}, refusal(sip.StatusBadRequest, err.Error())
	}
	if info.AccessToken == "" {
		return grants{}, nil
	}
	if info.ProfileIndex != "" {
		if granted.migration, why = s.decideMigration(r, u, info); why != nil || info.ClientID == "" {
			return granted, why
		}
	}
	granted.service, why = s.decide(r, u, info, u.migrated || granted.migration != nil)
	return granted, why
}

func (s *System) setBindings(u *subscriber, bindings []binding) {
	gone := len(u.bindings) > 0 && len(bindings) == 0
	u.bindings = bindings
	if gone {
		s.logOff(u)
		s.config.Observe(Deregistered{u.Name})
	}
}

// dropExpired removes a user's registration and authorisation once they have expired.
// Whatever relies on either calls it first.
func (s *System) dropExpired(u *subscriber) {
	now := time.Now()
	s.setBindings(u, slices.DeleteFunc(slices.Clone(u.bindings), func(b binding) bool { return now.After(b.until) }))
	if a := u.authorisation; a != nil && !a.until.IsZero() && now.After(a.until) {
		s.logOff(u)
	}
}

// sender does a P-CSCF's work: it returns the user that a request claims to be
// from, if that user is registered from the request's IP address.
func (s *System) sender(r *agent.Request) (*subscriber, *agent.StatusError) {
	identity := r.From().Address
	if preferred := agent.Value(r, "P-Preferred-Identity"); preferred != "" {
		identity = sip.Uri{}
		if _, err := sip.ParseAddressValue(preferred, &identity, new(sip.HeaderParams)); err != nil {
			return nil, refusal(sip.StatusBadRequest, "P-Preferred-Identity is malformed")
		}
	}
	if u := s.user(identity); u != nil {
		s.dropExpired(u)
		if slices.ContainsFunc(u.bindings, func(b binding) bool { return b.source.Addr.Addr() == r.Hop().Addr.Addr() }) {
			return u, nil
		}
	}
	return nil, refusal(sip.StatusForbidden, "the sender is not registered from this address")
}
