package ptt

import (
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/talk"
)

// The wait is too long for a test of the real binary.
func TestTransferWithNoOutcomeRetrievesTheHeldCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		loop := new(loop.Loop)
		c := &Client{opt: Options{Loop: loop, Log: slog.New(slog.DiscardHandler)}, cfg: new(config.Config)}
		c.cfg.SIP.T1 = 500 * time.Millisecond
		// While an INVITE is under way, the next is only queued.
		k := &call{c: c, kind: private, session: &session{c: c, confirmed: true, terms: talk.Terms{Hold: true}, inviting: new(attempt)}}
		c.redirections.transfer = transfer{call: k, asked: true}
		loop.Do(func() { c.awaitOutcome(&c.redirections.transfer) })

		for _, due := range []bool{true, false} {
			time.Sleep(time.Minute)
			loop.Do(func() {
				if asked, invites := c.redirections.transfer.asked, len(k.session.queue); asked != due || k.held() != due || (invites == 0) != due {
					t.Errorf("with the outcome due %t: asked %t, held %t, %d re-INVITEs", due, asked, k.held(), invites)
				}
			})
		}
	})
}
