package sipua

import (
	"regexp"
	"strings"

	"mcpttgw/internal/sip/sipmsg"
)

// maxReplaces bounds a value from the network.
const maxReplaces = 256

var dialogName = regexp.MustCompile("^([!-:<-~]+) *; *((?:from-|to-)tag=)?([\\w.!%*+`'~-]+) *; *((?:from-|to-)tag=)?([\\w.!%*+`'~-]+)$")

// ParseReplaces returns the name of a dialog in the form of RFC 3891, or "". It also
// takes the two tags without their names, the From tag first.
func ParseReplaces(value string) string {
	m := dialogName.FindStringSubmatch(value)
	if m == nil || len(value) > maxReplaces || m[2] == m[4] && m[2] != "" {
		return ""
	}
	from, to := m[3], m[5]
	if m[2] == "to-tag=" || m[4] == "from-tag=" {
		from, to = to, from
	}
	return m[1] + ";from-tag=" + from + ";to-tag=" + to
}

// Replaces returns what a Replaces header that is sent to the user calls the dialog.
func (d *Dialog) Replaces() string {
	return d.CallID + ";from-tag=" + d.RemoteTag() + ";to-tag=" + d.Tag
}

// ReplacedBy reports whether an INVITE's Replaces header names the dialog.
func (d *Dialog) ReplacedBy(invite *sipmsg.Message) bool {
	return ParseReplaces(strings.TrimSpace(invite.Get("Replaces"))) == d.Replaces()
}
