package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// crossCheck finds settings that are each valid, but not together.
func crossCheck(root *table, c *Config) {
	if c.LAN.Interface != "" && c.LAN.Interface == c.Uplink.Interface {
		root.opened("uplink").fail("interface", remedy("is also lan.interface", "give each side an interface of its own"))
	}
	if strings.EqualFold(c.LAN.Realm, c.Core.Domain) {
		root.opened("lan").fail("realm", remedy(
			"is also core.domain, so the gateway would remove credentials that are meant for the core", "choose another realm"))
	}
	checkSIPPort(root.opened("lan"), c.LAN.Port, root.opened("media"), c.Media)
	checkSIPPort(root.opened("uplink"), c.Uplink.Port, root.opened("media"), c.Media)
	checkTLS(root, c)
	checkIdentity(root, c)
	checkDHCP(root.opened("lan"), c.LAN)

	if c.SetUp && len(c.Clients) == 0 {
		root.warn("client", "there is none, so every LAN device is refused; add a [[client]] for each")
	}
	if root.has("audio") && !c.PTT.Enabled() {
		root.warn("audio", "has no effect without [ptt]")
	}
}

func checkTLS(root *table, c *Config) {
	lan, core := root.opened("lan"), root.opened("core")
	if slices.ContainsFunc(c.Core.Proxies, func(p Proxy) bool { return p.Transport == "tls" }) {
		core.require("ca", `"FILE", the authority that signs the proxy's certificate,`)
	}
	if slices.ContainsFunc(c.Clients, func(c Client) bool { return c.Certificate != Fingerprint{} }) && !lan.has("key") {
		lan.require("certificate", `"FILE" and key = "FILE", so that clients can connect by TLS,`)
	}
	if lan.has("certificate") && c.LAN.TLSPort == c.LAN.Port {
		lan.fail("tls_port", remedy("is also lan.port", "give each a port of its own"))
	}
}

func checkDHCP(t *table, lan LAN) {
	pool := lan.DHCP
	if !pool.First.IsValid() || lan.Addresses == nil {
		return
	}
	switch i := slices.IndexFunc(lan.Addresses, func(p netip.Prefix) bool { return p.Contains(pool.First) && p.Contains(pool.Last) }); {
	case i < 0:
		t.fail("dhcp", remedy("is not within the subnet of lan.address", "choose a range within it"))
	case !lan.Addresses[i].Addr().Less(pool.First) && !pool.Last.Less(lan.Addresses[i].Addr()):
		t.fail("dhcp", remedy("takes in the gateway's own address", "choose a range without it"))
	}
}

func checkSIPPort(side *table, port uint16, media *table, m Media) {
	switch {
	case !(portRange{m.PortMin, m.PortMax}).contains(port):
	case media.has("ports"):
		media.fail("ports", remedy(fmt.Sprintf("takes in %s, %d", side.qualify("port"), port), "choose a range without it"))
	default:
		side.fail("port", remedy(fmt.Sprintf("lies within media.ports, %d-%d", m.PortMin, m.PortMax), "choose a port outside it"))
	}
}

// checkClients is given each client, and the table that it was read from.
func checkClients(tables []*table, clients []Client) {
	named := map[string]*table{}
	for i, c := range clients {
		t := tables[i]
		name := strings.ToLower(c.Name)
		if first := named[name]; first == nil {
			named[name] = t
		} else if name != "" {
			t.fail("name", remedy(fmt.Sprintf("is already the name of the client on line %d", first.lineOf("name")), "give each client its own"))
		}
		if !t.has("address", "mac", "certificate") && !t.hasSecret("password") {
			t.missing = append(t.missing, missingKey{"address", remedy("is missing, and nothing else recognises this client", "add address, mac, password or certificate")})
		}
		if !c.Intercept && !t.has("address", "mac") {
			t.fail("intercept", remedy("is false, but only an address or a MAC can exempt a client", "add address or mac"))
		}
		if t.has("digest") && !t.hasSecret("password") {
			t.warn("digest", "has no effect, since this client has no password")
		}
	}
}
