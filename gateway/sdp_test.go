package gateway_test

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/relaytest"
)

func portOf(addr netip.AddrPort) string { return fmt.Sprint(addr.Port()) }

func TestSDPWithBareLineFeedsIsTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice)
		sdp := c.Caller.Media.SDP()
		sdp.Text = strings.TrimSpace(strings.ReplaceAll(sdp.Text, "\r\n", "\n"))
		c.Invite = c.Invite.WithBody(sdp)
		c.Connect().Talk()
	})
}

func TestICEIsReducedToOneHostCandidateForEachComponent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).ConnectWith(relaytest.SessionLines + `a=ice-ufrag:8hhY
		a=ice-pwd:asd88fgpdd777uzjYhagZg
		m=audio RTP_PORT RTP/AVP 97
		a=candidate:1 1 UDP 2130706431 HOST RTP_PORT typ host
		a=candidate:1 2 UDP 2130706430 HOST RTCP_PORT typ host
		a=candidate:2 1 UDP 1694498815 192.0.2.3 45664 typ srflx raddr HOST rport RTP_PORT
		a=candidate:3 1 UDP 2130706175 fe80::1 RTP_PORT typ host
		m=application FLOOR_PORT udp MCPTT
		a=candidate:1 1 UDP 2130706431 HOST FLOOR_PORT typ host`)
		c.TalkInKernel()

		candidate := regexp.MustCompile(`a=candidate:\S+ (\d) (?i:udp) \d+ (\S+) (\d+) (.*)\r`)
		for e, sdp := range map[*relaytest.End]string{c.Callee: c.Offered.Body, c.Caller: c.Answered.Body} {
			var got []string
			for _, m := range candidate.FindAllStringSubmatch(sdp, -1) {
				got = append(got, fmt.Sprintf("%s %s:%s %s", m[1], m[2], m[3], m[4]))
			}
			labtest.EqualLists(t, "the candidates", got,
				fmt.Sprintf("1 %s typ host", e.Audio().Addr), fmt.Sprintf("2 %s typ host", e.Audio().RTCP), fmt.Sprintf("1 %s typ host", e.Floor().Addr))
			labtest.Contains(t, "the SDP", sdp, "a=ice-ufrag:8hhY")
		}
		labtest.Lacks(t, "the offer", c.Offered.Body, relaytest.LANSubnet)
	})
}

func TestRTCPMayHaveAPortOfItsOwn(t *testing.T) { // RFC 3605
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice)
		c.Caller.Media.RTCP, c.Callee.Media.RTCP = r.NewMedia(r.Alice).Floor, r.NewMedia(r.Core).Floor
		c.ConnectWith(relaytest.SessionLines + "m=audio RTP_PORT RTP/AVP 97\na=rtcp:RTCP_PORT\nm=application FLOOR_PORT udp MCPTT").TalkInKernel()
	})
}

func TestLinesThatCannotBeAnchoredGetPortZero(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).ConnectWith(relaytest.SessionLines + `m=audio RTP_PORT RTP/AVP 97
		m=message 7000 TCP/MSRP *
		m=video 0 RTP/AVP 98
		m=application FLOOR_PORT udp MCPTT`)
		labtest.Contains(t, "the offer", c.Offered.Body, "m=message 0 TCP/MSRP *", "m=video 0 RTP/AVP 98")
		c.TalkInKernel()
		labtest.Equal(t, "the number of flows", r.MediaFlows(), 3)
	})
}

func TestLinesMayBeAddedAndRemovedDuringACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const voice = relaytest.SessionLines + "m=audio RTP_PORT RTP/AVP 97\n"
		r := start(t)
		c := r.Outgoing(r.Alice).ConnectWith(voice)
		c.Voice(c.Caller)
		labtest.Equal(t, "the number of flows with voice alone", r.MediaFlows(), 2)

		c.Reinvite(c.Callee)
		c.TalkInKernel()

		offer := c.Pass(c.Caller, c.Caller.Dialog.Request("UPDATE").WithBody(c.Caller.Media.SDP()))
		c.Pass(c.Callee, r.Core.Reply(200, offer).WithBody(c.Callee.Media.Describe(voice+"m=application 0 udp MCPTT")))
		labtest.Equal(t, "the refused line's port", c.Caller.Floor().Addr.Port(), 0)
		labtest.Equal(t, "the number of flows without floor control", r.MediaFlows(), 2)
		c.Voice(c.Callee)
	})
}

func TestHoldByTheZeroAddressIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Connect()

		hold := c.Caller.Media.SDP()
		hold.Text = strings.Replace(hold.Text, "c=IN IP4 192.168.77.10", "c=IN IP4 0.0.0.0", 1)
		offer := c.Pass(c.Caller, c.Caller.Dialog.Request("UPDATE").WithBody(hold))
		labtest.Contains(t, "the offer", offer.Body, "c=IN IP4 0.0.0.0")
		labtest.Lacks(t, "the offer", offer.Body, relaytest.LANSubnet)
		c.Pass(c.Callee, r.Core.Reply(200, offer).WithBody(c.Callee.Media.SDP()))

		c.Reinvite(c.Caller)
		c.TalkInKernel()
	})
}

func TestSDPOutsideACallTellsNoLANAddress(t *testing.T) { // RFC 3264 9
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		query := r.Core.Pass(r.Alice, r.Core.Request("OPTIONS", r.Register(r.Alice)))
		got := r.Alice.Pass(r.Core, r.Alice.Reply(200, query).Plus("Contact: "+r.Alice.Contact).WithBody(r.NewMedia(r.Alice).SDP()))
		labtest.Lacks(t, "the response", got.String(), relaytest.LANSubnet)
		labtest.Contains(t, "the response", got.Body, "AMR-WB")
		r.ExpectNothingLeft()
	})
}
