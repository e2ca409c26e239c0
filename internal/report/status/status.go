// Package status defines what the daemon tells of itself. The JSON names are a
// promise to scripts: add to them, and never rename one.
package status

import "mcpttgw/internal/report/health"

// Report is what `mcpttgw status --json` prints.
type Report struct {
	Version   string         `json:"version"`
	InService bool           `json:"in_service"`
	Health    []health.State `json:"health"`
	Uplink    Uplink         `json:"uplink"`
	Modem     *Modem         `json:"modem,omitempty"`
	Identity  Identity       `json:"identity"`
	SignIn    *SignIn        `json:"signin,omitempty"` // with an identity server
	Process   Process        `json:"process"`
	PTT       *PTT           `json:"ptt,omitempty"`   // with a hosted client
	Board     *Board         `json:"board,omitempty"` // with buttons or LEDs
	Relay
}

// Uplink is the way to the SIP core.
type Uplink struct {
	Driver    string `json:"driver"`
	Interface string `json:"interface"`
	Mode      string `json:"mode"`
	Address   string `json:"address"` // empty while there is none
	Access    string `json:"access"`  // as sent in P-Access-Network-Info
	Proxy     string `json:"proxy"`   // the one in use, as address:port

	Prefixes []Prefix `json:"prefixes"` // in framed mode
}

// Prefix is a framed prefix.
type Prefix struct {
	Prefix string `json:"prefix"`
	State  string `json:"state"` // routed, not_routed, testing or untestable
	NAT    bool   `json:"nat"`   // its clients are served by NAT meanwhile
}

// Process is what the daemon holds, for those who watch for leaks.
type Process struct {
	Goroutines  int `json:"goroutines"`
	Descriptors int `json:"descriptors"`
}

// Identity is the gateway's own.
type Identity struct {
	PublicID   string `json:"public_id"`
	MCPTTID    string `json:"mcptt_id"`
	ClientID   string `json:"client_id"`
	Registered bool   `json:"registered"`
	Authorised bool   `json:"authorised"`
}

// Relay is what the gateway does for its LAN.
type Relay struct {
	Clients  []Client  `json:"clients"`
	Refused  []Refusal `json:"refused"`
	Calls    []Call    `json:"calls"`
	Counters Counters  `json:"counters"`

	Emergencies []Emergency `json:"emergencies"` // those that have no call
}

// Emergency is an alert to or from a LAN client, or an emergency call of one that has failed.
type Emergency struct {
	Client   string `json:"client"`
	User     string `json:"user"` // whose it is; empty if it is the client's own
	Peer     string `json:"peer"` // the group or user that it is for
	Alert    bool   `json:"alert"`
	Delivery string `json:"delivery"` // of the client's own: delivered or failed
}

// Client is a configured client at one address. One that has not been heard
// from has no address.
type Client struct {
	Name       string   `json:"name"`
	Address    string   `json:"address"`
	Registered bool     `json:"registered"`
	Identities []string `json:"identities"` // those that are registered
	QoS        QoS      `json:"qos"`

	Unsupported *Unsupported `json:"unsupported,omitempty"`
}

// Unsupported is something that the gateway cannot carry, and that has made a client's
// latest registration or call fail.
type Unsupported struct {
	Code   string `json:"code"`
	Text   string `json:"text"`
	Remedy string `json:"mend"`
}

// QoS says whether a client's last request for service authorisation told the
// server that the client is behind a gateway, and if not, why.
type QoS struct {
	Marked bool   `json:"marked"`
	Code   string `json:"code"` // marked, not_requested, signed or unreadable
	Text   string `json:"text"`
}

// Refusal is a LAN device that was turned away.
type Refusal struct {
	Address  string `json:"address"`
	MAC      string `json:"mac"`
	Identity string `json:"identity"` // that it claimed
	Code     string `json:"code"`     // unknown_device, wrong_identity or wrong_password
	Count    uint64 `json:"count"`
}

// Call is one INVITE of a LAN client, and the session that came of it.
type Call struct {
	CallID    string   `json:"call_id"`
	Client    string   `json:"client"`
	Direction string   `json:"direction"` // outgoing or incoming
	State     string   `json:"state"`     // early or confirmed
	Peer      string   `json:"peer"`      // the group or user at the far end
	Emergency bool     `json:"emergency"`
	Floor     string   `json:"floor"`  // idle or taken; empty until a floor message has told
	Talker    string   `json:"talker"` // who has taken it, if that is known
	Streams   []Stream `json:"streams"`
}

// The states of a Call's floor.
const (
	FloorIdle  = "idle"
	FloorTaken = "taken"
)

// Stream is one media line of a call.
type Stream struct {
	Media       string `json:"media"`  // audio, application, ...
	Port        uint16 `json:"port"`   // the gateway's, on both sides
	Kernel      bool   `json:"kernel"` // forwarded without the daemon
	PacketsUp   uint64 `json:"packets_up"`
	PacketsDown uint64 `json:"packets_down"`
}

// Counters count from the start of the daemon.
type Counters struct {
	Relayed      uint64 `json:"relayed"`       // requests passed on
	Malformed    uint64 `json:"malformed"`     // messages that could not be read
	OverLimit    uint64 `json:"over_limit"`    // messages and connections past a limit
	Refused      uint64 `json:"refused"`       // LAN requests that were not admitted
	Held         uint64 `json:"held"`          // LAN requests that came before the gateway was authorised
	Strangers    uint64 `json:"strangers"`     // uplink messages and connections not from the core
	MediaDropped uint64 `json:"media_dropped"` // media packets from hosts that no SDP named
}
