package ptt_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// expectSilence closes the client, and lets a day pass in which its link goes on, the
// server calls, and the user tries everything. Only the link's own probes may follow.
func (r *rig) expectSilence(t *testing.T) {
	t.Helper()
	invite := r.Invitation(police)
	g := r.gateway
	g.closeClient()
	synctest.Wait()
	before := len(r.network.Packets())

	r.Server.Send(invite.Invite)
	r.Fails("call emergency", 1, "closed")
	r.Fails("ptt press", 1, "closed")
	g.do(g.client.EmergencyButton)
	g.do(g.client.TokenChanged)
	g.reload(hostedtest.BaseConfig, `identity.password = "another"`)
	labtest.Pass(time.Hour)
	g.RemoveAddress(r.Address)
	g.AddAddress(r.Address)
	labtest.Pass(23 * time.Hour)

	for _, p := range r.network.Packets()[before:] {
		if p.From.Addr() == r.Address && !strings.HasPrefix(p.Payload, "OPTIONS ") {
			t.Fatalf("the closed client has sent to %s: %.60q", p.To, p.Payload)
		}
	}
	labtest.Equal(t, "being authorised", g.Status().Identity.Authorised, false)
	for _, addr := range r.network.Open() {
		if addr.Addr() == r.Address && addr.Port() != 5060 {
			t.Errorf("%s is still open", addr)
		}
	}
}

func TestClosedClientSendsNothingMore(t *testing.T) {
	registerAgain := func(r *rig, answer peer.Handler) {
		r.Server.Handle("REGISTER", answer)
		r.gateway.reload(hostedtest.BaseConfig, `identity.password = "other"`)
	}
	for _, c := range []struct {
		while, config string
		reach         func(r *rig)
	}{
		{"ready", hostedtest.WithPump, func(*rig) {}},
		{"registering", "", func(r *rig) { registerAgain(r, nil) }},
		{"refused", "", func(r *rig) { registerAgain(r, peer.Answer(403)) }},
		{"alerting", "", func(r *rig) { r.Do("call alert") }},
		{"calling", "", func(r *rig) { r.Do("call group"); r.Called() }},
		{"in a call", "", func(r *rig) { r.Originate() }},
		{"ringing", "", func(r *rig) { r.RungByCarol() }},
		{"in a pre-established session", hostedtest.PreEstablished, func(r *rig) { r.AcceptPreEstablished() }},
	} {
		t.Run(c.while, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t, c.config)
				c.reach(r)
				r.expectSilence(t)
			})
		})
	}
}
