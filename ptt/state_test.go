package ptt_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/sys/store"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

// slowCard returns a Writer whose every save takes a second.
func slowCard() *store.Writer {
	return &store.Writer{Replace: func(path string, text []byte) error {
		time.Sleep(time.Second)
		return store.Replace(path, text)
	}}
}

func startOn(t *testing.T, card *store.Writer, overrides ...string) *rig {
	t.Helper()
	r := prepare(t)
	r.gateway.writer = card
	r.launch(overrides...)
	r.AwaitReady()
	return r
}

func (r *rig) timeOf(command string) time.Duration {
	began := time.Now()
	r.Do(command)
	return time.Since(began)
}

func TestEmergencyButtonDoesNotWaitForASlowCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startOn(t, slowCard())
		began := time.Now()
		r.gateway.do(r.gateway.client.EmergencyButton)
		r.Alerted(fire, "true")
		labtest.Contains(t, "the INVITE", r.Called().Invite.Body, "<emergency-ind")
		labtest.Equal(t, "the lamp", r.gateway.terminal.lamps().Emergency, true)
		labtest.Equal(t, "the time until the alert and the call have gone", time.Since(began), 0)

		r.restart() // which waits for the save
		labtest.Equal(t, "the emergency after a restart", r.Status().Emergency, true)
		labtest.Equal(t, "the alert after a restart", r.Status().Alert, "pending")
	})
}

func TestCommandWaitsForItsOwnSaveAndNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startOn(t, slowCard(), `ptt.groups = ["`+police+`"]`)
		labtest.Equal(t, "the time to select a group", r.timeOf("call select police"), time.Second)
		labtest.Equal(t, "the time to choose an alias", r.timeOf("call as"), time.Second)

		r.gateway.do(r.gateway.client.NextGroup)
		labtest.Equal(t, "the time to press, while the card is busy", r.timeOf("ptt press"), 0)
	})
}

func TestFailedSaveIsToldBeforeTheCommandReturns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startOn(t, &store.Writer{Replace: func(string, []byte) error {
			time.Sleep(time.Second)
			return syscall.ENOSPC
		}})
		r.Do("call alert")
		notices := r.Status().Notices
		labtest.Contains(t, "the last notice", notices[len(notices)-1].Text, "will not outlast a restart", "ptt.json", "no space left")
		r.Alerted(fire, "true")
	})
}

// Whoever is told "success" will not ask again, so a power cut must not undo the change.
func TestRemoteChangeIsConfirmedOnlyOnceItIsSaved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startOn(t, slowCard(), hostedtest.TwoGroups)
		began := time.Now()
		r.AskedAbout(police, hostedtest.GroupChange)
		labtest.Equal(t, "the selected group, while the card is busy", r.Status().Selected, police)
		labtest.Equal(t, "the time until it is selected", time.Since(began), 0)

		r.ReportsChange(police, "success")
		labtest.Equal(t, "the time until it is confirmed", time.Since(began), time.Second)
		saved, err := os.ReadFile(filepath.Join(r.gateway.cfg.StateDir, "ptt.json"))
		labtest.Must(t, err)
		labtest.Contains(t, "what is saved by then", string(saved), police)
	})
}

func TestOutcomesOfRemoteChangesKeepTheirOrderOnASlowCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startOn(t, slowCard(), hostedtest.TwoGroups)
		r.AskedAbout(police, hostedtest.GroupChange)
		r.AskedAbout(fire, hostedtest.GroupChange, "affiliation-required=true")
		r.AskedAbout(fire, hostedtest.GroupChange)
		r.ReportsChange(police, "success")
		r.ReportsChange(fire, "fail") // which has nothing to save
		r.ReportsChange(fire, "success")
	})
}
