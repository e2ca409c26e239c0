package config

import (
	"log/slog"
	"net/netip"
	"time"
)

// Each key is declared once, on one line, with its field, its default, its form
// and its marks (see declare.go). A section that has a file of its own is declared
// there. Tests hold the manual and the reference file to the declarations.

const day = 24 * time.Hour

func readConfig(t *table, c *Config) {
	folder(t, &c.StateDir, "state_dir", "/var/lib/mcpttgw", bundle, keepOnReset)
	readRunDir(t, c)
	optional(t, &c.LogLevel, "log_level", slog.LevelInfo, logLevel, page, bundle, live)
	section(t, &c.LAN, "lan", readLAN, confirm, keepOnReset)
	section(t, &c.Uplink, "uplink", readUplink, keepOnReset)
	section(t, &c.Modem, "modem", readModem, nameWhole)
	section(t, &c.Routing, "routing", readRouting)
	section(t, &c.Firewall, "firewall", readFirewall, confirm)
	section(t, &c.QoS, "qos", readQoS)
	section(t, &c.Core, "core", readCore)
	section(t, &c.Identity, "identity", readIdentity)
	section(t, &c.SignIn, "signin", readSignIn)
	clients := repeated(t, &c.Clients, "client", readClient)
	checkClients(clients, c.Clients)
	section(t, &c.SIP, "sip", readSIP)
	section(t, &c.Media, "media", readMedia, nameWhole)
	section(t, &c.Limits, "limits", readLimits)
	section(t, &c.Web, "web", readWeb, confirm)
	section(t, &c.PTT, "ptt", readPTT)
	section(t, &c.Floor, "floor", readFloor, nameWhole)
	section(t, &c.Audio, "audio", readAudio, nameWhole, keepOnReset)
	section(t, &c.Board, "board", readBoard, nameWhole, keepOnReset)
	if !t.has("board") {
		c.Board = Board{}
	}
	c.SetUp = checkSetUp(t)
}

func readRunDir(t *table, c *Config) {
	folder(t, &c.RunDir, "run_dir", "/run/mcpttgw", bundle, keepOnReset)
}

func readLAN(t *table, l *LAN) {
	required(t, &l.Interface, "interface", `"lan0"`, text(interfaceName), page, bundle)
	optional(t, &l.Port, "port", sipPort, port, page, bundle)
	optional(t, &l.Intercept, "intercept", true, boolean, page, bundle, live)
	optional(t, &l.Realm, "realm", "mcpttgw", text(headerText), page, bundle, live)
	optional(t, &l.Expires, "expires", 30*time.Second, duration(time.Second, 30*day), page, bundle, live)
	keyPair(t, &l.TLS, bundle)
	optional(t, &l.TLSPort, "tls_port", tlsPort, port, page, bundle)
	list(t, &l.Addresses, "address", text(interfaceAddress), page, bundle, live)
	optional(t, &l.DHCP, "dhcp", AddrRange{}, text(addressRange), page, bundle, live)
	optional(t, &l.DNS, "dns", t.has("dhcp"), boolean, page, bundle, live)
}

// accessTypes are the values of P-Access-Network-Info that an uplink can have.
var accessTypes = []string{
	"3GPP-E-UTRAN-FDD", "3GPP-E-UTRAN-TDD", "3GPP-NR-FDD", "3GPP-NR-TDD",
	"3GPP-UTRAN-FDD", "3GPP-UTRAN-TDD", "3GPP-GERAN", "IEEE-802.3", "IEEE-802.11",
}

func readUplink(t *table, u *Uplink) {
	optional(t, &u.Driver, "driver", DriverInterface, oneOf(DriverInterface, DriverModemManager), page, bundle)
	optional(t, &u.Interface, "interface", "", text(interfaceName), page, bundle, confirm)
	optional(t, &u.Port, "port", sipPort, port, page, bundle)
	optional(t, &u.AccessType, "access_type", "3GPP-E-UTRAN-FDD", oneOf(accessTypes...), page, bundle)
	list(t, &u.DNS, "dns", text(address), page, bundle, live)
	optional(t, &u.Rate, "rate", 0, text(bitRate), page, bundle, live)
	if u.Driver == DriverInterface {
		t.require("interface", `"wan0"`)
	}
}

func readRouting(t *table, r *Routing) {
	optional(t, &r.Mode, "mode", ModeNAT, oneOf(ModeNAT, ModeFramed), page, bundle, live, confirm)
	list(t, &r.Prefixes, "prefixes", text(prefix), page, bundle, live, confirm)
	optional(t, &r.FallBack, "fallback", false, trueFor("nat", oneOf("none", "nat")), page, bundle, live)
	list(t, &r.Destinations, "destinations", text(prefix), page, bundle, live)
	switch given := len(t.fields["prefixes"].asList()) > 0; {
	case r.Mode == ModeFramed && !given:
		t.fail("prefixes", remedy("is needed in framed mode", `add prefixes = ["10.45.8.0/24"], as the network's operator routes them`))
	case r.Mode == ModeNAT && given:
		t.warn("prefixes", `has no effect without mode = "framed"`)
		r.Prefixes = nil
	}
}

