package web

import (
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
)

// The routes of docs/api.md that are not open to everybody.
var (
	monitoringRoutes = []string{"GET /api/v1/status", "GET /metrics"}
	loginRoutes      = []string{
		"POST /api/v1/logout", "POST /api/v1/password",
		"GET /api/v1/live", "GET /api/v1/signal", "GET /api/v1/events", "GET /api/v1/traces", "GET /api/v1/trace",
		"POST /api/v1/order", "POST /api/v1/talk",
		"GET /api/v1/settings", "PUT /api/v1/settings", "POST /api/v1/settings/confirm", "POST /api/v1/settings/undo",
		"POST /api/v1/clients", "DELETE /api/v1/clients/alice",
		"POST /api/v1/signin", "POST /api/v1/signin/finish", "DELETE /api/v1/signin",
		"GET /api/v1/backup", "POST /api/v1/restore", "POST /api/v1/factory-reset", "GET /api/v1/support-bundle",
		"GET /api/v1/update", "POST /api/v1/update", "POST /api/v1/reboot",
	}
)

func TestWithNoLoginOnlyThePageAndTheSessionAreServed(t *testing.T) {
	b := newRig(t).visit(10)
	contains(t, b.ask(200, "GET /", ""), "<html")
	b.ask(200, "GET /main.js", "")
	labtest.Equal(t, "the session", b.session(), session{PasswordSet: true, CSRF: "none"})
	for _, cookie := range []string{"", cookieName + "=", cookieName + "=made-up"} {
		b.header.Set("Cookie", cookie)
		for _, route := range slices.Concat(monitoringRoutes, loginRoutes) {
			b.ask(401, route, "{}")
		}
	}
}

func TestTheBearerTokenOpensOnlyTheStatusAndTheMetrics(t *testing.T) {
	b := newRig(t).visit(10)
	b.header.Set("Authorization", "Bearer "+bearerToken)
	for _, route := range monitoringRoutes {
		b.ask(200, route, "")
	}
	for _, route := range loginRoutes {
		b.ask(401, route, "{}")
	}
}

func TestAWrongBearerTokenIsChallenged(t *testing.T) {
	b := newRig(t).visit(10)
	for _, wrong := range []string{"Bearer " + bearerToken + "x", "Basic " + bearerToken, "Bearer " + pagePassword, "Bearer "} {
		b.header.Set("Authorization", wrong)
		labtest.Equal(t, "the challenge", b.ask(401, "GET /metrics", "").Header().Get("WWW-Authenticate"), `Bearer realm="mcpttgw"`)
	}
}

func TestWithNoBearerTokenSetAnEmptyOneOpensNothing(t *testing.T) {
	b := newRig(t, `web.token = ""`).visit(10)
	b.header.Set("Authorization", "Bearer ")
	b.ask(401, "GET /api/v1/status", "")
}

func TestEveryChangeNeedsTheCSRFTokenOfItsOwnLogin(t *testing.T) {
	r := newRig(t)
	b, other := r.loggedIn(), r.loggedIn()
	for _, token := range []string{"", "none", other.header.Get(csrfHeader)} {
		b.header.Set(csrfHeader, token)
		for _, route := range loginRoutes {
			if !strings.HasPrefix(route, "GET ") {
				contains(t, b.ask(403, route, "{}"), "does not come from the gateway's own page")
			}
		}
		b.ask(200, "GET /api/v1/settings", "")
	}
}

func TestAFormOnAnotherSiteCannotLogIn(t *testing.T) {
	b := newRig(t).visit(10)
	b.header.Del(csrfHeader) // a form can set no header
	b.logIn(403, pagePassword)
}

func TestAChangeFromAnotherOriginIsRefused(t *testing.T) {
	r := newRig(t)
	b := r.loggedIn()
	for _, c := range []struct {
		header, value string
		want          int
	}{
		{"Origin", "http://other.example.org", 403},
		{"Origin", "http://192.168.77.1:9090", 403},
		{"Sec-Fetch-Site", "cross-site", 403},
		{"Sec-Fetch-Site", "same-site", 403},
		{"Origin", b.origin, 200},
		{"Sec-Fetch-Site", "same-origin", 200},
	} {
		req := b.request("POST /api/v1/order", `{"verb": "call select", "args": ["fire"]}`)
		req.Header.Set(c.header, c.value)
		b.send(c.want, req)
		labtest.Equal(t, "the command is taken with "+c.value, r.daemon.taken() != "", c.want == 200)
	}
}

func TestThePageAnswersOnlyToItsOwnNames(t *testing.T) {
	b := newRig(t, `web.hosts = ["engine1.example.org"]`).visit(10)
	hosts := map[string]int{
		"192.168.77.1": 200, "[fd00::1]:8080": 200, "localhost:8080": 200, "Engine1.example.org.:8080": 200,
		"other.example.org": 403, "192.168.77.1.example.org": 403, "a.engine1.example.org": 403, "": 403,
	}
	if machine, err := os.Hostname(); err == nil {
		hosts[machine], hosts[machine+".local"] = 200, 200
	}
	for host, want := range hosts {
		t.Logf("Host: %s", host)
		req := b.request("GET /api/v1/session", "")
		req.Host = host
		b.send(want, req)
	}
}

func TestNoAnswerMayBeFramedOrCached(t *testing.T) {
	b := newRig(t).visit(10)
	for route, status := range map[string]int{"GET /": 200, "GET /api/v1/session": 200, "GET /api/v1/backup": 401} {
		header := b.ask(status, route, "").Header()
		labtest.Equal(t, route+": Cache-Control", header.Get("Cache-Control"), "no-store")
		policy := header.Get("Content-Security-Policy")
		if !strings.Contains(policy, "frame-ancestors 'none'") || !strings.Contains(policy, "script-src 'self';") {
			t.Errorf("%s has the policy %q", route, policy)
		}
	}
}

func TestWithTLSPlainHTTPIsRedirectedExceptForHealthz(t *testing.T) {
	b := newRig(t, `web.tls = true`).visit(10)
	b.ask(200, "GET /api/v1/session", "")
	b.origin = "http://" + pageAddress
	labtest.Equal(t, "the target", b.logIn(http.StatusSeeOther, pagePassword).Header().Get("Location"), "https://"+pageAddress+"/")
	b.ask(503, "GET /healthz", "")
}
