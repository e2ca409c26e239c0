package negotiate

import (
	"net/netip"
	"strings"
	"testing"

	"mcpttgw/internal/audio/codec"
)

func newNegotiator() *Negotiator {
	return New(Local{
		Addr: netip.MustParseAddr("192.0.2.1"), VoicePort: 2000, ControlPort: 2002, ID: 9, FloorSSRC: 77,
		Codecs: []string{codec.AMRWB, codec.PCMA, codec.PCMU}, OctetAlign: true, Queueing: true, MediaLines: 8,
	})
}

// sdp returns a peer's description, whose lines are given with | between them.
func sdp(lines string) string {
	return strings.ReplaceAll("v=0|o=- 1 1 IN IP4 192.0.2.2|s=-|c=IN IP4 192.0.2.2|t=0 0|"+lines, "|", "\n")
}

func flat(text string) string { return strings.ReplaceAll(text, "\r\n", "|") }

const (
	speech  = "m=audio 3000 RTP/AVP 97|"
	channel = "m=application 3002 udp MCPTT|"
)

func TestOffer(t *testing.T) {
	n, want := newNegotiator(), Control{ImplicitRequest: true, Priority: 5}
	const strict = "v=0|o=- 9 1 IN IP4 192.0.2.1|s=-|c=IN IP4 192.0.2.1|t=0 0|m=audio 2000 RTP/AVP 97 98 8 0|i=speech|b=AS:80|" +
		"a=rtpmap:97 AMR-WB/16000/1|a=fmtp:97 octet-align=1;mode-change-capability=2;max-red=0|" +
		"a=rtpmap:98 AMR-WB/16000/1|a=fmtp:98 mode-change-capability=2;max-red=0|a=rtpmap:8 PCMA/8000|a=rtpmap:0 PCMU/8000|" +
		"a=ptime:20|a=maxptime:240|m=application 2002 udp MCPTT|" +
		"a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request;mc_floor_ssrc=77|"
	for range 2 {
		if got := flat(n.Offer(want)); got != strict {
			t.Fatalf("got  %s\nwant %s", got, strict)
		}
		if _, err := n.Accept(sdp(speech + channel)); err != nil {
			t.Fatal(err)
		}
	}
	if got := n.Offer(Control{}); !strings.Contains(got, "o=- 9 2 ") || strings.Contains(got, "mc_granted") {
		t.Errorf("the changed offer is %s", got)
	}
	if got := newNegotiator().Offer(Control{NoFloor: true}); strings.Contains(got, "MCPTT") {
		t.Errorf("the offer with no floor is %s", got)
	}
}

func TestFormsOfTheControlLine(t *testing.T) {
	for lines, want := range map[string]Control{
		"m=application 3002 UDP MCPTT":                                                       {},
		channel + "a=fmtp:MCPTT mc_priority=0;mc_unheard_of":                                 {ZeroPriority: true},
		channel + "a=fmtp:MCPTT mc_priority=999;mc_ssrc=-1":                                  {},
		"m=application 3002 udp MCPTT MCPTT|a=fmtp:MCPTT MCPTT mc_queueing; mc_priority = 3": {Queueing: true, Priority: 3},
		channel + "a=fmtp:mcptt mc_granted:mc_implicit_request:mc_ssrc=4294967295|a=fmtp:MCPTT mc_floor_ssrc=6|" +
			"a=candidate:1 1 UDP 1 192.0.2.2 3002 typ host": {Granted: true, ImplicitRequest: true, SSRC: 1<<32 - 1, FloorSSRC: 6},
	} {
		n := newNegotiator()
		n.Offer(Control{ImplicitRequest: true})
		a, err := n.Accept(sdp(speech + lines))
		if err != nil || a.Control != want || !a.Floor() || a.Send != (codec.Format{Name: codec.AMRWB, PayloadType: 97, OctetAlign: true}) {
			t.Errorf("%s: got %+v, %v", lines, a, err)
		}
	}
}

func TestGrantThatWasNotOfferedIsIgnored(t *testing.T) {
	n := newNegotiator()
	n.Offer(Control{})
	if a, err := n.Accept(sdp(speech + channel + "a=fmtp:MCPTT mc_granted;mc_implicit_request")); err != nil || a.Control != (Control{}) {
		t.Errorf("got %+v, %v", a, err)
	}
}

