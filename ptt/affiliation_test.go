package ptt_test

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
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
		labtest.Contains(t, "the fault", r.AwaitHealth(health.Client, health.Fault, "affiliation_refused").Text, "102 too many")
		labtest.Equal(t, "in_service", r.gateway.Status().InService, true)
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

func TestSubscriptionIsRenewedWithThePublication(t *testing.T) {
	for name, lose := range map[string]func(r *rig){
		"the server has forgotten it": func(r *rig) {
			r.Server.Handle("PUBLISH", func(m peer.Message) peer.Message {
				if m.Header("SIP-If-Match") != "" {
					return m.Reply(412, "scripted")
				}
				return m.Reply(200, "scripted").Plus("SIP-ETag: new", "Expires: 4294967295")
			})
			r.gateway.reload(hostedtest.BaseConfig, `ptt.groups = ["`+police+`"]`)
		},
		"the registration was lost": func(r *rig) {
			r.Server.Handle("REGISTER", peer.Answer(500))
			r.gateway.reload(hostedtest.BaseConfig, `identity.password = "another"`)
			r.AwaitHealth(health.Registration, health.Fault, "registration_refused")
			r.Server.Handle("REGISTER", peer.Registrar)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t)
				r.Watcher()(r.Affiliations(r.AffiliatesTo(fire), fire))
				lose(r)
				labtest.Pass(time.Minute)
				subscribes := r.sent(hostedtest.IsSubscription("presence"))
				if len(subscribes) != 2 || subscribes[1].CallID() == subscribes[0].CallID() {
					t.Fatalf("there are %d SUBSCRIBEs, want the first and one that begins anew", len(subscribes))
				}
				notify := r.Watcher()
				notify(r.Affiliations("")) // how things stood before the PUBLISH
				labtest.Equal(t, "the affiliation", r.Status().Groups[0].Affiliation, "affiliating")
				r.AwaitReady()
				notify(r.Affiliations("", fire))
				labtest.Equal(t, "the affiliation", r.Status().Groups[0].Affiliation, "affiliated")
			})
		})
	}
}
