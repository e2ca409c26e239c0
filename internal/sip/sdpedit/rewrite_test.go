package sdpedit

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// An author writes a description twice over: as a client might, and as it must leave.
type author struct {
	*rand.Rand
	Anchor
	eol           string
	before, after strings.Builder
}

func pick[T any](a *author, choices ...T) T { return choices[a.IntN(len(choices))] }

// A swap is a field that changes.
type swap struct{ before, after any }

// line writes fields, each of which is a swap or stays.
func (a *author) line(key string, fields ...any) {
	key = pick(a, key, key, key, " "+key, strings.ToUpper(key))
	a.before.WriteString(key)
	a.after.WriteString(key)
	for i, field := range fields {
		s, ok := field.(swap)
		if !ok {
			s = swap{field, field}
		}
		gap := pick(a, " ", " ", " ", "  ", "\t")
		if i == 0 {
			gap = pick(a, "", "", "", " ")
		}
		if fmt.Fprint(&a.before, gap, s.before); s.after != nil {
			fmt.Fprint(&a.after, gap, s.after)
		}
	}
	end := pick(a, "", "", "", " ") + a.eol
	a.before.WriteString(end)
	a.after.WriteString(end)
}

// dropped writes a line that is to go.
func (a *author) dropped(line string) { a.before.WriteString(line + a.eol) }

func family(addr string) string {
	if strings.Contains(addr, ":") {
		return "IP6"
	}
	return "IP4"
}

// address returns the two fields that name a host.
func (a *author) address(host string) (kind, addr swap) {
	return swap{family(host), family(a.Addr.String())}, swap{host, a.Addr}
}

func (a *author) host() string {
	return pick(a, "192.168.77.10", "fd00::10", "203.0.113.9", "2001:db8::9", "radio.example.org")
}

func (a *author) connection() {
	if hold := pick(a, "0.0.0.0", "::"); a.IntN(6) == 0 {
		a.line("c=", "IN", family(hold), hold)
		return
	}
	kind, addr := a.address(a.host())
	a.line("c=", "IN", kind, addr)
}

// others writes lines in which only a hidden address may change.
func (a *author) others() {
	for range a.IntN(4) {
		if hidden := pick(a, "192.168.77.10", "fd00::10"); a.IntN(4) == 0 {
			form := pick(a, "a=ssrc:1 cname:a@%s", "i=at %s.", "u=http://[%s]:80/", "a=x:%[1]s,%[1]s") + a.eol
			fmt.Fprintf(&a.before, form, hidden)
			fmt.Fprintf(&a.after, form, a.Addr)
			continue
		}
		line := pick(a, "a=rtpmap:97 AMR-WB/16000", "a=fmtp:MCPTT  mc_queueing;mc_priority=5 ", "b=AS:4000", "a=rtcp-mux", "a=rtcp-fb:* nack",
			"a=sendonly", "a=ice-ufrag:4000", "a=tool:v 1.2.3.4", "a=x:192.168.78.10 1192.168.77.10 fd01::10", "i=\xff\x00é", "", "x",
			"a=fingerprint:sha-1 4A:AD:B9:B1:3F:82:18:3B:54:02:12:DF:3E:5D:49:6B:19:E5:7C:AB", "a=key-mgmt:mikey AQAFgM0=") + a.eol
		a.before.WriteString(line)
		a.after.WriteString(line)
	}
}

func (a *author) media(connected bool) {
	protocol := pick(a, "RTP/AVP", "RTP/SAVP", "UDP/TLS/RTP/SAVPF", "udp", "TCP/MSRP")
	from, to, rtp := pick(a, 0, 4000, 4000, 4001, 65534), 20000+2*len(a.Ports), strings.Contains(protocol, "RTP/")
	if from == 0 || protocol == "TCP/MSRP" {
		to = 0
	}
	a.Ports = append(a.Ports, uint16(to))
	a.line("m=", pick(a, "audio", "application"), swap{from, to}, protocol, pick(a, "97", "MCPTT", "4000"))
	if !connected || a.IntN(3) == 0 {
		a.connection()
	}
	a.others()

	rtcp := to + 1
	kind, addr := a.address(a.host())
	switch form := a.IntN(6); {
	case form < 3:
	case !rtp || to == 0:
		a.dropped("a=rtcp:5001")
	case form == 3:
		rtcp = to
		a.line("a=rtcp:", swap{from, to})
	case form == 4:
		a.line("a=rtcp:", swap{5001, rtcp})
	default:
		a.line("a=rtcp:", swap{5001, rtcp}, "IN", kind, addr)
	}
	ports := map[int]int{}
	if to != 0 {
		if ports[1] = to; rtp {
			ports[2] = rtcp
		}
	}
	a.candidates(ports)
}

