package interop_test

import (
	"net"
	"net/netip"
	"slices"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

// These run without the daemon. If one fails, the fault is in a peer or the rig.

func TestSIPpWithoutTheGateway(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, "MD5")
			r.routeWithoutGateway()
			alice := r.lanUser("alice", labtest.AliceAddr, lab.CoreAddr, transport)
			bob := r.lanUser("bob", labtest.BobAddr, lab.CoreAddr, transport)
			callee := r.answerWithSIPp(bob)
			r.runSIPp(alice, "call.xml", script{Target: bob.address()})
			callee.awaitNote("offered c=IN IP4 " + alice.addr.String())
		})
	}
}

func TestBaresipWithoutTheGateway(t *testing.T) {
	t.Parallel()
	r := newRig(t, "MD5")
	r.routeWithoutGateway()
	alice := r.startPhone(r.lanUser("alice", labtest.AliceAddr, lab.CoreAddr, "udp"), 450)
	dispatch := r.startPhone(r.dispatcher(), 1000)
	alice.call(dispatch)
	alice.hangUp(dispatch)

	packets := r.decodeUplink()
	if i := slices.IndexFunc(packets, func(p packet) bool { return p.malformed }); i >= 0 {
		t.Errorf("a peer sent a malformed packet: %s", packets[i].summary)
	}
	if !slices.ContainsFunc(packets, func(p packet) bool { return p.lanAddress && slices.Contains(p.protocols, "rtp") }) {
		t.Error("the LAN address on routed RTP went unnoticed")
	}
}

func TestTsharkNoticesFaults(t *testing.T) {
	t.Parallel()
	r := newRig(t, "MD5")
	labtest.Must(t, r.Gateway.Do(func() error {
		conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(lab.CoreAddr, 5060)))
		if err != nil {
			return err
		}
		defer conn.Close()
		_, err = conn.Write([]byte("OPTIONS sip:core SIP/2.0\r\nContact: <sip:192.168.77.10>\r\nContent-Length: many\r\n\r\n"))
		return err
	}))
	labtest.Await(t, "the packet to cross", func() bool { return len(r.uplink.Packets()) > 0 })
	if packets := r.decodeUplink(); !slices.ContainsFunc(packets, func(p packet) bool { return p.malformed && p.lanAddress }) {
		t.Errorf("no packet is malformed and has a LAN address: %+v", packets)
	}
}
