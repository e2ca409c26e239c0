package signin_test

import (
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/idms"
)

func TestATokenIsRenewedAfterThreeQuartersOfItsLife(t *testing.T) {
	each(t, map[string]bool{"lasting refresh token": false, "rotated refresh token": true}, func(t *testing.T, rotate bool) {
		t.Helper()
		r := signedIn(t)
		r.server.Change(func(c *idms.Config) { c.Rotate = rotate })
		for renewals := range uint64(3) {
			labtest.Pass(renewal - time.Second)
			labtest.Equal(t, "renewals just before the time", r.Status().Renewals, renewals)
			labtest.Pass(time.Second)
			labtest.Equal(t, "renewals at the time", r.Status().Renewals, renewals+1)
			r.expectValidToken()
		}
		labtest.Equal(t, "calls of Changed", r.changes.Load(), 1+3)
	})
}

func TestATokenWithNoStatedLifeIsTakenToLastAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		r.server.Change(func(c *idms.Config) { c.Life = 0 })
		labtest.Pass(renewal + 45*time.Minute - time.Second)
		labtest.Equal(t, "renewals just before the time", r.Status().Renewals, 1)
		labtest.Pass(time.Second)
		labtest.Equal(t, "renewals at the time", r.Status().Renewals, 2)
	})
}

func TestAFailedRenewalIsRetriedAtPausesThatGrowToAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		token := r.Token()
		r.server.Change(func(c *idms.Config) { c.Down = true })
		labtest.Pass(renewal + time.Hour)
		r.expectHealth(health.Warning, "renewal_failed")
		labtest.Equal(t, "the expired token is still given", r.Token() == token, true)

		tries := r.wire.take()
		if len(tries) < 48 {
			t.Fatalf("there were only %d tries in an hour", len(tries))
		}
		least := time.Second
		for i, try := range tries[1:] {
			if pause := try.time.Sub(tries[i].time); pause < least || pause > least+least/4 {
				t.Errorf("pause %d is %s, want %s and up to a quarter more", i, pause, least)
			}
			least = min(2*least, time.Minute)
		}

		r.server.Change(func(c *idms.Config) { c.Down = false })
		labtest.Pass(75 * time.Second)
		r.expectValidToken()
		r.expectHealth(health.OK, "ok")
	})
}

func TestOnlyAChangeOfUplinkOrSettingsCutsThePauseShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		r.server.Change(func(c *idms.Config) { c.Down = true })
		labtest.Pass(renewal)
		r.server.Change(func(c *idms.Config) { c.Down = false })
		r.connect()
		labtest.Equal(t, "renewals on the same uplink", r.Status().Renewals, 0)

		other := uplink
		other.Index++
		r.Apply(r.cfg, other, nil)
		synctest.Wait()
		labtest.Equal(t, "renewals on another", r.Status().Renewals, 1)
	})
}

func TestRenewalWaitsForTheUplink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		r.Apply(r.cfg, netwatch.Link{}, nil)
		labtest.Pass(2 * life)
		labtest.Equal(t, "requests with no uplink", len(r.wire.take()), 0)
		r.connect()
		r.expectValidToken()
	})
}

func TestOnlyARefusalOfTheRefreshTokenEndsTheSignIn(t *testing.T) {
	each(t, map[string]http.Handler{
		"another refusal": answerJSON(400, `{"error": "invalid_client"}`),
		"a server error":  answerJSON(500, `{"error": "invalid_grant"}`),
		"no token":        answerJSON(200, `{}`),
		"a redirect":      http.RedirectHandler("https://other.example.org/elsewhere", http.StatusTemporaryRedirect),
	}, func(t *testing.T, answer http.Handler) {
		t.Helper()
		r := signedIn(t)
		r.intercept("/token", answer)
		labtest.Pass(life)
		r.expectHealth(health.Warning, "renewal_failed")
		for _, request := range r.wire.take() {
			if !strings.HasPrefix(request.url, issuer+"/") {
				t.Fatalf("a request went to %s", request.url)
			}
		}
		r.intercept("/token", r.server)
		labtest.Pass(75 * time.Second)
		r.expectValidToken()
	})
}

