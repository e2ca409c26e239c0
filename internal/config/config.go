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

	// SetUp is false for a file with [web] and neither [core] nor [identity]. It
	// has no proxies and no identity, and waits for them to come from the page.
	SetUp bool

	LAN      LAN
	Uplink   Uplink
	Modem    Modem
	Routing  Routing
	Firewall Firewall
	QoS      QoS
	Core     Core
	Identity Identity
	SignIn   SignIn
	Clients  []Client
	SIP      SIP
	Media    Media
	Limits   Limits
	Web      Web
	PTT      PTT
	Floor    Floor
	Audio    Audio
	Board    Board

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

	Expires time.Duration // the longest registration that a client is granted
	TLS     KeyPair       // if set, SIP is also served on TLSPort
	TLSPort uint16

	Addresses []netip.Prefix // to give the interface
	DHCP      AddrRange      // to lease; not valid if there is to be no DHCP
	DNS       bool           // answer the LAN's DNS queries
}

// An AddrRange is the addresses from First to Last.
type AddrRange struct{ First, Last netip.Addr }

// Driver is what brings the uplink up.
type Driver string

// The drivers.
const (
	DriverInterface    Driver = "interface"    // follows an interface that something else brings up
	DriverModemManager Driver = "modemmanager" // runs a modem
)

// Uplink is the side that the SIP core is on.
type Uplink struct {
	Driver     Driver
	Interface  string // may be empty with a modem, which names its own
	Port       uint16 // SIP, UDP and TCP
	AccessType string // for P-Access-Network-Info, where no modem tells it

	DNS  []netip.Addr // in place of the bearer's or the machine's
	Rate uint64       // upward, in bit/s; 0 if not known
}

// Mode is how clients appear to the network.
type Mode string

// The modes (TS 24.379 5.6.3).
const (
	ModeNAT    Mode = "nat"    // every client is behind the uplink's address
	ModeFramed Mode = "framed" // the network routes prefixes to the gateway
)

// Routing says how packets cross the gateway.
type Routing struct {
	Mode         Mode
	Prefixes     []netip.Prefix // the framed ones; none in NAT mode
	FallBack     bool           // use NAT for a prefix that the core does not route
	Destinations []netip.Prefix // that admitted devices may reach by IP
}

// Firewall opens ports of the gateway's own machine, which are otherwise closed.
type Firewall struct {
	LAN, Uplink []Service
}

// A Service is a range of ports.
type Service struct {
	Protocol    string // "tcp" or "udp"
	First, Last uint16
}

// QoS has the DSCP values of what the gateway sends and forwards.
type QoS struct {
	Voice      uint8 // and floor control
	Signalling uint8
}

// Core is the SIP core and the MCPTT system behind it.
type Core struct {
	Proxies   []Proxy // tried in order; at least one if the gateway is set up
	Domain    string
	PSI       string         // SIP URI of the participating function
	Allow     []netip.Prefix // may send SIP in from the uplink, besides the proxies
	KeepAlive time.Duration  // between probes of the proxy in use
	CA        string         // PEM: what a proxy's certificate must chain to
	TLS       KeyPair        // for a proxy that asks for the gateway's certificate
}

// Proxy is one way into the SIP core.
type Proxy struct {
	Host      string // a name, or an IP address without brackets
	Port      uint16 // if not given: 5060 for an address, 0 for a name
	Transport string // "udp", "tcp", "tls", or "" to choose by the size of each request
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
	ProfileIndex  int           // of the MCPTT user profile
	PrimaryID     string        // the MCPTT ID at home, if the core is a partner system's
}

// Client is a LAN client that may use the gateway. Of Address, MAC, Password
// and Certificate at least one is set, and all that are set must match.
type Client struct {
	Name        string
	Address     netip.Prefix // a single address has a full-length prefix
	MAC         net.HardwareAddr
	Password    Secret
	Digest      string // "MD5" or "SHA-256", for Password
	Certificate Fingerprint
	Intercept   bool     // false for a client that speaks to the core by itself
	Identities  []string // sip:, sips: or tel: URIs; at least one
}

// MustProveItself reports whether it takes more than an address or a MAC to
// recognise c.
func (c Client) MustProveItself() bool { return c.Password != "" || c.Certificate != Fingerprint{} }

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
	Token  Secret   // lets a program in without a login
	Hosts  []string // further names that the page may be reached by, in lower case

	ConfirmWithin time.Duration // the time to confirm a change that could cut the installer off
}
