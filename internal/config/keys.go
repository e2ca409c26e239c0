package config

import (
	"log/slog"
	"net/netip"
	"time"
)

// This file is the list of keys: each is named once, with its default and its
// form. A test holds the manual and the reference file to it.

const day = 24 * time.Hour

func readConfig(t *table) *Config {
	c := &Config{
		StateDir: optional(t, "state_dir", "/var/lib/mcpttgw", text(t.src.path)),
		RunDir:   readRunDir(t),
		LogLevel: optional(t, "log_level", slog.LevelInfo, logLevel),
		LAN:      readLAN(t.section("lan")),
		Uplink:   readUplink(t.section("uplink")),
		Modem:    readModem(t.section("modem")),
		Routing:  readRouting(t.section("routing")),
		Firewall: readFirewall(t.section("firewall")),
		QoS:      readQoS(t.section("qos")),
		Core:     readCore(t.section("core")),
		Identity: readIdentity(t.section("identity")),
		SignIn:   readSignIn(t.section("signin")),
		Clients:  readClients(t.repeated("client")),
		SIP:      readSIP(t.section("sip")),
		Media:    readMedia(t.section("media")),
		Limits:   readLimits(t.section("limits")),
		Web:      readWeb(t.section("web")),
		PTT:      readPTT(t.section("ptt")),
		Floor:    readFloor(t.section("floor")),
		Audio:    readAudio(t.section("audio")),
		Board:    readBoard(t.section("board"), t.has("board")),
	}
	c.SetUp = checkSetUp(t)
	return c
}

func readRunDir(t *table) string {
	return optional(t, "run_dir", "/run/mcpttgw", text(t.src.path))
}

func readLAN(t *table) LAN {
	return LAN{
		Interface: required(t, "interface", `"lan0"`, text(interfaceName)),
		Port:      optional(t, "port", sipPort, port),
		Intercept: optional(t, "intercept", true, boolean),
		Realm:     optional(t, "realm", "mcpttgw", text(headerText)),
		Expires:   optional(t, "expires", 30*time.Second, duration(time.Second, 30*day)),
		TLS:       t.keyPair(),
		TLSPort:   optional(t, "tls_port", tlsPort, port),
		Addresses: list(t, "address", text(interfaceAddress)),
		DHCP:      optional(t, "dhcp", AddrRange{}, text(addressRange)),
		DNS:       optional(t, "dns", t.has("dhcp"), boolean),
	}
}

// accessTypes are the values of P-Access-Network-Info that an uplink can have.
var accessTypes = []string{
	"3GPP-E-UTRAN-FDD", "3GPP-E-UTRAN-TDD", "3GPP-NR-FDD", "3GPP-NR-TDD",
	"3GPP-UTRAN-FDD", "3GPP-UTRAN-TDD", "3GPP-GERAN", "IEEE-802.3", "IEEE-802.11",
}

func readUplink(t *table) Uplink {
	driver := optional(t, "driver", DriverInterface, oneOf(DriverInterface, DriverModemManager))
	if driver == DriverInterface {
		t.require("interface", `"wan0"`)
	}
	return Uplink{
		Driver:     driver,
		Interface:  optional(t, "interface", "", text(interfaceName)),
		Port:       optional(t, "port", sipPort, port),
		AccessType: optional(t, "access_type", "3GPP-E-UTRAN-FDD", oneOf(accessTypes...)),
		DNS:        list(t, "dns", text(address)),
		Rate:       optional(t, "rate", 0, text(bitRate)),
	}
}

func readRouting(t *table) Routing {
	r := Routing{
		Mode:         optional(t, "mode", ModeNAT, oneOf(ModeNAT, ModeFramed)),
		Prefixes:     list(t, "prefixes", text(prefix)),
		FallBack:     optional(t, "fallback", "none", oneOf("none", ModeNAT)) == ModeNAT,
		Destinations: list(t, "destinations", text(prefix)),
	}
	switch given := len(t.fields["prefixes"].asList()) > 0; {
	case r.Mode == ModeFramed && !given:
		t.fail("prefixes", remedy("is needed in framed mode", `add prefixes = ["10.45.8.0/24"], as the network's operator routes them`))
	case r.Mode == ModeNAT && given:
		t.warn("prefixes", `has no effect without mode = "framed"`)
		r.Prefixes = nil
	}
	return r
}

