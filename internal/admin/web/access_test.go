package web

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
)

func setupBody(code, password string) string {
	return fmt.Sprintf(`{"code": %q, "password": %q}`, code, password)
}

func TestTheSetUpCodeSetsTheFirstPasswordOnce(t *testing.T) {
	r := newRig(t)
	labtest.Must(t, r.password.Clear())
	b, code := r.visit(10), r.password.Code()
	labtest.Equal(t, "a password is set", b.session().PasswordSet, false)
	b.logIn(409, "")
	b.ask(401, "POST /api/v1/setup", setupBody("", pagePassword))
	b.ask(422, "POST /api/v1/setup", setupBody(code, "7 chars"))

	b.ask(200, "POST /api/v1/setup", setupBody(strings.ToLower(code), pagePassword))
	labtest.Equal(t, "logged in", b.session().LoggedIn, true)
	labtest.Equal(t, "the code afterwards", r.password.Code(), "")
	r.visit(11).ask(409, "POST /api/v1/setup", setupBody(code, "another password"))
}

func TestADamagedPasswordFileLetsNobodyIn(t *testing.T) {
	r := newRig(t)
	b := r.loggedIn()
	labtest.Must(t, os.WriteFile(r.passwordFile(), []byte("{"), 0o600))
	labtest.Equal(t, "the session", b.session(), session{PasswordSet: true, CSRF: "none"})
	contains(t, b.logIn(409, pagePassword), "mcpttgw passwd")
	b.ask(409, "POST /api/v1/setup", setupBody("", pagePassword))
}

func TestTheCookieIsKeptFromScriptsAndOtherSites(t *testing.T) {
	for _, secure := range []bool{false, true} {
		response := newRig(t, fmt.Sprintf("web.tls = %t", secure)).visit(10).logIn(200, pagePassword)
		cookie, err := http.ParseSetCookie(response.Header().Get("Set-Cookie"))
		labtest.Must(t, err)
		if !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode || cookie.Secure != secure {
			t.Errorf("with tls = %t the cookie is %s", secure, cookie)
		}
	}
}

func TestLoggingOutEndsThatLoginAlone(t *testing.T) {
	r := newRig(t)
	b, other := r.loggedIn(), r.loggedIn()
	oldHeader := b.header.Clone()
	b.ask(200, "POST /api/v1/logout", "")
	b.header = oldHeader
	labtest.Equal(t, "the old cookie is logged in", b.session().LoggedIn, false)
	labtest.Equal(t, "the other browser is logged in", other.session().LoggedIn, true)
}

func TestChangingThePasswordLogsEveryOtherBrowserOut(t *testing.T) {
	r := newRig(t)
	b, other := r.loggedIn(), r.loggedIn()
	b.ask(403, "POST /api/v1/password", `{"old": "wrong", "new": "battery staple"}`)
	b.ask(422, "POST /api/v1/password", `{"old": "`+pagePassword+`", "new": "short"}`)
	labtest.Equal(t, "the other is logged in after refusals", other.session().LoggedIn, true)

	b.ask(200, "POST /api/v1/password", `{"old": "`+pagePassword+`", "new": "battery staple"}`)
	labtest.Equal(t, "this browser is logged in", b.session().LoggedIn, true)
	labtest.Equal(t, "the other is logged in", other.session().LoggedIn, false)
	other.logIn(200, "battery staple")
}

func TestAPasswordFromTheCommandLineTakesEffectAtOnce(t *testing.T) {
	r := newRig(t)
	b := r.loggedIn()
	r.plantPassword("battery staple")
	labtest.Equal(t, "logged in", b.session().LoggedIn, false)
	b.logIn(401, pagePassword)
	b.logIn(200, "battery staple")
}

func TestALoginEndsAfterTwelveIdleHours(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newRig(t).loggedIn()
		for range 2 {
			labtest.Pass(12 * time.Hour)
			labtest.Equal(t, "logged in after twelve hours", b.session().LoggedIn, true)
		}
		labtest.Pass(12*time.Hour + time.Second)
		labtest.Equal(t, "logged in after longer", b.session().LoggedIn, false)
	})
}

func TestALoginOutlastsARestartOfTheDaemonButIsStoredOnlyAsAHash(t *testing.T) {
	r := newRig(t)
	b := r.loggedIn()
	r.boot(r.Options)
	labtest.Equal(t, "logged in", b.session().LoggedIn, true)

	stored, err := os.ReadFile(filepath.Join(r.daemon.cfg.RunDir, "logins.json"))
	labtest.Must(t, err)
	_, token, _ := strings.Cut(b.header.Get("Cookie"), "=")
	labtest.Equal(t, "the token is stored", strings.Contains(string(stored), token), false)
}

func TestOneLoginTooManyEndsTheIdlest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		var browsers []*browser
		for range maxLogins {
			browsers = append(browsers, r.loggedIn())
			labtest.Pass(time.Second)
		}
		browsers[0].session() // the second is now the idlest
		for i, b := range append(browsers, r.loggedIn()) {
			labtest.Equal(t, fmt.Sprintf("browser %d is logged in", i), b.session().LoggedIn, i != 1)
		}
	})
}

func TestAfterFiveWrongPasswordsADeviceGetsOneTryInThirtySeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		b := r.visit(10)
		for range 5 {
			b.logIn(200, pagePassword) // the right one does not count
			b.logIn(401, "wrong")
		}
		labtest.Equal(t, "Retry-After", b.logIn(429, pagePassword).Header().Get("Retry-After"), "30")
		r.visit(11).logIn(200, pagePassword)

		labtest.Pass(29 * time.Second)
		b.logIn(429, pagePassword)
		labtest.Pass(time.Second + time.Millisecond)
		b.logIn(401, "wrong")
		b.logIn(429, pagePassword)
	})
}

func TestAfterThirtyWrongPasswordsAllDevicesGetOneTryInThreeSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for host := range 30 {
			r.visit(100+host).logIn(401, "wrong")
		}
		labtest.Pass(2900 * time.Millisecond)
		r.visit(10).logIn(429, pagePassword)
		labtest.Pass(101 * time.Millisecond)
		r.visit(11).logIn(401, "wrong")
		r.visit(12).logIn(429, pagePassword)
	})
}

func TestEveryRouteThatTakesASecretSharesTheLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		b := r.loggedIn()
		for range 2 {
			b.ask(403, "POST /api/v1/password", `{"old": "wrong", "new": "battery staple"}`)
			b.ask(403, "POST /api/v1/factory-reset", `{"password": "wrong"}`)
		}
		labtest.Must(t, r.password.Clear())
		b.ask(401, "POST /api/v1/setup", setupBody("wrong", pagePassword))
		b.ask(429, "POST /api/v1/setup", setupBody(r.password.Code(), pagePassword))
	})
}
