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

func TestRefusedRegistrationIsShownAndTriedLessAndLessOften(t *testing.T) {
	for name, tc := range map[string]struct {
		method     string
		answer     peer.Handler
		part       health.Part
		code, text string
	}{
		"bad credentials": {"REGISTER", peer.Answer(403), health.Registration, "registration_refused", "credentials"},
		"an unknown user": {"REGISTER", peer.Answer(404), health.Registration, "registration_refused", "404"},
		"no time granted": {"REGISTER", peer.Answer(200, "Expires: 0"), health.Registration, "registration_refused", "no time"},
		"a silent core":   {"REGISTER", nil, health.Registration, "registration_timeout", "does not answer"},
		"a refused token": {"PUBLISH", peer.Answer(403, hostedtest.Warning("101 no")), health.Authorisation, "authorisation_refused", "101 no"},
		"a silent server": {"PUBLISH", nil, health.Authorisation, "authorisation_timeout", "does not answer"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := prepare(t)
				r.Server.Handle(tc.method, tc.answer)
				r.launch()
				labtest.Contains(t, "the fault", r.AwaitHealth(tc.part, health.Fault, tc.code).Text, tc.text)
				r.Fails("call group", 1, "not in service")

				// The wait grows to 120 times T1, and chance adds up to a quarter.
				labtest.Pass(10 * time.Minute)
				tries := slices.CompactFunc(r.sent(peer.IsMethod(tc.method)), func(a, b sent) bool { return a.SameExchange(b.Message) })
				first, last := tries[1].at.Sub(tries[0].at), tries[len(tries)-1].at.Sub(tries[len(tries)-2].at)
				if first > 15*time.Second || last < 24*time.Second {
					t.Errorf("the first two tries are %v apart, and the last two %v", first, last)
				}
				r.Server.Handle("REGISTER", peer.Registrar)
				r.Server.Handle("PUBLISH", peer.Answer(200))
				labtest.Pass(45 * time.Second)
				labtest.Equal(t, "in_service", r.gateway.Status().InService, true)
			})
		})
	}
}

func TestRetryAfterIsObeyedForAtMostHalfAnHour(t *testing.T) {
	for seconds, want := range map[string]time.Duration{"300": 5 * time.Minute, "86400": 30 * time.Minute} {
		t.Run(seconds, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := prepare(t)
				r.Server.Handle("REGISTER", peer.Answer(503, "Retry-After: "+seconds))
				r.launch()
				labtest.Pass(want - time.Second)
				labtest.Equal(t, "the number of REGISTERs", len(r.sent(peer.IsMethod("REGISTER"))), 1)
				r.Server.Handle("REGISTER", peer.Registrar)
				labtest.Pass(2 * time.Second)
				labtest.Equal(t, "in_service", r.gateway.Status().InService, true)
			})
		})
	}
}

// RFC 3261 10.2.8 and 22.2, and RFC 3608.
func TestRegistrarSetsItsTerms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const route = "<sip:scscf.example.org;lr>"
		r := prepare(t)
		r.Server.Handle("REGISTER", func(m peer.Message) peer.Message {
			switch credentials := m.Header("Authorization"); {
			case credentials == "" || peer.DigestParam(credentials, "response") != peer.DigestResponse(credentials, "REGISTER", labtest.Password):
				return m.Reply(401, "x").Plus(`WWW-Authenticate: Digest realm="core", nonce="n", qop="auth"`)
			case m.Header("Expires") != "7200":
				return m.Reply(423, "x").Plus("Min-Expires: 7200")
			}
			return peer.Registrar(m).Plus("Service-Route: " + route)
		})
		r.launch()
		r.AwaitReady()
		labtest.Contains(t, "the route of a call", strings.Join(r.Originate().Invite.List("Route"), " "), route)
	})
}

// 7.2.1 and 7.2.3.
func TestTokenGoesInTheRegisterIfSoConfigured(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `identity.authorise_with = "register"`)
		r.HasInfo(r.Server.AwaitRequest("REGISTER"), "mcptt-access-token="+labtest.AccessToken, hostedtest.ClientID)
		r.HasInfo(r.Server.Await("the settings", isAuthorisation), "mcptt-request-uri="+labtest.MCPTTID, hostedtest.ClientID)
	})
}

// RFC 5626 4.4.1.
func TestBrokenConnectionIsFollowedByARegister(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `core.proxy = "sip:198.51.100.10:5060;transport=tcp"`)
		first := r.Server.AwaitRequest("REGISTER")
		r.Server.Disconnect()
		if again := r.Server.AwaitRequest("REGISTER"); again.Source == first.Source || again.CallID() != first.CallID() {
			t.Errorf("the REGISTER from %v in %s is followed by one from %v in %s", first.Source, first.CallID(), again.Source, again.CallID())
		}
		labtest.Equal(t, "in_service", r.gateway.Status().InService, true)
	})
}

// 4.10.
func TestClientIDOutlastsARestartUnlessItIsDamaged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		id := r.gateway.Status().Identity.ClientID
		r.restart()
		labtest.Equal(t, "the client ID", r.gateway.Status().Identity.ClientID, id)

		r.gateway.kill()
		path := filepath.Join(r.gateway.stateDir, "client.json")
		labtest.Must(t, os.WriteFile(path, []byte("{"), 0o600))
		r.gateway.start()
		if next := r.gateway.Status().Identity.ClientID; next == id || !strings.HasPrefix(next, "urn:uuid:") {
			t.Errorf("the damaged client ID %s is followed by %q", id, next)
		}
		_, err := os.Stat(path + ".damaged")
		labtest.Must(t, err)
	})
}