func readFirewall(t *table) Firewall {
	return Firewall{LAN: list(t, "open_lan", text(service)), Uplink: list(t, "open_uplink", text(service))}
}

func readQoS(t *table) QoS {
	dscp := integer(0, 63)
	return QoS{Voice: uint8(optional(t, "voice", 46, dscp)), Signalling: uint8(optional(t, "signalling", 40, dscp))}
}

func readCore(t *table) Core {
	return Core{
		Proxies:   requiredList(t, "proxy", `"sip:198.51.100.10:5060"`, text(proxy)),
		Domain:    required(t, "domain", `"mcx.example.org"`, text(domain)),
		PSI:       required(t, "psi", `"sip:mcptt@mcx.example.org"`, text(serviceURI)),
		Allow:     list(t, "allow", text(prefix)),
		KeepAlive: optional(t, "keepalive", 20*time.Second, duration(10*time.Millisecond, day)),
		CA:        optional(t, "ca", "", text(t.src.certificates)),
		TLS:       t.keyPair(),
	}
}

func readIdentity(t *table) Identity {
	publicID := required(t, "public_id", `"sip:gw1@mcx.example.org"`, text(userURI))
	return Identity{
		PublicID:      publicID,
		MCPTTID:       required(t, "mcptt_id", `"sip:engine1@mcx.example.org"`, text(userURI)),
		Username:      optional(t, "username", userOf(publicID), text(headerText)),
		Password:      t.secret("password"),
		AccessToken:   t.secret("access_token"),
		AuthoriseWith: optional(t, "authorise_with", AuthoriseWithPublish, oneOf(AuthoriseWithPublish, AuthoriseWithRegister)),
		Expires:       optional(t, "expires", time.Hour, duration(time.Second, 30*day)),
		ProfileIndex:  optional(t, "profile_index", 1, integer(0, 255)),
		PrimaryID:     optional(t, "primary_mcptt_id", "", text(userURI)),
	}
}

func readClients(tables []*table) []Client {
	var clients []Client
	for _, t := range tables {
		clients = append(clients, Client{
			Name:        required(t, "name", `"alice"`, text(headerText)),
			Address:     optional(t, "address", netip.Prefix{}, text(prefix)),
			MAC:         optional(t, "mac", nil, text(mac)),
			Password:    t.secret("password"),
			Digest:      optional(t, "digest", "MD5", oneOf("MD5", "SHA-256")),
			Certificate: optional(t, "certificate", Fingerprint{}, text(t.src.fingerprint)),
			Intercept:   optional(t, "intercept", true, boolean),
			Identities:  requiredList(t, "identities", `["sip:alice@mcx.example.org"]`, text(identityURI)),
		})
	}
	checkClients(tables, clients)
	return clients
}

func readSIP(t *table) SIP {
	return SIP{T1: optional(t, "t1", 500*time.Millisecond, duration(10*time.Millisecond, 10*time.Second))}
}

func readMedia(t *table) Media {
	ports := optional(t, "ports", portRange{20000, 29999}, text(mediaPorts))
	return Media{
		PortMin:    ports.first,
		PortMax:    ports.last,
		KeepAlive:  optional(t, "keepalive", 20*time.Second, duration(10*time.Millisecond, day)),
		ProbeAfter: optional(t, "probe_after", 10*time.Minute, duration(10*time.Millisecond, day)),
	}
}

func readLimits(t *table) Limits {
	count := integer(1, 1_000_000)
	return Limits{
		MessageBytes:          optional(t, "message_bytes", 64<<10, integer(512, 16<<20)),
		BodyParts:             optional(t, "body_parts", 16, count),
		XMLDepth:              optional(t, "xml_depth", 32, count),
		MediaLines:            optional(t, "media_lines", 8, count),
		RegisteredClients:     optional(t, "registered_clients", 256, count),
		CallsPerClient:        optional(t, "calls_per_client", 64, count),
		Calls:                 optional(t, "calls", 1024, count),
		RequestsPerSecond:     optional(t, "requests_per_second", 500, count),
		ConnectionsPerAddress: optional(t, "connections_per_address", 16, count),
		Connections:           optional(t, "connections", 1024, count),
	}
}
