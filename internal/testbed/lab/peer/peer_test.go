package peer_test

import (
	"net/netip"
	"slices"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestMain(m *testing.M) { labtest.Main(m) }

func TestParseKeepsEveryByte(t *testing.T) {
	const text = "MESSAGE sip:a@b SIP/2.0\r\nm : \"x, <y>\" <sip:a@c;lr>; q = 1,\r\n <sip:d>\r\nl:  2\r\n\r\nhi"
	m, err := peer.Parse(text)
	labtest.Must(t, err)
	contacts := m.List("Contact")
	if m.String() != text || len(contacts) != 2 || peer.URI(contacts[0]) != "sip:a@c;lr" || peer.Param(contacts[0], "q") != "1" {
		t.Errorf("read %q, with the contacts %q", m, contacts)
	}
}

func TestParseIsStrict(t *testing.T) {
	for _, text := range []string{
		"SIP/2.0 200 OK\r\nContent-Length: 1\r\n\r\n",
		"SIP/2.0 200 OK\r\nTo: x\r\n\r\n",
		"SIP/2.0 200 OK\r\nTo: x\nContent-Length: 0\r\n\r\n",
		"SIP/2.0 200 OK\r\nstray\r\nContent-Length: 0\r\n\r\n",
		"hello\r\nContent-Length: 0\r\n\r\n",
	} {
		if _, err := peer.Parse(text); err == nil {
			t.Errorf("Parse accepts %q", text)
		}
	}
}

func TestDigestMatchesTheExamplesOfRFC7616(t *testing.T) {
	const credentials = `Digest username="Mufasa", realm="http-auth@example.org", uri="/dir/index.html", ` +
		`nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", nc=00000001, ` +
		`cnonce="f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ", qop=auth, algorithm=`
	for algorithm, want := range map[string]string{
		"MD5":     "8ca523f5e9506fed4657c9700eebdbec",
		"SHA-256": "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
	} {
		if got := peer.DigestResponse(credentials+algorithm, "GET", "Circle of Life"); got != want {
			t.Errorf("%s gives %s, want %s", algorithm, got, want)
		}
	}
}

func TestStreamsFollowTheNearestConnectionLine(t *testing.T) {
	got, err := peer.Streams("v=0\r\nc=IN IP4 192.0.2.1\r\nm=audio 4 RTP/AVP 0\r\na=rtcp:9\r\nm=application 6 udp MCPTT\r\nc=IN IP4 192.0.2.2\r\n")
	labtest.Must(t, err)
	at := netip.MustParseAddrPort
	want := []peer.Stream{
		{Media: "audio", Addr: at("192.0.2.1:4"), RTCP: at("192.0.2.1:9")},
		{Media: "application", Addr: at("192.0.2.2:6"), RTCP: at("192.0.2.2:7")},
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAgentsTalkOverBothTransports(t *testing.T) {
	l := labtest.New(t)
	core := peer.NewCore(t, l.Core, lab.CoreAddr)
	ue := peer.NewAgent(t, l.Gateway, peer.GatewayUplink, labtest.PublicID, core.Addr)
	for _, ue.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
		ue.Ask(200, ue.Request("REGISTER", "sip:"+labtest.Domain))

		body := peer.Multipart(peer.Body{Type: "a/b", Text: "one"}, peer.Body{Type: "c/d", Text: "two\r\n"})
		sent := ue.Request("INVITE", labtest.PSI).WithBody(body)
		got := ue.Pass(core, sent)
		if got.String() != sent.String() || got.Transport != ue.Transport || got.Part("c/d") != "two\r\n" {
			t.Errorf("over %s came %q, want %q over %s", got.Transport, got, sent, ue.Transport)
		}
		answer := core.Pass(ue, core.Reply(200, got))
		if bye := ue.Caller(answer).Request("BYE"); bye.URI() != peer.URI(core.Contact) || bye.Tag("To") == "" {
			t.Errorf("the BYE is not in the dialog:\n%s", bye)
		}
	}
}