func TestAfterARefusedRefreshTokenTheAccessTokenServesWhileItLasts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		r.server.EndSessions()
		labtest.Pass(renewal)
		r.expectValidToken()
		r.expectHealth(health.Warning, "sign_in_again")
		labtest.Equal(t, "the refresh token is stored", exists(r.refreshFile()), false)

		r.wire.take()
		labtest.Pass(life)
		labtest.Equal(t, "later requests", len(r.wire.take()), 0)
		labtest.Equal(t, "another token is on its way", r.Refused(r.Token()), false)
		labtest.Equal(t, "the token", r.Token(), "")
		r.expectHealth(health.Fault, "sign_in_again")
	})
}

func TestHealthDoesNotRepeatATokenThatTheServerQuotes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		r.server.EndSessions()
		labtest.Pass(renewal)
		text := r.state().Text
		labtest.Equal(t, "the server's reason is shown", strings.Contains(text, "no session has"), true)
		for _, secret := range r.server.Issued() {
			if strings.Contains(text, secret) {
				t.Errorf("health shows a token: %s", text)
			}
		}
	})
}

func TestATokenThatTheMCPTTServerRefusesIsReplacedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		labtest.Pass(time.Minute)
		refused := r.Token()
		r.server.Expire()
		labtest.Equal(t, "another token is on its way", r.Refused(refused), true)
		synctest.Wait()
		r.expectValidToken()

		r.Refused(refused) // a late refusal of the old token says nothing of the new one
		labtest.Pass(time.Minute)
		labtest.Equal(t, "renewals", r.Status().Renewals, 1)
	})
}

func TestTokensThatAreAllRefusedAreReplacedLessAndLessOften(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.server.Change(func(c *idms.Config) { c.Life = 24 * time.Hour })
		labtest.Must(t, r.signIn())
		obtained, least := time.Now(), time.Second
		for i := range 13 {
			r.wire.take()
			r.Refused(r.Token())
			labtest.Pass(least + least/4)
			requests := r.wire.take()
			if len(requests) == 0 || requests[0].time.Sub(obtained) < least {
				t.Fatalf("token %d came at %s and was replaced by %v, want a pause of %s and up to a quarter more", i, obtained, requests, least)
			}
			obtained = requests[0].time
			least = min(2*least, 15*time.Minute)
		}
	})
}

func TestARenewalThatIsUnderWayAtAStopIsFinishedAndStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		r.server.Change(func(c *idms.Config) { c.Rotate = true })
		r.wire.set(func() { r.wire.delay = time.Second })
		labtest.Pass(renewal + 1500*time.Millisecond) // the server has rotated the token, and its answer is on the way
		r.restart()
		r.connect()
		labtest.Pass(2 * time.Second)
		labtest.Equal(t, "renewals since the restart", r.Status().Renewals, 1)
	})
}

func TestAServerThatHangsDelaysAStopByTwoSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		r.wire.set(func() { r.wire.delay = time.Hour })
		labtest.Pass(renewal)
		began := time.Now()
		r.stop()
		labtest.Equal(t, "the delay", time.Since(began), 2*time.Second)
	})
}

func TestAUserWhoNeedsServiceCutsThePauseShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := signedIn(t)
		r.TryNow()
		synctest.Wait()
		labtest.Equal(t, "renewals of a good token", r.Status().Renewals, 0)

		r.server.Change(func(c *idms.Config) { c.Down = true })
		labtest.Pass(renewal)
		r.server.Change(func(c *idms.Config) { c.Down = false })
		r.TryNow()
		synctest.Wait()
		labtest.Equal(t, "renewals after a failure", r.Status().Renewals, 1)
	})
}
