package web

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"mcpttgw/internal/admin/password"
	"mcpttgw/internal/admin/settings"
	"mcpttgw/internal/admin/update"
	"mcpttgw/internal/config"
	"mcpttgw/internal/core/signin"
	"mcpttgw/internal/report/events"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/testbed/golden"
)

// These are the secrets of the stored samples.
const (
	releasedPassword = "a made-up password"
	releasedCookie   = "JFJ4IOT7RXJ76XCUJCLVNWCD4D"
)

// A releasedDaemon has the sample configuration and a full status.
type releasedDaemon struct {
	Daemon

	cfg *config.Config
}

func (d releasedDaemon) Config() *config.Config                     { return d.cfg }
func (releasedDaemon) Status() status.Report                        { return golden.Filled[status.Report]() }
func (releasedDaemon) WriteBundle(context.Context, io.Writer) error { return nil }

// A releasedPage is the page in memory, on copies of the stored samples.
type releasedPage struct {
	*server

	t *testing.T
}

func newReleasedPage(t *testing.T) releasedPage {
	t.Helper()
	t.Setenv("DBUS_SYSTEM_BUS_ADDRESS", "unix:path="+filepath.Join(t.TempDir(), "none")) // keeps RAUC and reboots out of reach
	path := filepath.Join(golden.Copy(t, "config"), "inline.toml")
	cfg, err := config.Load(path)
	golden.Must(t, err)
	cfg.StateDir, cfg.RunDir = golden.Copy(t, "stored/state"), golden.Copy(t, "stored/run")

	ring := events.New()
	log := slog.New(ring.Handler(slog.DiscardHandler))
	model := health.New(log)
	s := &server{
		Options: Options{
			Daemon: releasedDaemon{cfg: cfg}, Log: log, Health: model, Events: ring, Trace: trace.New(), Updater: update.New(log),
			Settings: settings.New(settings.Options{Path: path, Log: log, Apply: func() {}}),
			SignIn:   signin.New(signin.Options{Config: cfg, Log: log, Health: model, Changed: func() {}}),
		},
		password: password.Keeper{StateDir: cfg.StateDir, RunDir: cfg.RunDir}, logins: loadLogins(cfg.RunDir),
	}
	t.Cleanup(s.Updater.Close)
	t.Cleanup(s.Settings.Close)
	return releasedPage{s, t}
}

var (
	asAnyone = http.Header{"X-Csrf-Token": {"none"}}
	asBearer = http.Header{"X-Csrf-Token": {"none"}, "Authorization": {"Bearer made-up bearer token"}}
	asLogin  = http.Header{"X-Csrf-Token": {csrfToken(releasedCookie)}, "Cookie": {"mcpttgw=" + releasedCookie}}
)

// ask also returns the pattern that served the request. The request's context has
// ended, so that a stream of events stops after the first.
func (p releasedPage) ask(as http.Header, route, body string) (answer *httptest.ResponseRecorder, pattern string) {
	ctx, cancel := context.WithCancel(p.t.Context())
	cancel()
	method, path, _ := strings.Cut(route, " ")
	r := httptest.NewRequestWithContext(ctx, method, "http://192.168.77.1:8080"+path, strings.NewReader(body))
	r.Header, answer = as, httptest.NewRecorder()
	p.guard(p.routes()).ServeHTTP(answer, r)
	return answer, r.Pattern
}

func TestReleasedRoutes(t *testing.T) {
	p := newReleasedPage(t)
	var lines []string
	for _, route := range golden.Routes(t, ".") {
		who := "a login"
		if answer, pattern := p.ask(asAnyone, route, ""); pattern != route {
			continue
		} else if answer.Code != http.StatusUnauthorized {
			who = "anyone"
		} else if answer, _ := p.ask(asBearer, route, ""); answer.Code != http.StatusUnauthorized {
			who = "a login or the bearer token"
		}
		lines = append(lines, route+" is for "+who)
	}
	golden.Set(t, "routes.txt", lines)
}

