package ptt_test

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestReloadThatChangesNothingSendsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups)
		c := r.Incoming(fire)
		anything := func(peer.Message) bool { return true }
		before := len(r.sent(anything))
		r.gateway.reload(hostedtest.BaseConfig, hostedtest.TwoGroups)
		labtest.Pass(10 * time.Second)
		labtest.Equal(t, "the number of messages", len(r.sent(anything)), before)
		c.Talk(floor.NormalCall)
	})
}

func TestReloadChangesTheGroups(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.AffiliatesTo(fire)
		r.Fails("call select police", 1, "not one of the client's groups")
		r.gateway.reload(hostedtest.BaseConfig, hostedtest.TwoGroups)
		r.AffiliatesTo(fire, police)
		r.Do("call select police")

		r.gateway.reload(hostedtest.BaseConfig)
		r.AffiliatesTo(fire)
		r.ButtonReaches(fire)
		labtest.Equal(t, "the number of REGISTERs", len(r.sent(peer.IsMethod("REGISTER"))), 1)
	})
}

func TestReloadTellsTheServerOfANewTokenAndAnswerMode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const newToken = `identity.access_token = "another-token"`
		r := start(t)
		labtest.Contains(t, "the settings", r.Server.Await("the authorisation", isAuthorisation).Body, "<answer-mode>automatic<")
		c := r.Incoming(fire)
		r.gateway.reload(hostedtest.BaseConfig, newToken)
		r.HasInfo(r.Server.Await("the new token", isAuthorisation), "mcptt-access-token=another-token", hostedtest.ClientID)
		r.gateway.reload(hostedtest.BaseConfig, newToken, `ptt.answer = "manual"`)
		labtest.Contains(t, "the settings", r.Server.Await("the new mode", isAuthorisation).Body, "<answer-mode>manual<")
		c.Talk(floor.NormalCall)
		r.FromCarol("private").Ring().Rings()
	})
}

func TestReloadRegistersANewIdentity(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const next = "sip:gw2@" + labtest.Domain
		r := start(t)
		r.Server.AwaitRequest("REGISTER")
		forTheOld := r.Request("OPTIONS")
		r.Server.Ask(200, r.Request("OPTIONS"))
		r.gateway.reload(hostedtest.BaseConfig, `identity.public_id = "`+next+`"`)
		labtest.Equal(t, "who registers", peer.URI(r.Server.AwaitRequest("REGISTER").Header("To")), next)
		r.AwaitReady()
		r.Server.Ask(404, forTheOld)
		r.HasHeaders(r.Originate().Invite, "P-Preferred-Identity: <"+next+">")
	})
}

func TestReloadWithNoUplinkCountsWhenItReturns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Server.AwaitRequest("REGISTER")
		r.LoseUplink()
		r.gateway.reload(hostedtest.BaseConfig, hostedtest.TwoGroups, `identity.expires = "10m"`)
		r.RegainUplink()
		r.HasHeaders(r.Server.AwaitRequest("REGISTER"), "Expires: 600")
		r.AffiliatesTo(fire, police)
	})
}

func TestReloadOfIdentityAndGroupsAffiliatesOnlyOnceAuthorised(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Server.Handle("REGISTER", nil)
		r.gateway.reload(hostedtest.BaseConfig, hostedtest.TwoGroups, `identity.mcptt_id = "sip:other@example.org"`)
		labtest.Equal(t, "the number of affiliations", len(r.sent(isGroupChange)), 1)
		r.Server.Handle("REGISTER", peer.Registrar)
		r.AffiliatesTo(fire, police)
	})
}
