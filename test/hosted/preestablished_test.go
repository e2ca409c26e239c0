package hosted_test

import (
	//nolint:gosec // as STUN has it
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/client"
)

// 8.2.1, 10.1.1.2.2.1, 6.4 and 8.4.1.1.
func TestPressInAPreEstablishedSession(t *testing.T) {
	r := start(t, hostedtest.PreEstablished)
	s := r.AcceptPreEstablished()
	labtest.Equal(t, "the Request-URI", s.Invite.URI(), labtest.PSI)
	r.HasHeaders(s.Invite, "Content-Type: application/sdp", "Supported: timer", "Session-Expires: 1800",
		"Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "Accept-Contact: *;"+hostedtest.ICSITag+";require;explicit")
	labtest.Equal(t, "an implicit request in the session's offer", strings.Contains(s.Invite.Body, "mc_implicit_request"), false)

	for _, id := range []floor.SessionIdentity{
		hostedtest.SessionNamed(floor.SessionPrearranged, "first"), hostedtest.SessionNamed(floor.SessionPrearranged, "second"),
	} {
		s.Media.RTP.Drain()
		r.Do("ptt press")
		refer, invite := s.Referred()
		labtest.Equal(t, "the entry", invite.URI(), fire)
		r.HasHeaders(invite, "Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "Accept-Contact: *;"+hostedtest.ICSITag+";require;explicit")
		r.HasInfo(invite, "session-type=prearranged", "mcptt-request-uri="+fire, hostedtest.ClientID)
		labtest.Contains(t, "the offer", invite.Part(peer.SDPType), "mc_implicit_request", fmt.Sprint("m=audio ", s.ClientStreams[0].Addr.Port()))
		r.Server.Send(r.Server.Reply(200, refer))
		for range 2 {
			s.Control(floor.Accepted, floor.Connect, id, floor.GroupIdentity(fire))
		}
		s.Send(floor.Granted, floor.Duration(30))
		s.Hear()
		s.Release() // which finds no Floor Request before it
		r.Do("call end")
		s.LeftByRefer(id)
	}
	labtest.Equal(t, "the calls that had an INVITE", len(r.Server.Received(func(m peer.Message) bool {
		return m.Method() == "INVITE" && m.CallID() != s.Invite.CallID()
	})), 0)
	r.gateway.Stop()
	s.Next("BYE")
}

func TestPreEstablishedSessionWithTheSimulator(t *testing.T) {
	b := simulate(t, sim.Config{}, hostedtest.PreEstablished)
	for _, command := range []string{"call group", "call private sip:alice@" + labtest.Domain + " auto", "", "call emergency"} {
		b.AwaitPreEstablished(status.SessionReady)
		var a *client.Call
		if command == "" {
			a = b.inCall(b.alice.Call(b.ctx, "fire"))
		} else {
			b.Do(command)
			a = b.inCall(b.alice.Answered(b.ctx))
		}
		b.AwaitPreEstablished(status.SessionInUse)
		b.turn(a)
		b.Do("call end")
		select {
		case <-a.Done():
		case <-b.ctx.Done():
			t.Fatalf("after %q, the call did not end for alice", command)
		}
	}
}
