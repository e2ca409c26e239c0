package load

import (
	"net/netip"
	"time"

	"mcpttgw/internal/testbed/lab"
)

// CoreSIP is where the core listens.
var CoreSIP = netip.AddrPortFrom(lab.CoreAddr, 5060)

// startCore starts one that grants everything at once, and repeats an answer only
// when the request is repeated.
func (s *System) startCore() {
	s.t.Helper()
	s.serveSIP(s.core, CoreSIP, func(m message, at time.Time) string {
		if m.status() != 0 {
			return ""
		}
		switch m.method() {
		case "ACK":
			return ""
		case "REGISTER":
			return m.reply(200, "Contact: "+m.header("Contact")+";expires=3600\r\n", "")
		case "PUBLISH":
			return m.reply(200, "SIP-ETag: only\r\nExpires: 3600\r\n", "")
		case "INVITE":
			return s.answer(m, at)
		}
		return m.reply(200, "", "")
	})
}

func (s *System) answer(invite message, at time.Time) string {
	c := s.call(invite)
	if c == nil {
		return invite.reply(487, "", "") // its client has given up
	}
	headers := "Contact: <sip:call@" + CoreSIP.String() + ">;isfocus\r\nRequire: timer\r\nSession-Expires: 1800;refresher=uac\r\n" +
		"Content-Type: application/sdp\r\n"
	reply := invite.reply(200, headers, sdp(c.ends[atCore]))
	c.atCore.CompareAndSwap(nil, &visit{invite: invite, came: at, left: time.Now()})
	return reply
}
