package peer

import (
	"cmp"
	"net/netip"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

// Where the gateway listens for SIP.
var (
	GatewayLAN    = netip.AddrPortFrom(lab.GatewayLAN, 5060)
	GatewayUplink = netip.AddrPortFrom(lab.GatewayUplink, 5060)
)

// NewClient starts the agent of a user on a LAN host, with the gateway as its proxy.
func NewClient(t testing.TB, host lab.Sockets, user string) *Agent {
	t.Helper()
	return NewAgent(t, host, netip.AddrPortFrom(host.Address(), 5060), "sip:"+user+"@"+labtest.Domain, GatewayLAN)
}

// NewCore starts a SIP core that grants every OPTIONS, REGISTER and PUBLISH,
// until Handle says otherwise. All else is left to the test.
func NewCore(t testing.TB, host lab.Sockets, addr netip.Addr) *Agent {
	t.Helper()
	core := NewAgent(t, host, netip.AddrPortFrom(addr, 5060), labtest.PSI, GatewayUplink)
	core.Handle("OPTIONS", Answer(200))
	core.Handle("REGISTER", Registrar)
	core.Handle("PUBLISH", func(request Message) Message {
		return request.Reply(200, "scripted").Plus("SIP-ETag: "+unique("etag"), "Expires: "+cmp.Or(request.Header("Expires"), "3600"))
	})
	return core
}

// Registrar grants each contact of a REGISTER for as long as it asks, or an hour.
func Registrar(request Message) Message {
	reply := request.Reply(200, "scripted")
	for _, contact := range request.List("Contact") {
		expires := Param(contact, "expires")
		if expires == "" {
			expires = cmp.Or(request.Header("Expires"), "3600")
			contact += ";expires=" + expires
		}
		if expires != "0" {
			reply = reply.Plus("Contact: " + contact)
		}
	}
	return reply
}
