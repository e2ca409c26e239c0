package sim

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/arbiter"
)

// Config describes a System.
type Config struct {
	Addr    netip.AddrPort // for SIP over UDP and TCP; media uses the same IP address
	Network agent.Network
	Domain  string
	Users   []User
	Groups  []Group

	Digest     string        // "MD5", the default, or "SHA-256"
	MinExpires time.Duration // a shorter registration gets 423; a minute by default
	TalkLimit  time.Duration // of one talk burst; 30 s by default
	MinSE      time.Duration // a shorter session interval gets 422; 90 s by default
	Impairment Impairment

	MaxForwardings int // immediate ones, of one call; 3 by default
	MaxAdHoc       int // users that an ad hoc group call may invite; 20 by default

	Services

	// Observe is told of each event, in order. The system waits for it, so it
	// must not call the system or wait for a client.
	Observe func(Event)
}

// An Impairment is what the network does to voice on its way to each listener.
type Impairment struct {
	Loss   float64       // the share of packets that is dropped
	Jitter time.Duration // each is delayed by up to this, and so some overtake others
	Seed   uint64        // the same seed drops and delays the same packets in every run
}

// A User is a subscriber. Both its public user identity and its MCPTT ID are
// sip:Name@Domain, and Name is its username for digest.
type User struct {
	Name     string
	Password string
	Token    string // the access token that authorises it
	Gateway  bool   // it is the own identity of a gateway UE

	CallProfile
	ServiceProfile
}

// A Group is an MCPTT group, with the identity sip:Name@Domain.
type Group struct {
	Name    string
	Members []string // names of users
	Chat    bool     // or else prearranged
}

// Check returns the first thing that is wrong with c.
func (c Config) Check() error {
	c = c.withDefaults()
	switch {
	case !agent.IsName(c.Domain):
		return fmt.Errorf("the domain %q is not a host name", c.Domain)
	case c.Digest != "MD5" && c.Digest != "SHA-256":
		return fmt.Errorf("the digest %q is neither MD5 nor SHA-256", c.Digest)
	case c.MinExpires < time.Second || c.MinExpires > maxExpires*time.Second:
		return fmt.Errorf("the shortest registration, %v, is not between 1s and %v", c.MinExpires, maxExpires*time.Second)
	case c.TalkLimit < 0:
		return fmt.Errorf("the talk limit, %v, is negative", c.TalkLimit)
	case c.MinSE < time.Second || c.MinSE > sessionInterval:
		return fmt.Errorf("the shortest session interval, %v, is not between 1s and %v", c.MinSE, sessionInterval)
	case !(c.Impairment.Loss >= 0 && c.Impairment.Loss <= 1):
		return fmt.Errorf("the loss, %v, is not between 0 and 1", c.Impairment.Loss)
	case c.Impairment.Jitter < 0:
		return fmt.Errorf("the jitter, %v, is negative", c.Impairment.Jitter)
	case c.MaxForwardings < 0 || c.MaxAdHoc < 0:
		return errors.New("the limit of forwardings or of ad hoc users is negative")
	case len(c.Users) == 0:
		return errors.New("there are no users")
	}
	var names []string
	for _, u := range c.Users {
		if u.Password == "" || u.Token == "" {
			return fmt.Errorf("user %q needs a password and a token", u.Name)
		}
		if wait := u.Forward.After; wait < 0 || wait >= ringLimit {
			return fmt.Errorf("user %q forwards after %v, which is not within the %v that a call rings", u.Name, wait, ringLimit)
		}
		names = append(names, u.Name)
	}
	users := len(names)
	for _, g := range c.Groups {
		for _, member := range g.Members {
			if !slices.Contains(names[:users], member) {
				return fmt.Errorf("group %q has the member %q, who is not a user", g.Name, member)
			}
		}
		names = append(names, g.Name)
	}
	for i, name := range names {
		if !agent.IsName(name) {
			return fmt.Errorf("the name %q must be made of %s", name, agent.NameCharacters)
		}
		if slices.Contains(names[:i], name) {
			return fmt.Errorf("the name %q is used twice", name)
		}
	}
	return c.checkServices()
}

func (c Config) withDefaults() Config {
	c.Digest = cmp.Or(c.Digest, "MD5")
	c.MinExpires = cmp.Or(c.MinExpires, time.Minute)
	c.MinSE = cmp.Or(c.MinSE, 90*time.Second)
	c.MaxForwardings, c.MaxAdHoc = cmp.Or(c.MaxForwardings, 3), cmp.Or(c.MaxAdHoc, 20)
	c.TalkLimit = cmp.Or(c.TalkLimit, arbiter.DefaultT2)
	if c.Observe == nil {
		c.Observe = func(Event) {}
	}
	return c
}
