package interop_test

import (
	"bytes"
	"fmt"
	"strconv"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestCallsEachWayWithTLSToKamailio(t *testing.T) {
	t.Parallel()
	r := newCorelessRig(t)
	ca := r.Authority("the operator")
	server, own := r.Issue(ca, lab.CoreAddr.String()), r.Issue(ca, "gw1."+labtest.Domain)
	r.core = r.startKamailio("MD5", "-A", "CERTIFICATE="+strconv.Quote(server.File),
		"-A", "KEY="+strconv.Quote(server.KeyFile), "-A", "AUTHORITY="+strconv.Quote(ca.File))
	gateway := r.startGateway(fmt.Sprintf(`core = {proxy = "sips:198.51.100.10", ca = %q, certificate = %q, key = %q}`,
		ca.File, own.File, own.KeyFile))

	alice, bob := r.lanUser("alice", labtest.AliceAddr, lab.GatewayLAN, "udp"), r.lanUser("bob", labtest.BobAddr, lab.GatewayLAN, "udp")
	callee := r.answerWithSIPp(bob)
	r.runSIPp(alice, "request.xml", register(401))
	r.sippCalls(alice, bob, lab.GatewayLAN) // out to the core, and back in
	callee.awaitNote("offered c=IN IP4 " + lab.GatewayLAN.String())

	r.core.checkRelayed(alice, "REGISTER", "INVITE", "ACK", "BYE")
	awaitNoCalls(gateway)
	for _, request := range r.core.requests() {
		if request.transport != "tls" {
			t.Errorf("%s's %s came by %s", request.user, request.method, request.transport)
		}
	}
	for _, p := range r.uplink.Packets() {
		if bytes.Contains(p.Payload, []byte("SIP/2.0")) {
			t.Errorf("SIP went in the clear from %s to %s:\n%s", p.From, p.To, p.Payload)
		}
	}
}