func TestReleasedRequestFields(t *testing.T) {
	p := newReleasedPage(t)
	var lines []string
	for route, body := range map[string]string{
		"POST /api/v1/setup":         `{"code": "c", "password": "p"}`,
		"POST /api/v1/login":         `{"password": "p"}`,
		"POST /api/v1/password":      `{"old": "o", "new": "n"}`,
		"POST /api/v1/order":         `{"verb": "call select", "args": ["fire"]}`,
		"POST /api/v1/talk":          `{"press": 1, "held": true}`,
		"PUT /api/v1/settings":       `{"values": {}}`,
		"POST /api/v1/clients":       `{"name": "n", "address": "a", "mac": "m", "identities": ["i"]}`,
		"POST /api/v1/signin/finish": `{"query": "q"}`,
		"POST /api/v1/factory-reset": `{"password": "p"}`,
	} {
		// A route names the first field that it cannot take, and then does nothing.
		answer, _ := p.ask(asLogin, route, strings.TrimSuffix(body, "}")+`, "no_such_field": 0}`)
		if strings.Contains(answer.Body.String(), "no_such_field") {
			lines = append(lines, golden.Fields(t, route, []byte(body))...)
		} else {
			t.Logf("%s answers %s with %s", route, body, answer.Body)
		}
	}
	golden.Set(t, "requests.txt", lines)
}

func TestReleasedAnswerFields(t *testing.T) {
	p := newReleasedPage(t)
	p.Log.Info("An event.", "part", "web")
	p.signal.list = []sample{golden.Filled[sample]()}
	invite := sipmsg.NewRequest("INVITE", "sip:fire@mcx.example.org")
	invite.Set("Call-ID", "one")
	invite.Set("CSeq", "1 INVITE")
	p.Trace.Tap(trace.Core).Sent(invite, invite.Bytes())

	var lines []string
	for _, request := range [][2]string{
		{"GET /api/v1/session"},
		{"GET /api/v1/signal"},
		{"GET /api/v1/events"},
		{"GET /api/v1/traces"},
		{"GET /api/v1/trace?call_id=one"},
		{"GET /api/v1/trace?call_id=none"},
		{"GET /api/v1/settings"},
		{"PUT /api/v1/settings?check", `{"values": {"routing.mode": "nat"}}`},
		{"PUT /api/v1/settings?check", `{"values": {"lan.port": 0}}`},
		{"POST /api/v1/clients", `{"name": "bob", "address": "192.168.77.11", "identities": ["sip:bob@mcx.example.org"]}`},
		{"DELETE /api/v1/clients/bob"},
		{"POST /api/v1/signin"},
		{"GET /api/v1/update"},
		{"POST /api/v1/restore", string(golden.Read(t, golden.Path(t, "stored/backup.json")))},
		{"POST /api/v1/settings/confirm"},
		{"POST /api/v1/logout"},
	} {
		answer, _ := p.ask(asLogin, request[0], request[1])
		lines = append(lines, golden.Fields(t, request[0]+" "+strconv.Itoa(answer.Code), answer.Body.Bytes())...)
	}
	golden.Set(t, "answers.txt", lines)
}

// The fields of the status are in a golden file of their own.
func TestReleasedRoutesGiveTheWholeStatus(t *testing.T) {
	p := newReleasedPage(t)
	full, err := json.Marshal(p.Daemon.Status())
	golden.Must(t, err)
	for route, want := range map[string]string{"GET /api/v1/status": string(full), "GET /api/v1/live": "data: " + string(full)} {
		if answer, _ := p.ask(asLogin, route, ""); !strings.Contains("\n"+answer.Body.String(), "\n"+want+"\n") {
			t.Errorf("that %s gives the status is a promise to users, but it gives %.200s", route, answer.Body)
		}
	}
}

func TestReleasedPasswordAndLoginAreTaken(t *testing.T) {
	p := newReleasedPage(t)
	for _, request := range []struct {
		as          http.Header
		route, body string
	}{
		{asLogin, "GET /api/v1/session", ""},
		{asAnyone, "POST /api/v1/login", `{"password": "` + releasedPassword + `"}`},
	} {
		if answer, _ := p.ask(request.as, request.route, request.body); !strings.Contains(answer.Body.String(), `"logged_in":true`) {
			t.Errorf("password.json and logins.json are promises to users, but %s gives %s", request.route, answer.Body)
		}
	}
}

func TestReleasedCertificateIsServed(t *testing.T) {
	p := newReleasedPage(t)
	cfg := p.Daemon.Config()
	served, err := loadCertificate(cfg, p.Log)
	golden.Must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(served.PrivateKey)
	golden.Must(t, err)
	var sample struct {
		Data struct{ Certificate, Key []byte }
	}
	golden.Must(t, json.Unmarshal(golden.Read(t, golden.Path(t, "stored/state/web-certificate.json")), &sample))
	if !bytes.Equal(served.Certificate[0], sample.Data.Certificate) || !bytes.Equal(key, sample.Data.Key) {
		t.Error("web-certificate.json is a promise to users, but the page has another certificate or key")
	}
}
