package e2e_test

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/peer"
)

const sessionLines = "v=0\no=- 1 1 IN IP4 HOST\ns=-\nc=IN IP4 HOST\nt=0 0\n"

func portOf(addr netip.AddrPort) string { return fmt.Sprint(addr.Port()) }

// connectWith plays a call in which each end describes itself by the template.
func (c *call) connectWith(template string) *call {
	c.t.Helper()
	c.invite = c.invite.WithBody(c.caller.media.Describe(template))
	c.ring()
	return c.accept(c.callee.Reply(200, c.offered).WithBody(c.callee.media.Describe(template)))
}

// atCore returns the offer or answer that the core received.
func (c *call) atCore() peer.Message {
	if c.callee.Agent == c.core {
		return c.offered
	}
	return c.answered
}

func TestSDPOfRealPeersIsTaken(t *testing.T) {
	const voice = "m=audio RTP_PORT RTP/AVP 97\na=rtpmap:97 AMR-WB/16000\n"
	const floor = "m=application FLOOR_PORT udp MCPTT\n"
	r := start(t)
	for name, form := range map[string]struct{ sdp, kept string }{
		"UDP MCPTT in capitals": {sessionLines + voice + "m=application FLOOR_PORT UDP MCPTT\na=fmtp:MCPTT mc_queueing", " MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n"},
		"no fmtp line":          {sessionLines + voice + floor, " udp MCPTT\r\n"},
		"mc_priority=0":         {sessionLines + voice + floor + "a=fmtp:MCPTT mc_priority=0", "a=fmtp:MCPTT mc_priority=0\r\n"},
		"a repeated MCPTT":      {sessionLines + voice + "m=application FLOOR_PORT udp MCPTT MCPTT\na=fmtp:MCPTT MCPTT mc_granted", "mc_granted\r\n"},
		"no rtpmap":             {sessionLines + "m=audio RTP_PORT RTP/AVP 105\n" + floor, " RTP/AVP 105\r\n"},
		"c= for each line":      {"v=0\no=- 1 1 IN IP4 HOST\ns=-\nt=0 0\nm=audio RTP_PORT RTP/AVP 97\nc=IN IP4 HOST\n" + floor + "c=IN IP4 HOST", "t=0 0\r\n"},
		"c= overridden":         {"v=0\no=- 1 1 IN IP4 HOST\ns=-\nc=IN IP4 192.168.77.99\nt=0 0\nm=audio RTP_PORT RTP/AVP 97\nc=IN IP4 HOST\n" + floor + "c=IN IP4 HOST", "t=0 0\r\n"},
		"a=rtcp with a host":    {sessionLines + voice + "a=rtcp:RTCP_PORT IN IP4 HOST\n" + floor, "a=rtpmap:97 AMR-WB/16000\r\n"},
		"SRTP":                  {sessionLines + "m=audio RTP_PORT RTP/SAVP 97\na=key-mgmt:mikey AQAFgM0X\n" + floor, " RTP/SAVP 97\r\na=key-mgmt:mikey AQAFgM0X\r\n"},
	} {
		r.step(name, func(*currentTest) {
			r.eachDirection(func(c *call) {
				c.connectWith(form.sdp).talkInKernel()
				lacks(r.t, "what the core received", c.atCore().String(), lanSubnet)
				contains(r.t, "the offer", c.offered.Body, form.kept)
				contains(r.t, "the answer", c.answered.Body, form.kept)
			})
		})
	}
}

func TestSDPWithBareLineFeedsIsTaken(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice)
	sdp := c.caller.media.SDP()
	sdp.Text = strings.TrimSpace(strings.ReplaceAll(sdp.Text, "\r\n", "\n"))
	c.invite = c.invite.WithBody(sdp)
	c.connect().talk()
}

