package alias_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/ptt/internal/alias"
	"mcpttgw/ptt/internal/location"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua/uatest"
)

const (
	pump     = "sip:pump@" + labtest.Domain
	driver   = "sip:driver@" + labtest.Domain
	withPump = `ptt.aliases = ["` + pump + `"]`
)

type rig struct {
	*uatest.Rig
	aliases *alias.Service
	notify  func(content string)
}

// newRig returns a rig that has asked for the pump's alias, and has had no NOTIFY.
func newRig(t *testing.T) *rig {
	t.Helper()
	r := &rig{Rig: uatest.New(t, withPump)}
	r.start(t)
	r.Authorise()
	r.notify = r.Subscribed()
	r.published()
	return r
}

// start makes a new Service from what is stored.
func (r *rig) start(t *testing.T) {
	t.Helper()
	r.aliases = alias.New(r.Agent, location.New(r.Agent, func() bool { return false }))
	labtest.Must(t, r.aliases.Load())
	r.Services = service.List{r.aliases}
}

// published grants the next PUBLISH, and returns it.
func (r *rig) published() peer.Message {
	publish := r.Server.TakeOne("PUBLISH")
	r.Reply(200, publish)
	return publish
}

// tell sends a NOTIFY with pairs of an alias and its status.
func (r *rig) tell(pairs ...string) {
	var entries strings.Builder
	for pair := range slices.Chunk(pairs, 2) {
		entries.WriteString(`<functionalAlias functionalAliasID="` + pair[0] + `" status="` + pair[1] + `"/>`)
	}
	r.notify("<tuple><status>" + entries.String() + "</status></tuple>")
}

func (r *rig) states() string {
	var states []string
	for _, a := range r.Status().Aliases {
		states = append(states, a.State)
	}
	return strings.Join(states, " ")
}

func TestUserWithNoAliasPublishesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{Rig: uatest.New(t)}
		r.start(t)
		r.Authorise()
		r.Server.TakeNone("PUBLISH")
		labtest.Equal(t, "the health", r.Health(health.Aliases), health.State{})
	})
}

func TestNoOtherAliasStandsInForTheChosenOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Command("call activate driver")
		r.tell(pump, "activated", driver, "activating")
		for _, step := range [][2]string{{"call activate pump", pump}, {"call as driver", ""}, {"call deactivate driver", pump}, {"call as", ""}} {
			r.Command(step[0])
			params := mcpttinfo.Params{}
			r.aliases.AddTo(params)
			labtest.Equal(t, "the alias after "+step[0], params[mcpttinfo.Alias], step[1])
		}
	})
}

func TestAliasWithNoOutcomeCountsAsRefusedAndIsAskedForAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Sleep(uatest.Timeout)
		labtest.Equal(t, "the state", r.states(), "refused")
		labtest.Equal(t, "the health", r.Health(health.Aliases).Code, "alias_refused")
		r.Retried(time.Second, "PUBLISH")
	})
}

func TestRefusalIsToldOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Command("call activate driver")
		r.Reply(403, r.Server.TakeOne("PUBLISH"))
		r.Reply(403, r.Retried(time.Second, "PUBLISH"))
		labtest.Equal(t, "the number of notices", r.Notices("not changed"), 1)
	})
}

func TestOnlyAConfiguredAliasIsAskedForOnceItIsLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Command("call activate driver")
		r.published()
		r.tell(pump, "activated", driver, "activated")
		r.tell()
		labtest.Equal(t, "the states", r.states(), "taken-over taken-over")
		again := r.Retried(time.Second, "PUBLISH").Body
		labtest.Equal(t, "asking for the configured one", strings.Contains(again, pump), true)
		labtest.Equal(t, "asking for the other", strings.Contains(again, driver), false)
	})
}

func TestAliasThatANewSubscriptionLacksIsNotLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.tell(pump, "activated")
		r.Do(r.Agent.SIP.RegistrationLost)
		r.Authorise()
		r.notify = r.Subscribed()
		r.published()
		r.tell()
		labtest.Equal(t, "the state", r.states(), "activating")
		labtest.Contains(t, "the new request", r.Server.TakeOne("PUBLISH").Body, pump)
	})
}

func TestNewsOfASupersededRequestIsIgnored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.tell(pump, "activated")
		r.Command("call activate driver")
		first := r.Presence(r.published()).AliasPublication
		r.Command("call deactivate driver")
		r.notify("<p-id-fa>" + first + "</p-id-fa>")
		labtest.Equal(t, "the state", r.states(), "activated")
	})
}

func TestTakeOverIsOfTheNamedAliasAloneAndIsNotRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Command("call take-over driver")
		labtest.Equal(t, "taking over before it is known to be held", strings.Contains(r.published().Body, "take-over"), false)
		r.tell(pump, "take-over-possible", driver, "take-over-possible")
		publish := r.Server.TakeOne("PUBLISH")
		labtest.Contains(t, "the request", publish.Body, "take-over", driver)
		labtest.Equal(t, "taking over the other", strings.Contains(publish.Body, pump), false)
		r.Reply(403, publish)
		labtest.Equal(t, "taking over again", strings.Contains(r.Retried(time.Second, "PUBLISH").Body, "take-over"), false)
	})
}

func TestAliasIsRenewedBeforeItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		end := time.Now().Add(10 * time.Minute).Format(time.RFC3339)
		r.notify(`<tuple><status><functionalAlias functionalAliasID="` + pump + `" status="activated" expires="` + end + `"/></status></tuple>`)
		r.Sleep(5*time.Minute - time.Second)
		r.Server.TakeNone("PUBLISH")
		r.Sleep(time.Second)
		r.Server.TakeOne("PUBLISH")
	})
}

func TestDeactivatingTheLastAliasRemovesThePublication(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Command("call deactivate pump")
		labtest.Equal(t, "Expires", r.published().Header("Expires"), "0")
	})
}

func TestChoicesOutlastARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.SignOff()
		r.Command("call deactivate pump")
		r.Command("call activate driver")
		r.start(t)
		labtest.Equal(t, "the aliases", fmt.Sprint(r.Status().Aliases), fmt.Sprint([]status.Alias{{ID: driver, State: "activating"}}))
	})
}

func TestCommandsHaveTheirBounds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.SignOff()
		r.Refuses("call take-over driver", "only while the gateway is in service")
		r.Refuses("call deactivate driver", "not one of the user's")
		r.Refuses("call as driver", "activate it first")
		r.Refuses("call activate "+strings.Repeat("x", 256), "not a functional alias")
		for i := range config.MaxAliases - 1 {
			r.Command(fmt.Sprint("call activate alias", i))
		}
		r.Refuses("call activate driver", "deactivate one")
		r.Command("call activate pump")
	})
}
