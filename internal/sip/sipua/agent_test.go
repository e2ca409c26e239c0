package sipua_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
)

// Each case runs twice, to show that it is Close that stops the sending.
func TestClosedAgentSendsNothingAgain(t *testing.T) {
	for name, begin := range map[string]func(*rig){
		"a request": func(r *rig) { r.message() },
		"an INVITE": func(r *rig) { r.calling() },
		"a challenged request": func(r *rig) {
			r.message()
			r.reply(401, r.peer.TakeOne("MESSAGE"), "WWW-Authenticate: "+challenge("home", "n", ""))
		},
		"a CANCEL": func(r *rig) {
			o, invite := r.calling()
			r.reply(180, invite)
			r.do(o.HangUp)
		},
		"a CANCEL whose INVITE has had its response": func(r *rig) {
			o, invite := r.calling()
			r.reply(180, invite)
			r.do(o.HangUp)
			r.reply(487, invite)
		},
		"a BYE": func(r *rig) {
			o, _ := r.outgoing()
			r.do(o.HangUp)
		},
		"a refusal": func(r *rig) {
			o, _ := r.ringing("their offer")
			r.do(func() { o.Decline(480, "") })
		},
		"an answer":                func(r *rig) { r.answer(r.ringing("their offer")) },
		"a session's refresh":      func(r *rig) { r.outgoing() },
		"a subscription's refresh": func(r *rig) { r.subscribed() },
		"a publication's renewal":  func(r *rig) { r.published(nil) },
	} {
		for _, closed := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t)
				if begin(r); closed {
					r.do(func() {
						r.Close()
						r.scope.Close()
					})
				}
				before := len(r.network.Packets())
				r.sleep(20 * time.Minute)
				labtest.Equal(t, fmt.Sprintf("silence after %s (closed: %t)", name, closed), len(r.network.Packets()) == before, closed)
			})
		}
	}
}
