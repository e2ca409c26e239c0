package interop_test

import (
	"net/netip"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

// A way is how a LAN client is set up to reach the core.
type way struct {
	proxy     netip.Addr
	transport string
}

// inEachWay runs a test in a rig of its own for each way.
func inEachWay(t *testing.T, test func(*rig, way)) {
	t.Helper()
	for name, w := range map[string]way{
		"outbound proxy udp": {lab.GatewayLAN, "udp"},
		"outbound proxy tcp": {lab.GatewayLAN, "tcp"},
		"intercepted udp":    {lab.CoreAddr, "udp"},
		"intercepted tcp":    {lab.CoreAddr, "tcp"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(newRig(t, "MD5"), w)
		})
	}
}

// sippCalls has caller call callee, and checks that the answer sends media to addr.
func (r *rig) sippCalls(caller, callee user, addr netip.Addr) {
	r.t.Helper()
	notes := r.runSIPp(caller, "call.xml", script{Target: callee.address()})
	if want := "answered c=IN IP4 " + addr.String() + " "; !strings.Contains(notes, want) {
		r.t.Errorf("%s noted %q, want %q", caller.name, notes, want)
	}
}

func TestSIPpCallsOut(t *testing.T) {
	t.Parallel()
	inEachWay(t, func(r *rig, w way) {
		gateway := r.startGateway()
		alice, dispatch := r.lanUser("alice", labtest.AliceAddr, w.proxy, w.transport), r.dispatcher()
		callee := r.answerWithSIPp(dispatch)

		r.runSIPp(alice, "request.xml", register(401))
		r.sippCalls(alice, dispatch, lab.GatewayLAN)

		callee.awaitNote("offered c=IN IP4 " + lab.GatewayUplink.String())
		r.core.checkRelayed(alice, "REGISTER", "INVITE", "ACK", "BYE")
		awaitNoCalls(gateway)
		r.checkUplink("sip", "sdp")
	})
}

func TestSIPpIsCalled(t *testing.T) {
	t.Parallel()
	inEachWay(t, func(r *rig, w way) {
		gateway := r.startGateway()
		alice := r.lanUser("alice", labtest.AliceAddr, w.proxy, w.transport)
		callee := r.answerWithSIPp(alice)

		r.sippCalls(r.dispatcher(), alice, lab.GatewayUplink)

		callee.awaitNote("offered c=IN IP4 " + lab.GatewayLAN.String())
		awaitNoCalls(gateway)
		r.checkUplink("sip", "sdp")
	})
}

func TestSIPpAnswersTheGatewaysChallenge(t *testing.T) {
	t.Parallel()
	inEachWay(t, func(r *rig, w way) {
		carol, dispatch := r.lanUser("carol", labtest.AliceAddr, w.proxy, w.transport), r.dispatcher()
		r.startGateway(withPassword(carol))
		r.answerWithSIPp(dispatch)

		// The core does not challenge carol, so each 407 is the gateway's.
		r.runSIPp(carol, "request.xml", register(407))
		r.sippCalls(carol, dispatch, lab.GatewayLAN)

		r.core.checkRelayed(carol, "REGISTER", "INVITE", "ACK", "BYE")
		for _, p := range r.checkUplink("sip", "sdp") {
			if p.method == "INVITE" && p.status == "407" {
				r.t.Error("the core challenged the call")
			}
		}
	})
}

func TestBaresipTalksToTheCore(t *testing.T) {
	t.Parallel()
	inEachWay(t, func(r *rig, w way) {
		gateway := r.startGateway()
		alice := r.startPhone(r.lanUser("alice", labtest.AliceAddr, w.proxy, w.transport), 450)
		dispatch := r.startPhone(r.dispatcher(), 1000)

		alice.call(dispatch)
		dispatch.hangUp(alice)

		r.core.checkRelayed(alice.user, "REGISTER", "INVITE", "ACK")
		awaitNoCalls(gateway)
		r.checkUplink("sip", "sdp", "rtp")
	})
}

func TestBaresipIsCalledFromTheCore(t *testing.T) {
	t.Parallel()
	inEachWay(t, func(r *rig, w way) {
		gateway := r.startGateway()
		alice := r.startPhone(r.lanUser("alice", labtest.AliceAddr, w.proxy, w.transport), 450)
		dispatch := r.startPhone(r.dispatcher(), 1000)

		dispatch.call(alice)
		alice.hangUp(dispatch)

		r.core.checkRelayed(alice.user, "REGISTER", "BYE")
		awaitNoCalls(gateway)
		r.checkUplink("sip", "sdp", "rtp")
	})
}

// Kamailio anchors no media, so each phone's SDP comes back to the gateway as it left.
func TestBaresipTalksAcrossTheLAN(t *testing.T) {
	t.Parallel()
	inEachWay(t, func(r *rig, w way) {
		gateway := r.startGateway()
		alice := r.startPhone(r.lanUser("alice", labtest.AliceAddr, w.proxy, w.transport), 450)
		bob := r.startPhone(r.lanUser("bob", labtest.BobAddr, w.proxy, w.transport), 1000)

		alice.call(bob)
		alice.hangUp(bob)

		r.core.checkRelayed(alice.user, "REGISTER", "INVITE", "ACK", "BYE")
		awaitNoCalls(gateway)
		r.checkUplink("sip", "sdp")
	})
}

// MD5 on both, since baresip 1.0 gives up on any SHA-256 challenge.
func TestBaresipAnswersTheGatewayAndTheCore(t *testing.T) {
	t.Parallel()
	r := newRig(t, "MD5")
	u := r.lanUser("alice", labtest.AliceAddr, lab.GatewayLAN, "udp")
	r.startGateway(withPassword(u))
	alice, dispatch := r.startPhone(u, 450), r.startPhone(r.dispatcher(), 1000)

	alice.call(dispatch)
	alice.hangUp(dispatch)

	alice.awaitOutput(`realm="mcpttgw"`)
	r.core.checkRelayed(u, "REGISTER", "INVITE", "ACK", "BYE")
	r.checkUplink("sip", "sdp", "rtp")
}