func TestICEIsReducedToOneHostCandidateForEachComponent(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connectWith(sessionLines + `a=ice-ufrag:8hhY
		a=ice-pwd:asd88fgpdd777uzjYhagZg
		m=audio RTP_PORT RTP/AVP 97
		a=candidate:1 1 UDP 2130706431 HOST RTP_PORT typ host
		a=candidate:1 2 UDP 2130706430 HOST RTCP_PORT typ host
		a=candidate:2 1 UDP 1694498815 192.0.2.3 45664 typ srflx raddr HOST rport RTP_PORT
		a=candidate:3 1 UDP 2130706175 fe80::1 RTP_PORT typ host
		m=application FLOOR_PORT udp MCPTT
		a=candidate:1 1 UDP 2130706431 HOST FLOOR_PORT typ host`)
	c.talkInKernel()

	candidate := regexp.MustCompile(`a=candidate:\S+ (\d) (?i:udp) \d+ (\S+) (\d+) (.*)\r`)
	for e, sdp := range map[*end]string{c.callee: c.offered.Body, c.caller: c.answered.Body} {
		var got []string
		for _, m := range candidate.FindAllStringSubmatch(sdp, -1) {
			got = append(got, fmt.Sprintf("%s %s:%s %s", m[1], m[2], m[3], m[4]))
		}
		equalLists(t, "the candidates", got,
			fmt.Sprintf("1 %s typ host", e.audio().Addr), fmt.Sprintf("2 %s typ host", e.audio().RTCP), fmt.Sprintf("1 %s typ host", e.floor().Addr))
		contains(t, "the SDP", sdp, "a=ice-ufrag:8hhY")
	}
	lacks(t, "the offer", c.offered.Body, lanSubnet)
}

func TestRTCPMayHaveAPortOfItsOwn(t *testing.T) { // RFC 3605
	r := start(t)
	c := r.outgoing(r.alice)
	c.caller.media.RTCP, c.callee.media.RTCP = r.newMedia(r.alice).Floor, r.newMedia(r.core).Floor
	c.connectWith(sessionLines + "m=audio RTP_PORT RTP/AVP 97\na=rtcp:RTCP_PORT\nm=application FLOOR_PORT udp MCPTT").talkInKernel()
}

func TestLinesThatCannotBeAnchoredGetPortZero(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connectWith(sessionLines + `m=audio RTP_PORT RTP/AVP 97
		m=message 7000 TCP/MSRP *
		m=video 0 RTP/AVP 98
		m=application FLOOR_PORT udp MCPTT`)
	contains(t, "the offer", c.offered.Body, "m=message 0 TCP/MSRP *", "m=video 0 RTP/AVP 98")
	c.talkInKernel()
	equal(t, "the number of flows", len(r.mediaFlows()), 3)
}

func TestLinesMayBeAddedAndRemovedDuringACall(t *testing.T) {
	const voice = sessionLines + "m=audio RTP_PORT RTP/AVP 97\n"
	r := start(t)
	c := r.outgoing(r.alice).connectWith(voice)
	c.voice(c.caller)
	equal(t, "the number of flows with voice alone", len(r.mediaFlows()), 2)

	c.reinvite(c.callee)
	c.talkInKernel()

	offer := c.pass(c.caller, c.caller.dialog.Request("UPDATE").WithBody(c.caller.media.SDP()))
	c.pass(c.callee, r.core.Reply(200, offer).WithBody(c.callee.media.Describe(voice+"m=application 0 udp MCPTT")))
	equal(t, "the refused line's port", c.caller.floor().Addr.Port(), 0)
	equal(t, "the number of flows without floor control", len(r.mediaFlows()), 2)
	c.voice(c.callee)
}

func TestHoldByTheZeroAddressIsKept(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()

	hold := c.caller.media.SDP()
	hold.Text = strings.Replace(hold.Text, "c=IN IP4 192.168.77.10", "c=IN IP4 0.0.0.0", 1)
	offer := c.pass(c.caller, c.caller.dialog.Request("UPDATE").WithBody(hold))
	contains(t, "the offer", offer.Body, "c=IN IP4 0.0.0.0")
	lacks(t, "the offer", offer.Body, lanSubnet)
	c.pass(c.callee, r.core.Reply(200, offer).WithBody(c.callee.media.SDP()))

	c.reinvite(c.caller)
	c.talkInKernel()
}

func TestSDPOutsideACallTellsNoLANAddress(t *testing.T) { // RFC 3264 9
	r := start(t)
	query := r.core.Pass(r.alice, r.core.Request("OPTIONS", r.register(r.alice)))
	got := r.alice.Pass(r.core, r.alice.Reply(200, query).Plus("Contact: "+r.alice.Contact).WithBody(r.newMedia(r.alice).SDP()))
	lacks(t, "the response", got.String(), lanSubnet)
	contains(t, "the response", got.Body, "AMR-WB")
	r.expectNothingLeft()
}
