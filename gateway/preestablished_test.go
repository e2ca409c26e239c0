package gateway_test

import (
	"testing"
	"testing/synctest"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestReferMovesTheMediaOnlyIfAccepted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.PreEstablish()
		moved := r.NewMedia(r.Alice)
		refused := r.Alice.Pass(r.Core, c.ReferByList(relaytest.Carrying(moved.SDP())))
		r.Core.Pass(r.Alice, r.Core.Reply(403, refused))
		c.Talk()

		accepted := r.Alice.Pass(r.Core, c.ReferByList(relaytest.Carrying(moved.SDP())))
		c.Caller.Media, c.Callee.Media = moved, r.NewMedia(r.Core)
		c.Pass(c.Callee, r.Core.Reply(200, accepted).WithBody(c.Callee.Media.SDP()))
		c.TalkInKernel()
	})
}

func TestReferWhoseOfferCannotBeAnchored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.PreEstablish()
		offer := relaytest.Carrying(c.Caller.Media.SDP())
		r.Refused(r.Alice, 488, c.ReferByList(relaytest.Carrying(peer.Body{Type: peer.SDPType, Text: "no SDP"})), "v=")
		r.Refused(r.Alice, 400, c.ReferByList(relaytest.Carrying(peer.Body{Type: "multipart/mixed", Text: "no parts"})), "boundary")
		r.Refused(r.Alice, 481, c.ReferByList(offer).With("Target-Dialog: gone;local-tag=1;remote-tag=2"), "pre-established")

		unrelated, _ := relaytest.Exchange(r.Alice, r.Core, c.Refer(offer).Without("Target-Dialog").WithURI(relaytest.GroupID))
		labtest.Lacks(t, "a REFER for no session", unrelated.Header("Refer-To"), relaytest.LANSubnet)
		c.Talk()
	})
}

func TestCallsOfAPreEstablishedSessionAreShown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.PreEstablish()
		urgent := relaytest.Carrying(peer.Multipart(c.Caller.Media.SDP(), relaytest.Info(relaytest.Indication("emergency-ind", true))))
		relaytest.Exchange(r.Alice, r.Core, c.ReferByList(urgent))
		c.ShowsCall(relaytest.GroupID, true)
		relaytest.Exchange(r.Alice, r.Core, c.Refer("sip:session@example.org;method=BYE"))
		c.ShowsCall(labtest.PSI, false)

		relaytest.Exchange(r.Alice, r.Core, c.Refer(relaytest.GroupID+"?Resource-Priority=mcpttp.15"))
		c.ShowsCall(relaytest.GroupID, true)
		session := floor.SessionIdentity{Kind: floor.SessionPrivate, URI: "sip:session@example.org"}
		c.SendControl(floor.New(floor.Disconnect, session))
		c.ShowsCall(labtest.PSI, false)
		c.SendControl(floor.New(floor.Connect, session, floor.InvitingUser("sip:carol@example.org")))
		c.ShowsCall("sip:carol@example.org", false)
	})
}

func TestEmergencyInAReferPassesTheRateLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "limits.requests_per_second = 5")
		c := r.PreEstablish()
		r.flood(r.Alice)
		relaytest.Exchange(r.Alice, r.Core, c.ReferByList(relaytest.Carrying(relaytest.Info(relaytest.Indication("emergency-ind", true)))))
		c.ShowsCall(relaytest.GroupID, true)
	})
}