// candidates has the exception for ICE. Each component that has a port keeps its
// first UDP candidate, as a host candidate; one of another type loses what follows
// the type. A foundation that spells the address becomes 1. All other candidates
// go, and so do a=remote-candidates and a=altc.
func (a *author) candidates(ports map[int]int) {
	for range a.IntN(6) {
		component, transport := 1+a.IntN(3), pick(a, "UDP", "udp", "TCP")
		port, kept := ports[component]
		if !kept || transport == "TCP" {
			a.dropped(pick(a, fmt.Sprint("a=candidate:1 ", component, " ", transport, " 9 192.168.77.10 4000 typ host"),
				"a=remote-candidates:1 192.0.2.9 9", "a=altc:1 IP6 fd00::10 4000"))
			continue
		}
		delete(ports, component)
		fields := []any{pick[any](a, "7", swap{"Hc0A84d0a", 1}), component, transport, 9, swap{"192.168.77.10", a.Addr}, swap{4000, port}, "typ"}
		a.line("a=candidate:", append(fields, pick(a,
			[]any{"host"}, []any{"host", "generation", 0}, []any{"host", "raddr", swap{"192.168.77.11", a.Addr}},
			[]any{swap{"srflx", "host"}, swap{"raddr 10.0.0.1 rport 4000 generation 0", nil}},
		)...)...)
		a.others()
	}
}

func onLAN(addr netip.Addr) bool {
	return netip.MustParsePrefix("192.168.77.0/24").Contains(addr) || netip.MustParsePrefix("fd00::/64").Contains(addr)
}

func written(seed uint64) *author {
	a := &author{Rand: rand.New(rand.NewPCG(seed, 0))}
	a.Addr, a.Hidden, a.eol = netip.MustParseAddr(pick(a, "198.51.100.2", "2001:db8:1::2")), onLAN, pick(a, "\r\n", "\n")
	a.before.WriteString("v=0" + a.eol)
	a.after.WriteString("v=0" + a.eol)
	kind, addr := a.address(a.host())
	a.line("o=", pick[any](a, "-", "sip:a@example.org", swap{"192.168.77.10", a.Addr}), 4000, a.Uint64(), "IN", kind, addr)
	a.others()
	connected := a.IntN(2) == 0
	if connected {
		a.connection()
	}
	for range a.IntN(5) {
		a.media(connected)
	}
	return a
}

func TestOnlyAddressesAndPortsChange(t *testing.T) {
	for seed := range uint64(1000) {
		a := written(seed)
		for _, text := range []string{a.before.String(), a.after.String()} {
			if got := mustParse(t, text).Rewrite(a.Anchor); got != a.after.String() {
				t.Fatalf("seed %d: from %q (-want +got)\n%s", seed, text, cmp.Diff(a.after.String(), got))
			}
		}
	}
}

var (
	mayGo = regexp.MustCompile(`(?im)^[ \t]*a=(rtcp|altc|candidate|remote-candidates):.*\n?`)
	// The first group of each stays, and the rest is an address or a port.
	mayChange = []*regexp.Regexp{
		regexp.MustCompile(`(?m)^([ \t]*[mM]=[ \t\r]*[^ \t\r\n]+[ \t\r]+)[^ \t\r\n]+`),
		regexp.MustCompile(`(?m)^([ \t]*[cC]=[ \t\r]*[^ \t\r\n]+).*`),
		regexp.MustCompile(`(?m)^([ \t]*[oO]=.*?)([ \t\r]+[^ \t\r\n]+){2}[ \t\r]*$`),
	}
)

// rest returns what no rewrite may change.
func rest(text string) string {
	text = mayGo.ReplaceAllString(text, "")
	for _, pattern := range mayChange {
		text = pattern.ReplaceAllString(text, "$1")
	}
	return text
}

// FuzzRewrite checks that a rewritten description names only the anchor, has all
// else as it was, and is not changed by a second rewrite.
func FuzzRewrite(f *testing.F) {
	f.Add(offer)
	for seed := range uint64(20) {
		f.Add(written(seed).before.String())
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := Parse(text, 8)
		if err != nil {
			return
		}
		a := Anchor{Addr: anchor.Addr, Ports: make([]uint16, len(d.Media))}
		for i, m := range d.Media {
			if m.UDP && m.Data.Port() != 0 {
				a.Ports[i] = uint16(20000 + 2*i)
			}
		}
		if got := d.Rewrite(a); rest(got) != rest(text) {
			t.Fatalf("more than addresses and ports changed in %q", got)
		}
		a.Hidden = onLAN
		once := d.Rewrite(a)
		again := mustParse(t, once)
		if twice := again.Rewrite(a); twice != once || len(again.Media) != len(d.Media) {
			t.Fatalf("%q then became %q", once, twice)
		}
		for i, m := range again.Media {
			named := func(at netip.AddrPort, last uint16) bool {
				return (at.Addr() == a.Addr || at.Addr().IsUnspecified()) && at.Port() >= a.Ports[i] && at.Port() <= last
			}
			if old := d.Media[i]; m.Kind != old.Kind || m.UDP != old.UDP || m.RTP != old.RTP || m.Data.Port() != a.Ports[i] ||
				a.Ports[i] != 0 && (!named(m.Data, a.Ports[i]) || m.RTP && !named(m.RTCP, a.Ports[i]+1)) {
				t.Errorf("line %d of %q is %+v", i, once, m)
			}
		}
	})
}
