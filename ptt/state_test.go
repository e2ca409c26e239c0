package ptt_test

import (
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/sys/store"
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