func readFirewall(t *table, f *Firewall) {
	list(t, &f.LAN, "open_lan", text(service), page, bundle, live)
	list(t, &f.Uplink, "open_uplink", text(service), page, bundle, live)
}

func readQoS(t *table, q *QoS) {
	dscp := octet(0, 63)
	optional(t, &q.Voice, "voice", 46, dscp, page, bundle)
	optional(t, &q.Signalling, "signalling", 40, dscp, page, bundle)
}

func readCore(t *table, c *Core) {
	requiredList(t, &c.Proxies, "proxy", `"sip:198.51.100.10:5060"`, text(proxy), page, bundle, live)
	required(t, &c.Domain, "domain", `"mcx.example.org"`, text(domain), page, bundle, live)
	required(t, &c.PSI, "psi", `"sip:mcptt@mcx.example.org"`, text(serviceURI), page, bundle, live)
	list(t, &c.Allow, "allow", text(prefix), page, bundle, live)
	optional(t, &c.KeepAlive, "keepalive", 20*time.Second, duration(10*time.Millisecond, day), page, bundle, live)
	file(t, &c.CA, "ca", t.src.certificates, bundle, live)
	keyPair(t, &c.TLS, bundle, live)
}

func readIdentity(t *table, id *Identity) {
	methods := oneOf(AuthoriseWithPublish, AuthoriseWithRegister)
	required(t, &id.PublicID, "public_id", `"sip:gw1@mcx.example.org"`, text(userURI), page, bundle, live)
	required(t, &id.MCPTTID, "mcptt_id", `"sip:engine1@mcx.example.org"`, text(userURI), page, bundle, live)
	optional(t, &id.Username, "username", userOf(id.PublicID), text(headerText), page, bundle, live)
	secret(t, &id.Password, "password", page, live)
	secret(t, &id.AccessToken, "access_token", page, live)
	optional(t, &id.AuthoriseWith, "authorise_with", AuthoriseWithPublish, methods, page, bundle, live)
	optional(t, &id.Expires, "expires", time.Hour, duration(time.Second, 30*day), page, bundle, live)
	optional(t, &id.ProfileIndex, "profile_index", 1, integer(0, 255), page, bundle, live)
	optional(t, &id.PrimaryID, "primary_mcptt_id", "", text(userURI), page, bundle, live)
}

func readClient(t *table, c *Client) {
	required(t, &c.Name, "name", `"alice"`, text(headerText), bundle, live)
	optional(t, &c.Address, "address", netip.Prefix{}, text(prefix), bundle, live)
	optional(t, &c.MAC, "mac", nil, text(mac), bundle, live)
	secret(t, &c.Password, "password", live)
	optional(t, &c.Digest, "digest", "MD5", oneOf("MD5", "SHA-256"), bundle, live)
	file(t, &c.Certificate, "certificate", t.src.fingerprint, bundle, live)
	optional(t, &c.Intercept, "intercept", true, boolean, bundle, live)
	requiredList(t, &c.Identities, "identities", `["sip:alice@mcx.example.org"]`, text(identityURI), bundle, live)
}

func readSIP(t *table, s *SIP) {
	optional(t, &s.T1, "t1", 500*time.Millisecond, duration(10*time.Millisecond, 10*time.Second), page, bundle)
}

func readMedia(t *table, m *Media) {
	var ports portRange
	optional(t, &ports, "ports", portRange{20000, 29999}, text(mediaPorts), page, bundle)
	optional(t, &m.KeepAlive, "keepalive", 20*time.Second, duration(10*time.Millisecond, day), page, bundle)
	optional(t, &m.ProbeAfter, "probe_after", 10*time.Minute, duration(10*time.Millisecond, day), page, bundle)
	m.PortMin, m.PortMax = ports.first, ports.last
}

func readLimits(t *table, l *Limits) {
	count := integer(1, 1_000_000)
	optional(t, &l.MessageBytes, "message_bytes", 64<<10, integer(512, 16<<20), page, bundle)
	optional(t, &l.BodyParts, "body_parts", 16, count, page, bundle, live)
	optional(t, &l.XMLDepth, "xml_depth", 32, count, page, bundle, live)
	optional(t, &l.MediaLines, "media_lines", 8, count, page, bundle, live)
	optional(t, &l.RegisteredClients, "registered_clients", 256, count, page, bundle, live)
	optional(t, &l.CallsPerClient, "calls_per_client", 64, count, page, bundle, live)
	optional(t, &l.Calls, "calls", 1024, count, page, bundle, live)
	optional(t, &l.RequestsPerSecond, "requests_per_second", 500, count, page, bundle, live)
	optional(t, &l.ConnectionsPerAddress, "connections_per_address", 16, count, page, bundle, live)
	optional(t, &l.Connections, "connections", 1024, count, page, bundle, live)
}
