package body

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestPartsSurviveJoinAndSplit(t *testing.T) {
	want := Info{GatewayUsage: true, History: &History{
		Immediate: []Forwarded{{"sip:a@b", 1, "sip:a@b", "", "sip:c@d", False}},
		Other:     []Forwarded{{"sip:c@d", 2, "sip:c@d", "sip:e@f", "sip:g@h", True}},
	}}
	for _, f := range append(want.params(), want.extensions()...) {
		if f.flag != nil {
			*f.flag = True
		} else {
			*f.text = "<&>" + f.name
		}
	}
	users := []string{"sip:a@b", `sip:"c"@d`}
	parts, err := Split(Parts{Settings("urn:1"), want.Part(), List(users...)}.Join())
	if err != nil {
		t.Fatal(err)
	}
	if got, err := parts.Info(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := parts.List(); err != nil || !slices.Equal(got, users) {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := parts.Session(); !errors.Is(err, ErrMissing) {
		t.Errorf("Session: %v", err)
	}
}

func TestSplitRefusesABodyThatIsCutShort(t *testing.T) {
	contentType, content := Parts{Settings("a"), Settings("b")}.Join()
	if _, err := Split(contentType, content[:len(content)-50]); err == nil {
		t.Error("no error")
	}
}

func TestInfoTakesWhatPeersSend(t *testing.T) {
	want := Info{AccessToken: "é", GatewayUsage: true}
	const params = `<mcpttinfo><mcptt-Params><gw-mcptt-usage> 1 </gw-mcptt-usage><mcptt-access-token>é</mcptt-access-token></mcptt-Params></mcpttinfo>`
	for name, document := range map[string]string{
		"bare":    params,
		"BOM":     "\ufeff" + params,
		"Latin-1": `<?xml version="1.0" encoding="ISO-8859-1"?>` + strings.ReplaceAll(params, "é", "\xe9"),
		"prefixed": `<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0"><m:mcptt-Params><m:mcptt-access-token>
			<m:mcpttString>é</m:mcpttString></m:mcptt-access-token><m:gw-mcptt-usage>true</m:gw-mcptt-usage></m:mcptt-Params></m:mcpttinfo>`,
	} {
		if got, err := (Parts{{InfoType, []byte(document)}}).Info(); err != nil || got != want {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	twice := strings.Replace(params, "<mcptt-Params>", "<mcptt-Params><gw-mcptt-usage>false</gw-mcptt-usage>", 1)
	if _, err := (Parts{{InfoType, []byte(twice)}}).Info(); err == nil {
		t.Error("two marks are taken")
	}
}

func session(lines ...string) (Session, error) {
	return Parts{{SDPType, []byte("v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nt=0 0\r\n" + strings.Join(lines, "\r\n"))}}.Session()
}

func TestAnswerMirrorsTheOffer(t *testing.T) {
	offer, err := session(
		"m=application 5002 UDP MCPTT", "c=IN IP4 192.0.2.2", "a=fmtp:MCPTT MCPTT mc_priority=0;mc_implicit_request",
		"m=video 5004 RTP/AVP 96",
		"m=audio 5000 RTP/AVP 99 0", "c=IN IP4 192.0.2.1")
	if err != nil || offer.Voice.String() != "192.0.2.1:5000" || offer.Floor.String() != "192.0.2.2:5002" {
		t.Fatalf("got %+v, %v", offer, err)
	}
	local := Session{Voice: offer.Voice, Floor: offer.Floor, Codec: AMRWB, ImplicitRequest: true, FloorSSRC: 7}
	want := "t=0 0\r\nm=application 5002 udp MCPTT\r\na=fmtp:MCPTT mc_implicit_request\r\n" +
		"m=video 0 RTP/AVP 96\r\nm=audio 5000 RTP/AVP 99\r\ni=speech\r\n"
	if got := string(local.Answering(offer).Part().Content); !strings.HasSuffix(got, want) {
		t.Errorf("got\n%s\nwant it to end in\n%s", got, want)
	}
}

func TestSessionFaultsAreNamed(t *testing.T) {
	for want, lines := range map[string][]string{
		"no RTP/AVP audio":   {"m=audio 0 RTP/AVP 0"},
		"no c= line":         {"m=audio 5000 RTP/AVP 0"},
		"not an IP address":  {"m=audio 5000 RTP/AVP 0", "c=IN IP4 host.example"},
		"not a payload type": {"m=audio 5000 RTP/AVP 200"},
	} {
		if _, err := session(lines...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCoordinatesFollowTS23032(t *testing.T) {
	// 45 degrees south is the sign bit and 2^22; 90 degrees west is -2^22.
	want := Point{Latitude: -45, Longitude: -90}
	part := Location{Report: &Report{Point: &want}}.Part()
	if n := strings.Count(string(part.Content), "<threebytes>12582912</threebytes>"); n != 2 {
		t.Errorf("got %s", part.Content)
	}
	if got, err := (Parts{part}).Location(); err != nil || *got.Report.Point != want {
		t.Errorf("got %+v, %v", got.Report, err)
	}
	part.Content = []byte(strings.Replace(string(part.Content), "12582912", "16777216", 1))
	if _, err := (Parts{part}).Location(); err == nil || !strings.Contains(err.Error(), "longitude") {
		t.Errorf("got %v for a longitude of four bytes", err)
	}
}
