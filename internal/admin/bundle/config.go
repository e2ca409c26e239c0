package bundle

import (
	"context"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"mcpttgw/internal/config"
)

// The file is written anew, from what is known to be harmless. So comments go,
// and a key that is not listed here loses its value.

const removed = "[removed]"

var (
	tables = strings.Fields(`lan uplink modem routing firewall qos core identity signin client sip media limits web ptt floor audio board`)

	shownKeys = strings.Fields(`state_dir run_dir log_level interface port intercept realm expires certificate tls_port
		address dhcp dns driver access_type rate device apn username attach_apn attach_username auth ip_type roaming
		technologies gnss retry retry_max silence stuck_after mode prefixes fallback destinations open_lan open_uplink
		voice signalling proxy domain psi allow keepalive ca public_id mcptt_id authorise_with name identities mac
		digest t1 ports probe_after message_bytes body_parts xml_depth media_lines registered_clients calls_per_client
		calls requests_per_second connections_per_address connections group groups chat_groups answer emergency_group
		emergency_button talk_limit session_expires normal_priority peril_priority emergency_priority input output
		tones codecs octet_align dtx backlog tail priority imminent_peril_priority queueing t100 t101 t103 t104 t132
		c100 c101 c104 profile ptt_button service_led transmit_led receive_led emergency_led debounce emergency_hold
		next_group_button selector selector_code listen tls hosts confirm_within
		profile_index primary_mcptt_id issuer client_id scope acr_values authorisation_endpoint token_endpoint
		duplex_answer private_rank aliases report_location remote_select remote_calls remote_talk max_forwardings
		redirect_full_duplex pre_established`)

	// secretKeys are named in the outline of a faulty file.
	secretKeys = strings.Fields(`password password_file attach_password attach_password_file access_token access_token_file
		pin pin_file token token_file key client_secret client_secret_file position`)

	uriPassword = regexp.MustCompile(`(:[^:@\s]*):\S*@`)
)

func (s Sources) writeConfig(_ context.Context, w io.Writer) error {
	data, err := config.ReadFile(s.ConfigPath)
	if err != nil {
		return err
	}
	text, err := config.Decode(data)
	if err != nil {
		return err
	}
	var document map[string]any
	if s.Config != nil && toml.Unmarshal([]byte(text), &document) == nil {
		fmt.Fprintln(w, "# Comments and secrets are removed.")
		return toml.NewEncoder(w).Encode(redact("", document))
	}
	_, err = fmt.Fprint(w, "# The file has faults, so any value may be a secret. This is its outline, by line number.\n", outline(text))
	return err
}

// redact takes TOML of any shape.
func redact(key string, value any) any {
	switch v := value.(type) {
	case map[string]any:
		for name := range v {
			v[name] = redact(name, v[name])
		}
		return v
	case []any:
		for i := range v {
			v[i] = redact(key, v[i])
		}
		return v
	case string:
		value = uriPassword.ReplaceAllString(v, "$1:"+removed+"@")
	}
	if !slices.Contains(shownKeys, strings.ToLower(key)) {
		return removed
	}
	return value
}

// outline keeps only the names of tables and keys that the gateway knows.
func outline(text string) string {
	var b strings.Builder
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		line = strings.TrimSpace(line)
		name, _, assigns := strings.Cut(line, "=")
		switch name = strings.TrimSpace(name); {
		case line == "":
			continue
		case line[0] == '[' && slices.Contains(tables, strings.Trim(line, "[] ")):
		case assigns && !slices.ContainsFunc(strings.Split(name, "."), unknown):
			line = name + " = " + removed
		default:
			line = removed
		}
		fmt.Fprintf(&b, "%4d  %s\n", i+1, line)
	}
	return b.String()
}

func unknown(name string) bool {
	return !slices.Contains(tables, name) && !slices.Contains(shownKeys, name) && !slices.Contains(secretKeys, name)
}
