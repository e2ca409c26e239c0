// Package admit decides which LAN requests the gateway serves. TS 24.379 5.6.1
// asks for that and gives no procedure. Here, a request is admitted if it comes
// from a configured client and claims only that client's identities.
package admit

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sip/sipmsg"
)

// A Client is a configured client.
type Client struct {
	config.Client
	identities map[string]bool
}

// May reports whether a From, To or P-Preferred-Identity value is the client's.
func (c *Client) May(value string) bool {
	a, err := sipmsg.ParseAddress(value)
	return err == nil && c.identities[a.URI.Identity()]
}

// MayAssert reports whether all that m asks the core to assert is the client's.
func (c *Client) MayAssert(m *sipmsg.Message) bool { return c.foreign(asserted(m)) == "" }

// foreign returns the first of values that is not the client's, or "".
func (c *Client) foreign(values []string) string {
	if i := slices.IndexFunc(values, func(v string) bool { return !c.May(v) }); i >= 0 {
		return values[i]
	}
	return ""
}

// AssertingHeaders name an identity besides From (RFC 3325).
var AssertingHeaders = []string{"P-Preferred-Identity", "P-Asserted-Identity"}

func asserted(m *sipmsg.Message) []string {
	var values []string
	for _, name := range AssertingHeaders {
		values = append(values, m.List(name)...)
	}
	return values
}

// A Host is where a request comes from.
type Host struct {
	Addr netip.Addr
	MAC  net.HardwareAddr // nil if not known

	Certificate config.Fingerprint // that it has shown by TLS
}

func (c *Client) at(h Host) bool {
	return (!c.Address.IsValid() || c.Address.Contains(h.Addr)) && (c.MAC == nil || bytes.Equal(c.MAC, h.MAC)) &&
		(c.Certificate == config.Fingerprint{} || c.Certificate == h.Certificate)
}

// MayBeAt reports whether the client's address allows addr.
func (c *Client) MayBeAt(addr netip.Addr) bool { return c.at(Host{addr, c.MAC, c.Certificate}) }

// Has reports whether an identity, as sipmsg.URI.Identity gives it, is the client's.
func (c *Client) Has(identity string) bool { return c.identities[identity] }

// Proof sums up what a device must show to be recognised as c. It is short enough
// to tell little of a password.
func (c *Client) Proof() string {
	return fmt.Sprintf("%.3x", sha256.Sum256(fmt.Appendf(nil, "%x %x %s", c.MAC, c.Certificate, c.Password.Reveal())))
}

// Recognises reports whether a device at addr that was recognised as old would also
// be recognised as c.
func (c *Client) Recognises(old *Client, addr netip.Addr) bool {
	return c.at(Host{addr, old.MAC, old.Certificate}) && (c.Password == "" || c.Password == old.Password)
}

// A Code says why a request was not admitted. Status shows the first three.
type Code string

// The codes.
const (
	UnknownDevice Code = "unknown_device"
	WrongIdentity Code = "wrong_identity"
	WrongPassword Code = "wrong_password"
	Challenged    Code = "challenged"
	Guessing      Code = "guessing"
)

// A Refusal is the answer to a request that was not admitted.
type Refusal struct {
	Code     Code
	Identity string // the header value that was refused
	Response *sipmsg.Message
}

// A Policy is the configured clients. It is not safe for concurrent use.
type Policy struct {
	clients []*Client
	realm   *realm
	quota   *Quota
}

// New returns the Policy of a configuration.
func New(cfg *config.Config) *Policy {
	p := &Policy{realm: newRealm(cfg.LAN.Realm), quota: newQuota(cfg.Limits)}
	for _, c := range cfg.Clients {
		client := &Client{Client: c, identities: map[string]bool{}}
		for _, identity := range c.Identities {
			if uri, err := sipmsg.ParseURI(identity); err == nil {
				client.identities[uri.Identity()] = true
			}
		}
		p.clients = append(p.clients, client)
	}
	return p
}

// Reloaded returns the Policy of a new configuration, under which the
// challenges that are out stay good.
func (p *Policy) Reloaded(cfg *config.Config) *Policy {
	next := New(cfg)
	next.quota = p.quota
	next.quota.setLimits(cfg.Limits)
	if next.realm.name == p.realm.name {
		next.realm = p.realm
	}
	return next
}

