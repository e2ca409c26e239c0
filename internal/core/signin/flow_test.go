package signin_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/idms"
)

func TestSigningInGivesAnAccessToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.expectHealth(health.Fault, "not_signed_in")
		labtest.Equal(t, "the status before", *r.Status(), status.SignIn{Issuer: issuer})

		labtest.Must(t, r.signIn())
		r.expectValidToken()
		r.expectHealth(health.OK, "ok")
		labtest.Equal(t, "the status after", *r.Status(), status.SignIn{Issuer: issuer, SignedIn: true})
		labtest.Equal(t, "calls of Changed", r.changes.Load(), 1)
	})
}

func TestWithAFixedTokenNotBeingSignedInIsOnlyAWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start(t, `identity.access_token = "fixed"`).expectHealth(health.Warning, "not_signed_in")
	})
}

func TestWithNoIdentityServerThereIsNothingToShowOrBegin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.cfg = labtest.LoadConfig(t, r.dir)
		r.connect()
		labtest.Equal(t, "the status", r.Status(), nil)
		r.expectHealth("", "")
		_, err := r.Begin(t.Context(), owner, page)
		expectError(t, err, "set signin.issuer")
	})
}

func TestAClientSecretIsSentWithEachGrantAndRevocation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `signin.client_secret = "a:b +c%"`)
		r.server.Change(func(c *idms.Config) { c.ClientSecret = "a:b +c%" })
		labtest.Must(t, r.signIn())
		labtest.Pass(life)
		r.expectValidToken()
		labtest.Must(t, r.SignOut(t.Context()))
		labtest.Equal(t, "sessions at the server", r.server.Sessions(), 0)
	})
}

func TestConfiguredEndpointsNeedNoDiscovery(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `signin = { authorisation_endpoint = "`+issuer+`/authorize", token_endpoint = "`+issuer+`/token" }`)
		r.intercept("/.well-known/", http.NotFoundHandler())
		labtest.Must(t, r.signIn())
		labtest.Pass(life)
		r.expectValidToken()
	})
}

func TestAFaultyDiscoveryDocumentIsRefused(t *testing.T) {
	type fault struct {
		answer http.Handler
		want   string
	}
	each(t, map[string]fault{
		"missing":        {http.NotFoundHandler(), "answers 404"},
		"a redirect":     {http.RedirectHandler(issuer+"/elsewhere", http.StatusFound), "answers 302"},
		"not JSON":       {answerJSON(200, "<html>"), "is not an OpenID configuration"},
		"another issuer": {answerJSON(200, `{"issuer": "https://other.example.org"}`), "is not signin.issuer"},
		"plain HTTP": {
			answerJSON(200, `{"issuer": "`+issuer+`", "authorization_endpoint": "`+issuer+`/a", "token_endpoint": "http://idms.example.org/t"}`),
			"is not https",
		},
	}, func(t *testing.T, c fault) {
		t.Helper()
		r := start(t)
		r.intercept("/.well-known/", c.answer)
		_, err := r.Begin(t.Context(), owner, page)
		expectError(t, err, c.want)
	})
}

func TestAServerOutOfReachIsExplained(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		beginWith := func(failure error) error {
			r.wire.set(func() { r.wire.err = failure })
			_, err := r.Begin(t.Context(), owner, page)
			return err
		}
		untrusted := &tls.CertificateVerificationError{Err: x509.UnknownAuthorityError{}}
		expectError(t, beginWith(syscall.ECONNREFUSED), "cannot be reached: connection refused")
		expectError(t, beginWith(untrusted), "the clock is not set") // simulated time starts in the year 2000
		labtest.Pass(time.Until(corelink.EarliestClock))
		expectError(t, beginWith(untrusted), "certificate is refused (signin.ca)")
	})
}

func TestOnlyTheLoginThatBeganCanFinishAndOnlyOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const want = "was not started from this login"
		r := start(t)
		replaced, answer := r.browse("secret"), r.browse("secret")
		expectError(t, r.finish(replaced), want)
		expectError(t, r.Finish(t.Context(), "another login", answer), want)
		labtest.Equal(t, "the token after stray answers", r.Token(), "")

		labtest.Must(t, r.finish(answer))
		expectError(t, r.finish(answer), want)
	})
}

func TestASignInMustEndWithinTenMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		answer := r.browse("secret")
		labtest.Pass(10*time.Minute + time.Second)
		expectError(t, r.finish(answer), "too old")

		answer = r.browse("secret")
		labtest.Pass(10 * time.Minute)
		labtest.Must(t, r.finish(answer))
	})
}

func TestAnAnswerFromAnotherServerIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		answer := r.browse("secret")
		answer.Set("iss", "https://other.example.org")
		r.wire.take()
		expectError(t, r.finish(answer), "another server")
		labtest.Equal(t, "requests that carry the code", len(r.wire.take()), 0)
	})
}

func TestAFailedSignInLeavesTheEarlierOneInForce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		token := r.Token()
		expectError(t, r.finish(r.browse("wrong")), "access_denied")
		labtest.Equal(t, "the token is the same", r.Token() == token, true)
		labtest.Pass(life)
		r.expectValidToken()
	})
}

func TestTheIDTokenMustBeForThisSignIn(t *testing.T) {
	type claim struct{ name, value, want string }
	each(t, map[string]claim{
		"issuer":   {"iss", "https://other.example.org", "is not signin.issuer"},
		"audience": {"aud", "another client", "for another client"},
		"nonce":    {"nonce", "an old one", "another sign-in"},
		"account":  {"mcptt_id", "sip:chief@mcx.example.org", "identity.mcptt_id"},
	}, func(t *testing.T, c claim) {
		t.Helper()
		r := start(t)
		r.server.Change(func(cfg *idms.Config) { cfg.Claims = map[string]string{c.name: c.value} })
		expectError(t, r.signIn(), c.want)
		labtest.Equal(t, "the token", r.Token(), "")
		labtest.Equal(t, "a token is stored", exists(r.refreshFile()), false)
	})
}

func TestTheIDTokenMustBeReadableAndCurrent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		// signInWith has the server give an ID token of the test's making, with a list as its audience.
		signInWith := func(claims string, expiry time.Duration) error {
			address, err := r.Begin(t.Context(), owner, page)
			labtest.Must(t, err)
			asked, err := url.Parse(address)
			labtest.Must(t, err)
			payload := fmt.Appendf(nil, `{%s, "aud": ["other", "gateway"], "nonce": %q, "exp": %d}`,
				claims, asked.Query().Get("nonce"), time.Now().Add(expiry).Unix())
			r.intercept("/token", answerJSON(200, `{"access_token": "a", "id_token": "e30.`+base64.RawURLEncoding.EncodeToString(payload)+`.c2ln"}`))
			return r.finish(url.Values{"state": {asked.Query().Get("state")}, "code": {"c"}})
		}
		expectError(t, signInWith(`not JSON`, time.Minute), "no ID token that can be read")
		expectError(t, signInWith(`"iss": "`+issuer+`"`, -time.Minute), "has expired")
		labtest.Must(t, signInWith(`"iss": "`+issuer+`"`, time.Minute))
	})
}

func TestTheIDTokenNeedNotNameTheAccount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.server.Change(func(c *idms.Config) { c.MCPTTID = "" })
		labtest.Must(t, r.signIn())
		r.expectValidToken()
	})
}

func TestSigningOutErasesAndRevokesTheTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		labtest.Must(t, r.SignOut(t.Context()))
		labtest.Equal(t, "the token", r.Token(), "")
		labtest.Equal(t, "calls of Changed", r.changes.Load(), 2)
		labtest.Equal(t, "a token is stored", exists(r.refreshFile()) || exists(r.accessFile()), false)
		labtest.Equal(t, "sessions at the server", r.server.Sessions(), 0)
		r.expectHealth(health.Fault, "not_signed_in")

		r.wire.take()
		labtest.Pass(2 * life)
		labtest.Equal(t, "later requests", len(r.wire.take()), 0)
	})
}

func TestSigningOutDoesNotNeedTheServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		r.server.Change(func(c *idms.Config) { c.Down = true })
		labtest.Must(t, r.SignOut(t.Context()))
		r.restart()
		labtest.Equal(t, "signed in", r.Status().SignedIn, false)
	})
}
