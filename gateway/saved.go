package gateway

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"mcpttgw/gateway/internal/anchor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// The types here are a stored format, which every later release must read.

const devicePrefix, callPrefix = "device-", "call-"

type savedDevice struct {
	Client   string         `json:"client"`
	Proof    string         `json:"proof"`
	Address  netip.Addr     `json:"address"`
	Uplink   netip.Addr     `json:"uplink"` // at which the core has it bound
	QoS      status.QoS     `json:"qos"`
	Claimed  []string       `json:"claimed"`
	Bindings []savedBinding `json:"bindings"`
	Contacts []savedContact `json:"subscribers"`

	Subscriptions []savedSubscription `json:"subscriptions,omitempty"`
	ServiceRoutes []string            `json:"service_routes,omitempty"`
}

type savedSubscription struct {
	CallID  string       `json:"call_id"`
	Parties [2]string    `json:"parties"`
	Event   string       `json:"event"`
	Hop     sipstack.Hop `json:"hop"` // the way to the core when it was made
	Expires uptime       `json:"expires"`
	Contact string       `json:"contact"` // the hash of one of the subscribers
}

type savedBinding struct {
	Identity string       `json:"identity"`
	Contact  savedContact `json:"contact"`
	Expires  uptime       `json:"expires"`
}

type savedContact struct {
	URI      string       `json:"uri"`
	Datagram sipstack.Hop `json:"datagram"`
	Stream   sipstack.Hop `json:"stream"`
	User     string       `json:"user,omitempty"` // that the core knows; if absent, it follows from the URI
	Was      string       `json:"was,omitempty"`
	Shadowed bool         `json:"shadowed,omitempty"`
}

type savedCall struct {
	ID        string        `json:"call_id"`
	Client    string        `json:"client"`
	Proof     string        `json:"proof"`
	Address   netip.Addr    `json:"address"`
	Caller    side          `json:"caller"`
	Peer      string        `json:"peer"`
	Emergency bool          `json:"emergency"`
	Began     uptime        `json:"began"`
	Media     anchor.Saved  `json:"media"`
	Dialogs   []savedDialog `json:"dialogs"` // the one that has the media is first
}

type savedDialog struct {
	Parties [2]string    `json:"parties"`
	CSeq    [2]uint32    `json:"cseq"`
	Ends    anchor.Ends  `json:"ends"`
	Contact savedContact `json:"contact"`
	Target  string       `json:"target"`
	Route   []string     `json:"route"`
	Expires uptime       `json:"expires"`
}

// valid reports whether a run could have saved c. Its texts go into requests as they are.
func (c savedCall) valid() bool {
	texts := []string{c.ID}
	for _, d := range c.Dialogs {
		texts = append(append(texts, d.Parties[0], d.Parties[1], d.Target), d.Route...)
	}
	return (c.Caller == lanSide || c.Caller == coreSide) && !slices.ContainsFunc(texts, breaksLine)
}

func (s savedSubscription) valid() bool {
	return !slices.ContainsFunc([]string{s.CallID, s.Parties[0], s.Parties[1], s.Event}, breaksLine)
}

func breaksLine(text string) bool { return strings.ContainsAny(text, "\r\n") }

func (c *contact) saved() savedContact {
	saved := savedContact{URI: c.uri.String(), Datagram: c.datagram, Stream: c.stream, Was: c.was, Shadowed: c.shadowed()}
	if sum := contactSum(c.device, c.uri); saved.Shadowed || hashOf(c.user) != hex.EncodeToString(sum[:hashDigits/2]) {
		saved.User = c.user
	}
	return saved
}

// record returns the device's name in the journal.
func (dev *device) record() string { return dev.key().record() }

func (k deviceKey) record() string {
	return fmt.Sprintf("%s%.8x.json", devicePrefix, sha256.Sum256([]byte(k.name+"\x00"+k.addr.String())))
}

func (g *Gateway) saveDevice(dev *device) {
	saved := savedDevice{
		Client: dev.client.Name, Proof: dev.client.Proof(), Address: dev.addr, Uplink: g.last.Local, QoS: dev.qos, Claimed: slices.Collect(maps.Keys(dev.claimed)),
	}
	for identity, r := range dev.registrations {
		for c, b := range r.bindings {
			saved.Bindings = append(saved.Bindings, savedBinding{identity, c.saved(), uptimeAt(b.expires)})
		}
	}
	for _, c := range dev.contacts {
		if c.subscribes {
			saved.Contacts = append(saved.Contacts, c.saved())
		}
	}
	for _, s := range dev.subscriptions {
		saved.Subscriptions = append(saved.Subscriptions, savedSubscription{s.callID, s.parties, s.event, s.hop, uptimeAt(s.expires), hashOf(s.contact.user)})
	}
	saved.ServiceRoutes = dev.serviceRoutes
	saveRecord(g.journal, dev.record(), saved)
}

// save keeps the call's confirmed dialogs in the journal. A nil call has none.
func (c *call) save() {
	if c == nil {
		return
	}
	var dialogs []savedDialog
	for _, d := range c.dialogs {
		if !d.live() {
			continue
		}
		at := len(dialogs)
		if d == c.active {
			at = 0
		}
		dialogs = slices.Insert(dialogs, at, savedDialog{d.parties, d.cseq, d.ends, d.contact.saved(), d.target, d.route, uptimeAt(d.expires)})
	}
	switch {
	case dialogs != nil:
		if c.record == "" {
			c.record = callPrefix + sipmsg.NewToken() + ".json"
		}
		saveRecord(c.g.journal, c.record, savedCall{
			ID: c.id, Client: c.device.client.Name, Proof: c.device.client.Proof(), Address: c.device.addr, Caller: c.caller, Peer: c.peer,
			Emergency: c.emergency, Began: uptimeAt(c.began), Media: c.media.Save(), Dialogs: dialogs,
		})
	case c.record != "":
		c.g.journal.remove(c.record)
		c.record = ""
	}
}
