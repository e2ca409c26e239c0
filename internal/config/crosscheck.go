package config

import (
	"fmt"
	"strings"
)

// crossCheck finds settings that are each valid, but not together.
func crossCheck(root *table, c *Config) {
	if c.LAN.Interface != "" && c.LAN.Interface == c.Uplink.Interface {
		root.opened("uplink").fail("interface", mend("is also lan.interface", "give each side an interface of its own"))
	}
	if strings.EqualFold(c.LAN.Realm, c.Core.Domain) {
		root.opened("lan").fail("realm", mend(
			"is also core.domain, so the gateway would remove credentials that are meant for the core", "choose another realm"))
	}
	checkSIPPort(root.opened("lan"), c.LAN.Port, root.opened("media"), c.Media)
	checkSIPPort(root.opened("uplink"), c.Uplink.Port, root.opened("media"), c.Media)

	if len(c.Clients) == 0 {
		root.warn("client", "there is none, so every LAN device is refused; add a [[client]] for each")
	}
	for _, section := range []string{"web", "ptt", "audio"} {
		if root.has(section) {
			root.warn(section, "this build checks the section but does not act on it")
		}
	}
}

func checkSIPPort(side *table, port uint16, media *table, m Media) {
	switch {
	case !(portRange{m.PortMin, m.PortMax}).contains(port):
	case media.has("ports"):
		media.fail("ports", mend(fmt.Sprintf("takes in %s, %d", side.qualify("port"), port), "choose a range without it"))
	default:
		side.fail("port", mend(fmt.Sprintf("lies within media.ports, %d-%d", m.PortMin, m.PortMax), "choose a port outside it"))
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
			t.fail("name", mend(fmt.Sprintf("is already the name of the client on line %d", first.lineOf("name")), "give each client its own"))
		}
		if !t.has("address", "mac", "certificate") && !t.hasSecret("password") {
			t.missing = append(t.missing, need{"address", mend("is missing, and nothing else recognises this client", "add address, mac or password")})
		}
		if t.has("digest") && !t.hasSecret("password") {
			t.warn("digest", "has no effect, since this client has no password")
		}
	}
}
