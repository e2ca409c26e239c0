package gateway

import (
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/internal/report/status"
)

// Status describes the clients and their calls.
func (g *Gateway) Status() status.Relay {
	s := status.Relay{Clients: g.clientStatus(), Refused: []status.Refusal{}, Calls: []status.Call{}, Counters: g.counters}
	s.Emergencies = g.emergencyStatus()
	for _, r := range g.refusals {
		s.Refused = append(s.Refused, r.Refusal)
	}
	for _, c := range g.allCalls() {
		s.Calls = append(s.Calls, c.status())
	}
	lan, core := g.endpoint.Counters(), g.opt.Core.Counters()
	s.Counters.Malformed += lan.Malformed + core.Malformed
	s.Counters.OverLimit += lan.OverLimit + core.OverLimit
	s.Counters.Strangers = core.Strangers
	s.Counters.MediaDropped = g.media.Dropped()
	return s
}

func (g *Gateway) clientStatus() []status.Client {
	devices := map[string][]*device{}
	for _, dev := range slices.SortedFunc(maps.Values(g.devices), func(a, b *device) int { return a.addr.Compare(b.addr) }) {
		devices[dev.client.Name] = append(devices[dev.client.Name], dev)
	}
	clients := []status.Client{}
	for _, client := range g.policy.Clients() {
		if devices[client.Name] == nil {
			clients = append(clients, status.Client{Name: client.Name, Identities: []string{}, QoS: qosNotRequested})
		}
		for _, dev := range devices[client.Name] {
			clients = append(clients, dev.status())
		}
	}
	return clients
}

func (dev *device) status() status.Client {
	s := status.Client{
		Name: dev.client.Name, Address: dev.addr.String(), Identities: []string{}, QoS: dev.qos, Unsupported: dev.unsupportedStatus(),
	}
	for identity, r := range dev.registrations {
		if r.bound() && !r.refuted {
			s.Registered, s.Identities = true, append(s.Identities, identity)
		}
	}
	slices.Sort(s.Identities)
	return s
}

func (c *call) status() status.Call {
	s := status.Call{
		CallID: truncate(c.id), Client: c.device.client.Name, Direction: "outgoing", State: "confirmed",
		Peer: truncate(c.peer), Emergency: c.emergency, Floor: c.floor.state, Talker: c.floor.talker(), Streams: c.media.Streams(),
	}
	if c.caller == coreSide {
		s.Direction = "incoming"
	}
	if c.invite != nil {
		s.State = "early"
	}
	return s
}

// maxRefusals is how many are listed; the latest stay.
const maxRefusals = 64

type refusal struct {
	status.Refusal
	addr netip.Addr
}

// noteRefusal lists a device that was turned away, and logs it the first time.
func (g *Gateway) noteRefusal(addr netip.Addr, why *admit.Refusal) {
	if why.Code == admit.Challenged {
		return
	}
	if g.counters.Refused++; why.Code == admit.Guessing {
		return
	}
	r := &refusal{addr: addr, Refusal: status.Refusal{Address: addr.String(), Code: string(why.Code)}}
	if i := slices.IndexFunc(g.refusals, func(old *refusal) bool { return old.addr == addr && old.Code == r.Code }); i >= 0 {
		r = g.refusals[i]
		g.refusals = slices.Delete(g.refusals, i, i+1)
	}
	r.Identity = truncate(withoutPassword(identityOf(why.Identity)))
	if r.MAC == "" {
		r.MAC = g.opt.Kernel.Neighbour(g.lan.Index, addr, false).String()
	}
	if r.Count++; r.Count == 1 && len(g.refusals) < maxRefusals {
		g.opt.Log.Warn("A LAN device was refused.", "code", r.Code, "address", addr, "mac", r.MAC, "identity", r.Identity)
	}
	g.refusals = append(g.refusals[max(0, len(g.refusals)+1-maxRefusals):], r)
}

var uriPassword = regexp.MustCompile(`(?is)^(sips?:[^:@]*):.*@`)

// withoutPassword makes a URI fit to be shown (RFC 3261 19.1.1).
func withoutPassword(uri string) string { return uriPassword.ReplaceAllString(uri, "$1@") }

// truncate bounds text from the network.
func truncate(text string) string {
	return strings.ToValidUTF8(strings.Clone(text[:min(len(text), 256)]), "\uFFFD")
}