func TestAnswer(t *testing.T) {
	for offer, want := range map[string]string{
		"m=audio 3000 RTP/AVP 0 8 111":                                                         "RTP/AVP 111|i=speech|b=AS:41|a=rtpmap:111 AMR-WB/16000/1|a=fmtp:111 mode-change",
		"m=audio 3000 RTP/AVP 0 101|a=rtpmap:101 telephone-event/8000":                         "RTP/AVP 0|i=speech|b=AS:80|a=rtpmap:0 PCMU/8000|",
		"m=audio 3000 RTP/AVP 96 99|a=fmtp:96 crc=1|a=fmtp:99 octet-align=1":                   "a=fmtp:99 octet-align=1;",
		speech + "a=rtpmap:97 amr-wb/16000|a=fmtp:97 mode-set=0, 1,2":                          "a=fmtp:97 mode-set=0,1,2;",
		speech + "a=ptime:100|a=maxptime:60":                                                   "a=ptime:60|",
		"a=sendonly|" + speech:                                                                 "a=recvonly|",
		"a=inactive|" + speech + "a=recvonly":                                                  "a=sendonly|",
		"m=video 4000 RTP/AVP 31|" + channel + speech:                                          "t=0 0|m=video 0 RTP/AVP 31|m=application 2002 udp MCPTT|m=audio 2000",
		speech + channel + "a=fmtp:MCPTT mc_queueing;mc_priority=7;mc_granted;mc_floor_ssrc=5": "a=fmtp:MCPTT mc_queueing;mc_priority=7;mc_floor_ssrc=77|",
	} {
		if got, _, err := newNegotiator().Answer(sdp(offer)); err != nil || !strings.Contains(flat(got), want) {
			t.Errorf("%s: got %s, %v; want %s", offer, flat(got), err, want)
		}
	}
}

func TestLaterOfferKeepsTheLinesOfTheAnswer(t *testing.T) {
	n := newNegotiator()
	_, a, err := n.Answer(sdp(channel + "c=IN IP4 192.0.2.3|m=audio 3000 RTP/AVP 104|a=rtcp:3009"))
	if err != nil || a.Channel.String() != "192.0.2.3:3002" || a.RTCP.String() != "192.0.2.2:3009" {
		t.Fatalf("got %+v, %v", a, err)
	}
	if got := flat(n.Offer(Control{})); !strings.Contains(got, "mc_floor_ssrc=77|m=audio 2000 RTP/AVP 104|") {
		t.Error(got)
	}
}

func TestRefusals(t *testing.T) {
	for lines, want := range map[string]string{
		"m=audio 3000 RTP/AVP 18|" + channel:               "no codec in common",
		speech + "a=fmtp:97 mode-set=9|" + channel:         "no codec in common",
		"m=audio 3000 RTP/SAVP 97|" + channel:              "no open m=audio",
		"m=audio 0 RTP/AVP 97|" + channel:                  "no open m=audio",
		speech + "c=IN IP6 2001:db8::1|" + channel:         "cannot be reached",
		speech + channel + "c=IN IP4 mcx.example":          "no host's IP address",
		speech + channel + "m=x\x1b 1 udp y":               "malformed",
		speech + "m=application 0 udp MCPTT":               "floor control",
		speech:                                             "floor control",
		speech + channel + "a=fmtp:MCPTT mc_no_floor_ctrl": "floor control",
	} {
		n := newNegotiator()
		n.Offer(Control{})
		if _, err := n.Accept(sdp(speech + channel)); err != nil {
			t.Fatal(err)
		}
		_, asAnswer := n.Accept(sdp(lines))
		_, _, asOffer := n.Answer(sdp(lines))
		for _, err := range []error{asAnswer, asOffer} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want %q", lines, err, want)
			}
		}
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add(sdp(speech + "a=fmtp:97 mode-set=1,2|a=ptime:40|" + channel + "a=fmtp:MCPTT mc_priority=1|m=video 1 RTP/AVP 31"))
	f.Fuzz(func(t *testing.T, offer string) {
		answer, a, err := newNegotiator().Answer(offer)
		if err != nil {
			return
		}
		if _, back, err := newNegotiator().Answer(answer); err != nil || back.Send != a.Send || a.Frames() < 1 {
			t.Fatalf("the answer %q reads as %+v, %v", answer, back, err)
		}
	})
}
