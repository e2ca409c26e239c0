package ptt_test

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// A signIn is a ptt.SignIn whose tokens the test gives. It is used only on the loop.
type signIn struct {
	token   config.Secret
	renews  bool
	refused []string
}

func (s *signIn) Token() config.Secret { return s.token }

func (s *signIn) Refused(token config.Secret) bool {
	s.refused = append(s.refused, token.Reveal())
	return s.renews
}

// startSignedIn launches a gateway that has a sign-in.
func startSignedIn(t *testing.T, s *signIn, overrides ...string) *rig {
	t.Helper()
	r := prepare(t)
	r.gateway.signIn = s
	r.launch(overrides...)
	return r
}

func (r *rig) giveToken(s *signIn, token config.Secret) {
	r.gateway.do(func() {
		s.token = token
		r.gateway.client.TokenChanged()
	})
}

func (r *rig) awaitToken(method, token string) {
	r.Server.Await("a "+method+" with the token "+token, func(m peer.Message) bool {
		return m.Method() == method && strings.Contains(m.Body, ">"+token+"<")
	})
}

// refuseTokens has the server answer 403 to each request of a method that carries one of them.
func (r *rig) refuseTokens(method string, otherwise peer.Handler, tokens ...string) {
	r.Server.Handle(method, func(m peer.Message) peer.Message {
		if slices.ContainsFunc(tokens, func(token string) bool { return strings.Contains(m.Body, ">"+token+"<") }) {
			return m.Reply(403, "x")
		}
		return otherwise(m)
	})
}

// 7.2.1A.
func TestClientIsAuthorisedOnlyWhileItIsSignedIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(signIn)
		r := prepare(t)
		r.gateway.signIn = s
		r.gateway.configure(hostedtest.BaseConfig)
		r.gateway.cfg.Identity.AccessToken = ""
		r.gateway.start()
		labtest.Pass(2 * time.Hour)
		labtest.Contains(t, "the state", r.AwaitHealth(health.Authorisation, health.Waiting, "").Text, "sign-in")
		labtest.Equal(t, "registered", r.gateway.Status().Identity.Registered, true)
		labtest.Equal(t, "the number of PUBLISHes", len(r.sent(peer.IsMethod("PUBLISH"))), 0)

		r.giveToken(s, "first")
		r.awaitToken("PUBLISH", "first")
		r.AwaitReady()

		r.giveToken(s, "")
		logOff := r.Server.Await("the log-off", isAuthorisation)
		if logOff.Header("Expires") != "0" || logOff.Header("SIP-If-Match") == "" {
			t.Errorf("this does not remove the settings:\n%s", logOff)
		}
		r.Fails("call group", 1, "not in service")
	})
}

func TestExpiredTokenIsRenewedWithNoLossOfService(t *testing.T) {
	for method, grant := range map[string]peer.Handler{"PUBLISH": grantsFor("3600"), "REGISTER": peer.Registrar} {
		t.Run(method, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &signIn{token: "first", renews: true}
				r := startSignedIn(t, s, `identity.authorise_with = "`+strings.ToLower(method)+`"`)
				r.AwaitReady()
				r.refuseTokens(method, grant, "first")
				labtest.Pass(51 * time.Minute) // the registration is refreshed after 50
				r.gateway.do(func() {
					labtest.Equal(t, "the refused tokens", strings.Join(slices.Compact(s.refused), " "), "first")
				})
				labtest.Equal(t, "in_service", r.gateway.Status().InService, true)

				r.giveToken(s, "second")
				r.awaitToken(method, "second")
				labtest.Pass(time.Hour)
				labtest.Equal(t, "in_service", r.gateway.Status().InService, true)
			})
		})
	}
}

func TestRefusalThatNoRenewalCuresEndsTheService(t *testing.T) {
	for name, renews := range map[string]bool{"the next token is refused too": true, "there is no next token": false} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &signIn{token: "first", renews: renews}
				r := startSignedIn(t, s)
				r.AwaitReady()
				r.refuseTokens("PUBLISH", grantsFor("3600"), "second", "third")
				r.giveToken(s, "second")
				labtest.Equal(t, "authorised after one refusal", r.gateway.Status().Identity.Authorised, renews)
				r.giveToken(s, "third")
				r.AwaitHealth(health.Authorisation, health.Fault, "authorisation_refused")
				labtest.Equal(t, "authorised after two", r.gateway.Status().Identity.Authorised, false)

				r.giveToken(s, "fourth")
				labtest.Equal(t, "in_service", r.gateway.Status().InService, true)
			})
		})
	}
}

func TestTokenThatChangesWithNoUplinkIsShownLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(signIn)
		r := startSignedIn(t, s)
		r.awaitToken("PUBLISH", labtest.AccessToken) // the configured one stands in
		r.LoseUplink()
		r.giveToken(s, "first")
		r.RegainUplink()
		r.awaitToken("PUBLISH", "first")
		r.AwaitReady()
	})
}
