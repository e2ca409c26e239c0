package settings

import (
	"slices"
	"strings"

	"mcpttgw/internal/config/tomledit"
)

// A kind is how the page sees a key.
type kind int

const (
	single kind = iota + 1
	list        // always an array, though the file may give one item alone
	secret      // never shown
)

// writable has the keys that the page may set. None names a file, a folder or a
// device, and a new key is closed to the page until it is listed here.
var writable = keysOf(map[kind]map[string]string{
	single: {
		"":         "log_level",
		"lan":      "interface port intercept realm expires tls_port dhcp dns",
		"uplink":   "driver interface port access_type rate",
		"modem":    "apn username attach_apn attach_username auth ip_type roaming gnss retry retry_max silence stuck_after",
		"routing":  "mode fallback",
		"qos":      "voice signalling",
		"core":     "domain psi keepalive",
		"identity": "public_id mcptt_id username authorise_with expires profile_index primary_mcptt_id",
		"signin":   "issuer client_id scope acr_values authorisation_endpoint token_endpoint",
		"sip":      "t1",
		"media":    "ports keepalive probe_after",
		"limits": "message_bytes body_parts xml_depth media_lines registered_clients calls_per_client calls " +
			"requests_per_second connections_per_address connections",
		"web": "listen tls confirm_within",
		"ptt": "group answer emergency_group emergency_button talk_limit session_expires calls normal_priority peril_priority emergency_priority " +
			"duplex_answer private_rank report_location remote_select remote_calls remote_talk max_forwardings redirect_full_duplex pre_established",
		"audio": "tones octet_align mode dtx backlog tail",
		"floor": "priority imminent_peril_priority emergency_priority queueing t100 t101 t103 t104 t132 c100 c101 c104",
	},
	list: {
		"lan":      "address",
		"uplink":   "dns",
		"modem":    "technologies",
		"routing":  "prefixes destinations",
		"firewall": "open_lan open_uplink",
		"core":     "proxy allow",
		"web":      "hosts",
		"ptt":      "groups chat_groups aliases",
		"audio":    "codecs",
	},
	secret: {
		"modem":    "pin password attach_password",
		"identity": "password access_token",
		"signin":   "client_secret",
		"web":      "token",
	},
})

func keysOf(kinds map[kind]map[string]string) map[tomledit.Key]kind {
	keys := map[tomledit.Key]kind{}
	for kind, tables := range kinds {
		for table, names := range tables {
			for name := range strings.FieldsSeq(names) {
				keys[tomledit.Key{Table: table, Name: name}] = kind
			}
		}
	}
	return keys
}

// key reads the dotted form.
func key(dotted string) tomledit.Key {
	if table, name, ok := strings.Cut(dotted, "."); ok && table != "" {
		return tomledit.Key{Table: table, Name: name}
	}
	return tomledit.Key{Name: dotted}
}

// mayCutOff reports whether a change of k could put the page out of the installer's reach.
func mayCutOff(k tomledit.Key) bool {
	return slices.Contains([]string{"lan", "web", "firewall"}, k.Table) ||
		slices.Contains([]string{"uplink.interface", "routing.mode", "routing.prefixes"}, k.String())
}

const fileSuffix = "_file"

// filed returns the key that gives a secret as a file.
func filed(k tomledit.Key) tomledit.Key {
	k.Name += fileSuffix
	return k
}

func namesSecretFile(k tomledit.Key) bool {
	return strings.HasSuffix(k.Name, fileSuffix) || k.Name == "key"
}

// mayNameFile is true also of a client's certificate that is given by its fingerprint.
func mayNameFile(k tomledit.Key) bool {
	return namesSecretFile(k) || k.Name == "certificate" || k.Name == "ca"
}

// asList returns the items of a list, which needs no brackets if there is one.
func asList(v tomledit.Value) tomledit.Value {
	if one, ok := v.(string); ok {
		return []string{one}
	}
	return v
}
