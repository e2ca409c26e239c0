package hosted_test

import (
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

// 11.1.9.2.2, and 11.1.1.2.1.1 steps 14B and 14C.
func TestACallFollowsItsForwardings(t *testing.T) {
	r := start(t)
	r.Do("call private carol forced")
	c := r.CalledFor(carol)
	labtest.Contains(t, "the first INVITE", c.Invite.Body, "<forwarding-sequence-number>0<")
	c.Refuse(c.Invite, 480, hostedtest.Warning(hostedtest.IsForwarded))
	r.ForwardTo(carol, dave, "immediate", "forwarding-target-orig-id="+hostedtest.DutyAlias, "forwarding-target-is-functional-alias=true")

	c = r.CalledFor(dave)
	first := hostedtest.HistoryEntry(carol, "forwarded-by-mcptt-id="+carol, "forwarding-reason=immediate", "forwarding-sequence-number=1",
		"forwarding-target-id="+dave, "forwarding-target-is-functional-alias=true", "forwarding-target-orig-id="+hostedtest.DutyAlias)
	r.HasHeaders(c.Invite, "Priv-Answer-Mode: Auto")
	labtest.Contains(t, "the second INVITE", c.Invite.Body, "<call-forwarding-ind>true<", "<call-to-functional-alias-ind>false<",
		"</forwarding-other-list><forwarding-sequence-number>1<")
	r.HasList(c.Invite, "forwarding-immediate-list", first)
	r.HasList(c.Invite, "forwarding-other-list")
	c.Refuse(c.Invite, 480, hostedtest.Warning(hostedtest.IsForwarded))
	r.ForwardTo(dave, hostedtest.Deputy, "migrated")

	// This request overtakes the refusal, and has the spelling of an earlier release.
	c = r.CalledFor(hostedtest.Deputy)
	r.ForwardTo(hostedtest.Deputy, hostedtest.StandIn, "NoAnswer", "forwarded-by-functional-alias="+hostedtest.DeskAlias)
	r.Server.Send(r.Server.Reply(200, c.Next("CANCEL")))
	c.Refuse(c.Invite, 487)

	c = r.CalledFor(hostedtest.StandIn)
	labtest.Contains(t, "the last INVITE", c.Invite.Body, "</forwarding-other-list><forwarding-sequence-number>3<")
	r.HasList(c.Invite, "forwarding-immediate-list", first)
	r.HasList(c.Invite, "forwarding-other-list", hostedtest.HistoryEntry(hostedtest.Deputy, "forwarded-by-functional-alias="+hostedtest.DeskAlias,
		"forwarded-by-mcptt-id="+hostedtest.Deputy, "forwarding-reason=no-answer", "forwarding-sequence-number=3",
		"forwarding-target-id="+hostedtest.StandIn))
	c.Accept()
	r.ReportsForwarding(hostedtest.Deputy, hostedtest.StandIn, "success")
	r.ReportsForwarding(dave, hostedtest.Deputy, "success")
	r.ReportsForwarding(carol, dave, "success")
	c.ShowsHistory(
		status.Forward{Number: 1, Reason: "immediate", By: carol, To: dave, ToAlias: hostedtest.DutyAlias},
		status.Forward{Number: 2, Reason: "migrated", By: dave, To: hostedtest.Deputy},
		status.Forward{Number: 3, Reason: "no-answer", By: hostedtest.Deputy, ByAlias: hostedtest.DeskAlias, To: hostedtest.StandIn},
	)
}
