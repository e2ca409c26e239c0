package e2e_test

import (
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/relaytest"
)

func TestSDPOfRealPeersIsTaken(t *testing.T) {
	const voice = "m=audio RTP_PORT RTP/AVP 97\na=rtpmap:97 AMR-WB/16000\n"
	const floor = "m=application FLOOR_PORT udp MCPTT\n"
	r := start(t)
	for name, form := range map[string]struct{ sdp, kept string }{
		"UDP MCPTT in capitals": {relaytest.SessionLines + voice + "m=application FLOOR_PORT UDP MCPTT\na=fmtp:MCPTT mc_queueing", " MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n"},
		"no fmtp line":          {relaytest.SessionLines + voice + floor, " udp MCPTT\r\n"},
		"mc_priority=0":         {relaytest.SessionLines + voice + floor + "a=fmtp:MCPTT mc_priority=0", "a=fmtp:MCPTT mc_priority=0\r\n"},
		"a repeated MCPTT":      {relaytest.SessionLines + voice + "m=application FLOOR_PORT udp MCPTT MCPTT\na=fmtp:MCPTT MCPTT mc_granted", "mc_granted\r\n"},
		"no rtpmap":             {relaytest.SessionLines + "m=audio RTP_PORT RTP/AVP 105\n" + floor, " RTP/AVP 105\r\n"},
		"c= for each line":      {"v=0\no=- 1 1 IN IP4 HOST\ns=-\nt=0 0\nm=audio RTP_PORT RTP/AVP 97\nc=IN IP4 HOST\n" + floor + "c=IN IP4 HOST", "t=0 0\r\n"},
		"c= overridden":         {"v=0\no=- 1 1 IN IP4 HOST\ns=-\nc=IN IP4 192.168.77.99\nt=0 0\nm=audio RTP_PORT RTP/AVP 97\nc=IN IP4 HOST\n" + floor + "c=IN IP4 HOST", "t=0 0\r\n"},
		"a=rtcp with a host":    {relaytest.SessionLines + voice + "a=rtcp:RTCP_PORT IN IP4 HOST\n" + floor, "a=rtpmap:97 AMR-WB/16000\r\n"},
		"SRTP":                  {relaytest.SessionLines + "m=audio RTP_PORT RTP/SAVP 97\na=key-mgmt:mikey AQAFgM0X\n" + floor, " RTP/SAVP 97\r\na=key-mgmt:mikey AQAFgM0X\r\n"},
	} {
		r.Step(name, func(*relaytest.T) {
			r.EachDirection(func(c *relaytest.Call) {
				c.ConnectWith(form.sdp).TalkInKernel()
				labtest.Lacks(r.T, "what the core received", c.AtCore().String(), relaytest.LANSubnet)
				labtest.Contains(r.T, "the offer", c.Offered.Body, form.kept)
				labtest.Contains(r.T, "the answer", c.Answered.Body, form.kept)
			})
		})
	}
}
