package signin_test

import (
	"os"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/idms"
)

func TestARestartHasTheAccessTokenAtOnceAndRenewsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		r.restart()
		r.expectValidToken()
		labtest.Equal(t, "requests before there is an uplink", len(r.wire.take()), 0)
		r.connect()
		labtest.Equal(t, "renewals", r.Status().Renewals, 1)
	})
}

func TestAfterAPowerCutTheRefreshTokenGetsAnotherAccessToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		labtest.Must(t, os.Remove(r.accessFile()))
		r.restart()
		r.expectHealth(health.Waiting, "waiting")
		r.connect()
		r.expectValidToken()
	})
}

func TestFlashIsWrittenOnlyForANewRefreshToken(t *testing.T) {
	each(t, map[string]bool{"lasting refresh token": false, "rotated refresh token": true}, func(t *testing.T, rotate bool) {
		t.Helper()
		r := signedIn(t)
		r.server.Change(func(c *idms.Config) { c.Rotate = rotate })
		before, err := os.Stat(r.refreshFile())
		labtest.Must(t, err)
		labtest.Pass(renewal)
		after, err := os.Stat(r.refreshFile())
		labtest.Must(t, err)
		labtest.Equal(t, "renewals", r.Status().Renewals, 1)
		labtest.Equal(t, "the file was replaced", !os.SameFile(before, after), rotate)

		stored, err := os.ReadFile(r.refreshFile())
		labtest.Must(t, err)
		labtest.Equal(t, "the access token is on flash", strings.Contains(string(stored), r.Token().Reveal()), false)
	})
}

func TestOnlyTheDaemonsUserCanReadTheTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		for _, path := range []string{r.refreshFile(), r.accessFile()} {
			info, err := os.Stat(path)
			labtest.Must(t, err)
			labtest.Equal(t, "the mode of "+info.Name(), info.Mode().Perm(), 0o600)
		}
	})
}

func TestTokensGoToNoOtherServerAndAreKeptForTheirOwn(t *testing.T) {
	each(t, map[string]string{
		"issuer":   `signin.issuer = "https://other.example.org"`,
		"client":   `signin.client_id = "other"`,
		"endpoint": `signin = { authorisation_endpoint = "` + issuer + `/authorize", token_endpoint = "https://other.example.org/token" }`,
	}, func(t *testing.T, override string) {
		t.Helper()
		r := signedIn(t)
		r.reload(override)
		labtest.Pass(2 * life)
		labtest.Equal(t, "the token", r.Token(), "")
		labtest.Equal(t, "requests", len(r.wire.take()), 0)

		r.reload()
		r.expectValidToken()
	})
}

func TestAnAccessTokenDoesNotOutlastAFactoryReset(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		labtest.Must(t, os.Remove(r.refreshFile()))
		r.restart()
		labtest.Equal(t, "the token", r.Token(), "")
		labtest.Equal(t, "the access token is stored", exists(r.accessFile()), false)
	})
}

func TestADamagedFileAsksForANewSignIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		labtest.Must(t, os.WriteFile(r.refreshFile(), []byte("{"), 0o600))
		r.restart()
		r.connect()
		r.expectHealth(health.Fault, "sign_in_again")
		labtest.Must(t, r.signIn())
		r.expectHealth(health.OK, "ok")
	})
}

func TestASignInThatCannotBeStoredServesAndIsStoredAtTheNextRenewal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		labtest.Must(t, os.Remove(r.cfg.StateDir))
		labtest.Must(t, os.WriteFile(r.cfg.StateDir, nil, 0o600)) // not even root can write below a file
		labtest.Must(t, r.signIn())
		r.expectValidToken()
		r.expectHealth(health.Warning, "sign_in_not_saved")

		labtest.Must(t, os.Remove(r.cfg.StateDir))
		labtest.Must(t, os.Mkdir(r.cfg.StateDir, 0o700))
		labtest.Pass(renewal)
		r.expectHealth(health.OK, "ok")
		labtest.Equal(t, "the refresh token is stored", exists(r.refreshFile()), true)
	})
}
