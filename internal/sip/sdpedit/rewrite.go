package sdpedit

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// An Anchor is what a description is to name in place of its author.
type Anchor struct {
	Addr netip.Addr
	// Ports has one for each media line, with RTCP on the next; 0 refuses the line.
	Ports []uint16
	// Hidden, if set, picks addresses to replace wherever else they stand, as in
	// the CNAME of a=ssrc.
	Hidden func(netip.Addr) bool
}

// Rewrite returns the description with the anchor's address and ports.
func (d *Description) Rewrite(a Anchor) string {
	w := rewriter{Anchor: a}
	var b strings.Builder
	b.Grow(len(d.text) + 64)
	next := 0
	for line := range strings.Lines(d.text) {
		key, fields := cutLine(line)
		if key == "m=" {
			w.media, w.port, w.components = d.Media[next], a.Ports[next], nil
			next++
		}
		if key == "" {
			b.WriteString(w.conceal(line))
			continue
		}
		if edited := w.edit(key, slices.Clone(fields)); edited != nil {
			at := strings.IndexByte(line, '=') + len(key) - 1
			b.WriteString(line[:at])
			replaceFields(&b, line[at:], fields, edited)
		}
	}
	return b.String()
}

// replaceFields writes text with other fields, or fewer, and its spacing as it was.
func replaceFields(b *strings.Builder, text string, old, edited []string) {
	for i, field := range old {
		var gap string
		if gap, text, _ = strings.Cut(text, field); i < len(edited) {
			b.WriteString(gap)
			b.WriteString(edited[i])
		}
	}
	b.WriteString(text)
}

type rewriter struct {
	Anchor
	media      Media
	port       uint16
	components []string // that already have their candidate
}

// edit returns the fields of a line, or nil to leave it out.
func (w *rewriter) edit(key string, fields []string) []string {
	switch key {
	case "m=":
		fields[1] = strconv.Itoa(int(w.port))
	case "o=":
		fields[0] = w.conceal(fields[0])
		copy(fields[len(fields)-2:], typedAddr(w.Addr))
	case "c=":
		// The unspecified address is the old way to hold a call (RFC 3264 8.4).
		if !parseAddr(fields[2]).IsUnspecified() {
			return append(fields[:1], typedAddr(w.Addr)...)
		}
	case "a=rtcp:":
		if w.port == 0 || !w.media.RTP {
			return nil
		}
		if fields[0] = strconv.Itoa(int(w.rtcpPort())); len(fields) >= 4 {
			return append(fields[:2], typedAddr(w.Addr)...)
		}
		return fields[:1]
	case "a=candidate:":
		return w.candidate(fields)
	case "a=ice-options:": // candidates that trickle in later would not be anchored
		if fields = slices.DeleteFunc(fields, func(option string) bool { return strings.EqualFold(option, "trickle") }); len(fields) == 0 {
			return nil
		}
	default:
		return nil // it names addresses that the other side cannot reach
	}
	return fields
}

func (w *rewriter) rtcpPort() uint16 {
	if w.media.RTCP == w.media.Data {
		return w.port // multiplexed (RFC 5761)
	}
	return w.port + 1
}

// candidate leaves one host candidate for each component (RFC 8839 5.1): the
// anchor is the only way to the peer.
func (w *rewriter) candidate(fields []string) []string {
	const foundation, component, transport, address, port, kind = 0, 1, 2, 4, 5, 7
	if len(fields) <= kind || w.port == 0 || !strings.EqualFold(fields[transport], "UDP") ||
		slices.Contains(w.components, fields[component]) {
		return nil
	}
	switch {
	case fields[component] == "1":
		fields[port] = strconv.Itoa(int(w.port))
	case fields[component] == "2" && w.media.RTP:
		fields[port] = strconv.Itoa(int(w.rtcpPort()))
	default:
		return nil
	}
	w.components = append(w.components, fields[component])
	// Some clients make the foundation from the address.
	old := hex.EncodeToString(parseAddr(fields[address]).AsSlice())
	if old != "" && strings.Contains(strings.ToLower(fields[foundation]), old) {
		fields[foundation] = "1"
	}
	fields[address] = w.Addr.String()
	if fields[kind] != "host" {
		return append(fields[:kind], "host")
	}
	for i := kind + 1; i < len(fields); i++ {
		fields[i] = w.conceal(fields[i])
	}
	return fields
}

func typedAddr(addr netip.Addr) []string {
	if addr.Is4() {
		return []string{"IP4", addr.String()}
	}
	return []string{"IP6", addr.String()}
}
