// Package config reads the gateway's TOML file into checked, typed values.
package config

import (
	"log/slog"
	"net"
	"net/netip"
	"time"
)

// DefaultPath is where every command looks unless --config says otherwise.
const DefaultPath = "/etc/mcpttgw/mcpttgw.toml"

// Config is a checked configuration, with every default filled in and every
// secret read. Nothing changes it once Load has returned it.
type Config struct {
	StateDir string // on flash: outlives a power cut
	RunDir   string // in RAM: outlives the daemon
	LogLevel slog.Level

	LAN      LAN
	Uplink   Uplink
	Routing  Routing
	Core     Core
	Identity Identity
	Clients  []Client
	SIP      SIP
	Media    Media
	Limits   Limits
	Web      Web
	PTT      PTT
	Audio    Audio

	// Warnings name settings that are valid but will not do what their author
	// may expect.
	Warnings []string
}

// LAN is the side that the clients are on.
type LAN struct {
	Interface string
	Port      uint16 // SIP, UDP and TCP
	Intercept bool   // also take SIP that is addressed to other hosts
	Realm     string // of the gateway's own digest challenge
}

// Driver is what brings the uplink up.
type Driver string

// DriverInterface follows an interface that something else brings up.
const DriverInterface Driver = "interface"

// Uplink is the side that the SIP core is on.
type Uplink struct {
	Driver     Driver
	Interface  string
	Port       uint16 // SIP, UDP and TCP
	AccessType string // for P-Access-Network-Info
}

// Mode is how clients appear to the network.
type Mode string

// ModeNAT puts every client behind the uplink's address.
const ModeNAT Mode = "nat"

// Routing says how packets cross the gateway.
type Routing struct {
	Mode Mode
}

// Core is the SIP core and the MCPTT system behind it.
type Core struct {
	Proxies   []Proxy // at least one, tried in order
	Domain    string
	PSI       string         // SIP URI of the participating function
	Allow     []netip.Prefix // may send SIP in from the uplink, besides the proxies
	KeepAlive time.Duration  // between probes of the proxy in use
}

// Proxy is one way into the SIP core.
type Proxy struct {
	Host      string // a name, or an IP address without brackets
	Port      uint16 // if not given: 5060 for an address, 0 for a name
	Transport string // "udp", "tcp", or "" to choose by the size of each request
}

// AuthoriseWith is the SIP method that carries the gateway's access token.
type AuthoriseWith string

// The two ways to ask for service authorisation.
const (
	AuthoriseWithPublish  AuthoriseWith = "publish"  // TS 24.379 7.2.2
	AuthoriseWithRegister AuthoriseWith = "register" // TS 24.379 7.2.1
)

// Identity is the gateway's own.
type Identity struct {
	PublicID      string // SIP URI
	MCPTTID       string // SIP URI
	Username      string // for digest; by default the user part of PublicID
	Password      Secret
	AccessToken   Secret
	AuthoriseWith AuthoriseWith
	Expires       time.Duration // the registration lifetime to ask for
}

// Client is a LAN client that may use the gateway. Of Address, MAC and
// Password at least one is set, and all that are set must match.
type Client struct {
	Name       string
	Address    netip.Prefix // a single address has a full-length prefix
	MAC        net.HardwareAddr
	Password   Secret
	Digest     string   // "MD5" or "SHA-256", for Password
	Identities []string // sip:, sips: or tel: URIs; at least one
}

// SIP tunes the protocol on both sides.
type SIP struct {
	T1 time.Duration // RFC 3261's round-trip estimate; a request times out at 64×T1
}

// Media governs the anchoring of voice and floor control.
type Media struct {
	PortMin, PortMax uint16
	KeepAlive        time.Duration // of silence before a port sends an empty datagram to the core
	ProbeAfter       time.Duration // of silence before both ends are asked whether a call still exists
}

// Limits bound what a peer can make the gateway hold or do.
type Limits struct {
	MessageBytes          int
	BodyParts             int
	XMLDepth              int
	MediaLines            int
	RegisteredClients     int
	CallsPerClient        int
	Calls                 int
	RequestsPerSecond     int // per client
	ConnectionsPerAddress int
	Connections           int
}

// Web is the local web page.
type Web struct {
	Listen netip.AddrPort // not valid if there is to be no page
	TLS    bool
}

// PTT is the hosted client.
type PTT struct {
	Group string // SIP URI; empty if the gateway only relays
}

// Audio is the hosted client's microphone and speaker.
type Audio struct {
	Input, Output string // "file:PATH" or "alsa:DEVICE"
}
