package ptt_test

import (
	"testing"
	"testing/synctest"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestRefusedAffiliationIsShownAndTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := prepare(t)
		r.Server.Handle("PUBLISH", func(m peer.Message) peer.Message {
			if hostedtest.IsAffiliation(m) {
				return m.Reply(403, "x").Plus(hostedtest.Warning("102 too many simultaneous affiliations"))
			}
			return m.Reply(200, "x")
		})
		r.launch()
		hostedtest.Contains(t, "the fault", r.AwaitHealth(health.Client, health.Fault, "affiliation_refused").Text, "102 too many")
		hostedtest.Equal(t, "in_service", r.gateway.Status().InService, true)
		r.Server.Handle("PUBLISH", peer.Answer(200))
		r.AwaitReady()
	})
}

func TestCallThatFindsNoAffiliationAffiliatesAndCallsAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.AwaitAffiliation()
		r.Do("call group")
		first := r.Called()
		first.Refuse(first.Invite, 403, hostedtest.Warning("120 user is not affiliated to this group"))
		r.AwaitAffiliation()
		r.Called().Accept().ShowsPriority("normal")
	})
}
