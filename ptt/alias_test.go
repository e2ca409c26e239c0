package ptt_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestAliasesAreTakenOverBothWays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.WithPump)
		s := r.AliasServer()
		s.Tell(s.Asked("pump"), "pump=take-over-possible")
		labtest.Contains(t, "the warning", r.AwaitHealth(health.Aliases, health.Warning, "alias_in_use").Text, "sip:pump@")
		labtest.Equal(t, "in_service", r.gateway.Status().InService, true)

		r.Do("call take-over chief")
		s.Tell(s.Asked("pump chief"), "pump=take-over-possible", "chief=take-over-possible")
		s.Tell(s.Asked("chief take-over"), "chief=activated") // and pump is left to whoever has it
		s.Tell(s.Asked("pump chief"), "pump=activated", "chief=activated")
		r.AwaitHealth(health.Aliases, health.OK, "")

		s.Tell(peer.Message{}, "pump=activated")
		labtest.Contains(t, "the warning", r.AwaitHealth(health.Aliases, health.Warning, "alias_taken_over").Text, "sip:chief@")
		r.gateway.kill()
		before := r.Server.Received(hostedtest.IsAliasChange)
		r.gateway.start()
		s = r.AliasServer()
		s.Tell(peer.Message{}, "pump=activated")
		r.ShowsAliases("pump=activated chief=taken-over", "pump")
		again := r.Server.Await("a PUBLISH since the restart", func(m peer.Message) bool {
			return hostedtest.IsAliasChange(m) && !slices.ContainsFunc(before, m.SameExchange)
		})
		labtest.Equal(t, "asking for chief", strings.Contains(again.Body, "sip:chief@"), false)
		r.Do("call deactivate chief")
		r.AwaitHealth(health.Aliases, health.OK, "")
	})
}

func TestRefusedAliasIsShownAndAskedForAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := prepare(t)
		r.Server.Handle("PUBLISH", func(m peer.Message) peer.Message {
			if hostedtest.IsAliasChange(m) {
				return m.Reply(403, "x").Plus(hostedtest.Warning("not for this user"))
			}
			return m.Reply(200, "x")
		})
		stored := filepath.Join(r.gateway.stateDir, "aliases.json")
		labtest.Must(t, os.MkdirAll(r.gateway.stateDir, 0o700))
		labtest.Must(t, os.WriteFile(stored, []byte(`{"version":1,"da`), 0o600))
		r.launch(hostedtest.WithPump)
		s := r.AliasServer()
		labtest.Contains(t, "the warning", r.AwaitHealth(health.Aliases, health.Warning, "alias_refused").Text, "sip:pump@", "not for this user")
		_, err := os.Stat(stored + ".damaged")
		labtest.Must(t, err)

		r.Server.Handle("PUBLISH", peer.Answer(200))
		labtest.Await(t, "another try", func() bool {
			return strings.Contains(r.AwaitHealth(health.Aliases, health.Warning, "alias_refused").Text, "no reason")
		})
		s.Tell(peer.Message{}, "pump=activated")
		r.ShowsAliases("pump=activated", "pump")

		r.gateway.reload(hostedtest.BaseConfig)
		r.HasHeaders(s.Asked(""), "Expires: 0")
	})
}

func TestAliasThatTheServerNeverActivatesIsNotCalledAs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.WithPump)
		s := r.AliasServer()
		s.Tell(s.Asked("pump"), "pump=activated")
		r.Do("call activate chief")
		r.Do("call as chief")
		labtest.Pass(12 * time.Second) // of 64 times T1
		r.ShowsAliases("pump=activated chief=activating", "")
		r.ShowsAliases("pump=activated chief=refused", "")
		c := r.Originate()
		hostedtest.CarriesAlias(t, c.Invite, "")
		c.HangUp()

		s.Tell(peer.Message{}, "pump=activated", "chief=activated")
		hostedtest.CarriesAlias(t, r.Originate().Invite, "chief")
	})
}