// Quota returns the bound on the memory that LAN hosts take. It outlasts a reload.
func (p *Policy) Quota() *Quota { return p.quota }

// Named returns the client of a name, or nil.
func (p *Policy) Named(name string) *Client {
	if i := slices.IndexFunc(p.clients, func(c *Client) bool { return c.Name == name }); i >= 0 {
		return p.clients[i]
	}
	return nil
}

// Clients returns the clients, in the order of the configuration.
func (p *Policy) Clients() []*Client { return p.clients }

// NeedsMAC reports whether a host's MAC address can change Admit's answer.
func (p *Policy) NeedsMAC(addr netip.Addr) bool {
	return slices.ContainsFunc(p.clients, func(c *Client) bool { return c.MAC != nil && c.MayBeAt(addr) })
}

// Lists reports whether addr is within the configured address of a client.
func (p *Policy) Lists(addr netip.Addr) bool {
	return slices.ContainsFunc(p.clients, func(c *Client) bool { return c.Address.Contains(addr) })
}

// Claims returns the header values in which req names its sender, From first. A From
// that is anonymous claims nothing, if another header names the sender (RFC 3325 6).
func Claims(req *sipmsg.Message) []string {
	claims := asserted(req)
	if from := req.Get("From"); claims == nil || !anonymous(from) {
		claims = append([]string{from}, claims...)
	}
	if req.Method == sipmsg.REGISTER {
		claims = append(claims, req.Get("To"))
	}
	return claims
}

// anonymous follows RFC 3323 4.1.1.3, and the older form that keeps the domain.
func anonymous(value string) bool {
	a, err := sipmsg.ParseAddress(value)
	return err == nil && a.URI.IsSIP() && (strings.EqualFold(a.URI.Host, "anonymous.invalid") || strings.EqualFold(a.URI.User, "anonymous"))
}

// Portable reports whether the client is known by something else than its address.
func (c *Client) Portable() bool { return c.MAC != nil || c.MustProveItself() }

// Recognise reports whether a host is one particular client, whatever identity req
// claims. If that turns on a password which the host has not given, there is a Refusal.
func (p *Policy) Recognise(c *Client, req *sipmsg.Message, from Host) (bool, *Refusal) {
	if !c.Portable() || !c.at(from) {
		return false, nil
	}
	if c.Password == "" {
		return true, nil
	}
	_, refusal := p.realm.admit(req, from.Addr, []*Client{c})
	return refusal == nil, refusal
}

// Admit returns the client that sent req, or else a Refusal.
func (p *Policy) Admit(req *sipmsg.Message, from Host) (*Client, *Refusal) {
	claims := Claims(req)
	code, why, identity := UnknownDevice, "this device is not a client of the gateway", claims[0]
	var withPassword []*Client
	for _, c := range p.clients {
		if !c.at(from) {
			continue
		}
		switch foreign := c.foreign(claims); {
		case foreign == "" && c.Password == "":
			return c, nil
		case foreign == "":
			withPassword = append(withPassword, c)
		case c.Address.IsValid() || c.MAC != nil || c.Certificate != config.Fingerprint{} || foreign != claims[0]:
			code, why, identity = WrongIdentity, "this device may not use that identity", foreign
		}
	}
	if withPassword != nil {
		return p.realm.admit(req, from.Addr, withPassword)
	}
	return nil, &Refusal{Code: code, Identity: identity, Response: req.Refusal(403, why)}
}

// RemoveCredentials takes out of a request what was meant for the gateway alone.
func (p *Policy) RemoveCredentials(req *sipmsg.Message) { p.realm.removeCredentials(req) }

// ExpectRetry notes that the core has challenged a client's request. Many
// clients answer only the latest challenge, and would go back and forth for ever
// between the core's and the gateway's. So if the request had the gateway's
// password, its one retry need not.
func (p *Policy) ExpectRetry(c *Client, req *sipmsg.Message, from netip.Addr) {
	if given := p.realm.credentials(req); given != nil && c.Password != "" && c.signed(req, given) {
		p.realm.expectRetry(c, req, from)
	}
}
