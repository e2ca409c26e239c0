package sdpedit

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/pion/sdp/v3"
)

const offer = `v=0
o=- 1 2 IN IP4 192.168.77.10
s=-
c=IN IP4 192.168.77.10
t=0 0
m=audio 4000 RTP/AVP 97
a=rtcp:4005 IN IP4 192.168.77.11
a=ssrc:1 cname:a@192.168.77.10
a=tool:v 1.2.3.4
a=candidate:c0a84d0a 1 UDP 9 192.168.77.10 4000 typ host generation 0
a=candidate:2 1 UDP 8 10.0.0.1 4000 typ host
a=candidate:3 2 UDP 7 10.0.0.1 4005 typ srflx raddr 192.168.77.10 rport 4005
a=remote-candidates:1 192.0.2.9 9
m=application 4002 UDP MCPTT MCPTT
c=IN IP6 2001:db8::10
a=fmtp:MCPTT  mc_priority=0
m=message 4004 TCP/MSRP *
`

const anchored = `v=0
o=- 1 2 IN IP4 198.51.100.2
s=-
c=IN IP4 198.51.100.2
t=0 0
m=audio 20000 RTP/AVP 97
a=rtcp:20001 IN IP4 198.51.100.2
a=ssrc:1 cname:a@198.51.100.2
a=tool:v 1.2.3.4
a=candidate:1 1 UDP 9 198.51.100.2 20000 typ host generation 0
a=candidate:3 2 UDP 7 198.51.100.2 20001 typ host
m=application 20002 UDP MCPTT MCPTT
c=IN IP4 198.51.100.2
a=fmtp:MCPTT  mc_priority=0
m=message 0 TCP/MSRP *
`

var anchor = Anchor{
	Addr: netip.MustParseAddr("198.51.100.2"), Ports: []uint16{20000, 20002, 0},
	Hidden: netip.MustParsePrefix("192.168.77.0/24").Contains,
}

func mustParse(t *testing.T, text string) *Description {
	t.Helper()
	d, err := Parse(text, 8)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestMedia(t *testing.T) {
	at := netip.MustParseAddrPort
	want := []Media{
		{Kind: "audio", UDP: true, RTP: true, Data: at("192.168.77.10:4000"), RTCP: at("192.168.77.11:4005")},
		{Kind: "application", UDP: true, Data: at("[2001:db8::10]:4002")},
		{Kind: "message", Data: at("192.168.77.10:4004")},
	}
	if diff := cmp.Diff(want, mustParse(t, offer).Media, cmpopts.EquateComparable(netip.AddrPort{})); diff != "" {
		t.Error(diff)
	}
}

func TestRewrite(t *testing.T) {
	for _, end := range []string{"\n", "\r\n"} {
		got := mustParse(t, strings.ReplaceAll(offer, "\n", end)).Rewrite(anchor)
		if diff := cmp.Diff(strings.ReplaceAll(anchored, "\n", end), got); diff != "" {
			t.Error(diff)
		}
	}
}

func TestPionReadsARewriteToIPv6(t *testing.T) {
	v6 := anchor
	v6.Addr = netip.MustParseAddr("2001:db8:1::2")
	var theirs sdp.SessionDescription
	if err := theirs.UnmarshalString(mustParse(t, offer).Rewrite(v6)); err != nil {
		t.Fatal(err)
	}
	if got := theirs.ConnectionInformation.String(); got != "IN IP6 2001:db8:1::2" {
		t.Error(got)
	}
}

func TestHoldAndMultiplexingSurvive(t *testing.T) {
	got := mustParse(t, "v=0\nc=IN IP4 0.0.0.0\nm=audio 4000 RTP/AVP 0\na=rtcp:4000").Rewrite(anchor)
	if got != "v=0\nc=IN IP4 0.0.0.0\nm=audio 20000 RTP/AVP 0\na=rtcp:20000" {
		t.Error(got)
	}
}

func TestFaults(t *testing.T) {
	for _, text := range []string{"", "hello", "v=0\nm=audio 1 RTP/AVP 0", "v=0\nc=IN", "v=0\nc=IN IP4 ::\nm=audio 65536 udp x"} {
		if _, err := Parse(text, 8); err == nil {
			t.Errorf("%q is taken", text)
		}
	}
	if _, err := Parse(offer, 2); !errors.Is(err, ErrTooManyLines) {
		t.Errorf("three lines with a limit of two: %v", err)
	}
}
