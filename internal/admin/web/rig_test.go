package web

import (
	"context"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"mcpttgw/internal/admin/settings"
	"mcpttgw/internal/config"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/events"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/testbed/lab/labtest"
)

const (
	pageAddress  = "192.168.77.1:8080"
	pagePassword = "correct horse"
	bearerToken  = "a-token-for-monitoring"
)

// A fakeDaemon notes the commands that it takes.
type fakeDaemon struct {
	cfg *config.Config

	mu       sync.Mutex
	report   status.Report
	err      error // of Do and WriteBundle
	commands []string
	sources  []string
}

func (d *fakeDaemon) Config() *config.Config { return d.cfg }
func (d *fakeDaemon) Modem() *status.Modem   { return d.Status().Modem }

func (d *fakeDaemon) LAN() netwatch.Link {
	return netwatch.Link{Name: "lan0", Index: 1, Prefixes: []netip.Prefix{netip.MustParsePrefix("192.168.77.1/24")}}
}

func (d *fakeDaemon) Status() status.Report {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.report
}

func (d *fakeDaemon) Do(source string, request command.Request) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.err == nil {
		d.commands = append(d.commands, strings.Join(append([]string{request.Name}, request.Args...), " "))
		d.sources = append(d.sources, source)
	}
	return d.err
}

func (d *fakeDaemon) WriteBundle(_ context.Context, w io.Writer) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	_, _ = io.WriteString(w, "the bundle")
	return d.err
}

func (d *fakeDaemon) set(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

// taken returns the commands since it was last called, separated by commas.
func (d *fakeDaemon) taken() (commands string) {
	d.set(func() { commands, d.commands = strings.Join(d.commands, ", "), nil })
	return commands
}

// A rig is the page's server, with real settings and a password. It has no Updater.
type rig struct {
	*server

	t       *testing.T
	daemon  *fakeDaemon
	handler http.Handler
}

func newRig(t *testing.T, overrides ...string) *rig {
	t.Helper()
	dir := t.TempDir()
	// If the guard let a reboot through, it must not reach the machine's D-Bus.
	t.Setenv("DBUS_SYSTEM_BUS_ADDRESS", "unix:path="+filepath.Join(dir, "no-bus"))
	base := fmt.Sprintf(`web = { listen = %q, token = %q }`, pageAddress, bearerToken)
	r := &rig{t: t, daemon: &fakeDaemon{cfg: labtest.LoadConfig(t, dir, append([]string{base}, overrides...)...)}}
	ring := events.New()
	log := slog.New(ring.Handler(slog.DiscardHandler))
	store := settings.New(settings.Options{Path: filepath.Join(dir, "mcpttgw.toml"), Log: log, Apply: func() {}})
	t.Cleanup(store.Close)
	r.boot(Options{
		Daemon: r.daemon, Log: log, Health: health.New(log), Settings: store, Events: ring, Trace: trace.New(),
		Commands: command.List{{Name: "call select", Args: "GROUP"}, {Name: "ptt press"}},
	})
	r.plantPassword(pagePassword)
	return r
}

// boot starts the server, as at a start of the daemon.
func (r *rig) boot(opt Options) {
	r.server = newServer(opt, r.daemon.cfg)
	r.handler = r.guard(r.routes())
}

func (r *rig) passwordFile() string { return filepath.Join(r.daemon.cfg.StateDir, "password.json") }

// plantPassword stores a hash of one round, so that a login takes no time.
func (r *rig) plantPassword(password string) {
	r.t.Helper()
	salt := rand.Text()
	key, err := pbkdf2.Key(sha256.New, password, []byte(salt), 1, sha256.Size)
	labtest.Must(r.t, err)
	stored := fmt.Appendf(nil, `{"version": 1, "data": {"pbkdf2_sha256_iterations": 1, "salt": %q, "key": %q}}`,
		salt, base64.StdEncoding.EncodeToString(key))
	labtest.Must(r.t, os.WriteFile(r.passwordFile(), stored, 0o600))
}

// A browser keeps its cookie and its CSRF token, as the page does.
type browser struct {
	rig    *rig
	peer   string
	origin string // the scheme and host that it knows the page by
	header http.Header
}

// visit returns a browser that is not logged in, at 192.168.77.host.
func (r *rig) visit(host int) *browser {
	b := &browser{rig: r, peer: fmt.Sprintf("192.168.77.%d:50000", host), origin: "http://" + pageAddress, header: http.Header{csrfHeader: {"none"}}}
	if r.secure {
		b.origin = "https://" + pageAddress
	}
	return b
}

func (r *rig) loggedIn() *browser {
	r.t.Helper()
	b := r.visit(10)
	b.logIn(200, pagePassword)
	return b
}

// request makes a request for a route such as "GET /healthz".
func (b *browser) request(route, body string) *http.Request {
	method, path, _ := strings.Cut(route, " ")
	req := httptest.NewRequestWithContext(b.rig.t.Context(), method, b.origin+path, strings.NewReader(body))
	req.RemoteAddr, req.Header = b.peer, b.header.Clone()
	return req
}

// send ends the test unless the response has the given status.
func (b *browser) send(want int, req *http.Request) *httptest.ResponseRecorder {
	b.rig.t.Helper()
	response := httptest.NewRecorder()
	b.rig.handler.ServeHTTP(response, req)
	if response.Code != want {
		b.rig.t.Fatalf("%s %s gets %d, want %d: %.300s", req.Method, req.URL, response.Code, want, response.Body)
	}
	if cookie, err := http.ParseSetCookie(response.Header().Get("Set-Cookie")); err == nil {
		b.header.Set("Cookie", cookie.Name+"="+cookie.Value)
		b.header.Set(csrfHeader, decodeBody[session](b.rig.t, response).CSRF)
	}
	return response
}

func (b *browser) ask(want int, route, body string) *httptest.ResponseRecorder {
	b.rig.t.Helper()
	return b.send(want, b.request(route, body))
}

func (b *browser) logIn(want int, password string) *httptest.ResponseRecorder {
	b.rig.t.Helper()
	return b.ask(want, "POST /api/v1/login", fmt.Sprintf(`{"password": %q}`, password))
}

func (b *browser) session() session {
	b.rig.t.Helper()
	return decodeBody[session](b.rig.t, b.ask(200, "GET /api/v1/session", ""))
}

func decodeBody[T any](t *testing.T, response *httptest.ResponseRecorder) (value T) {
	t.Helper()
	labtest.Must(t, json.Unmarshal(response.Body.Bytes(), &value))
	return value
}

func contains(t *testing.T, response *httptest.ResponseRecorder, want string) {
	t.Helper()
	if !strings.Contains(response.Body.String(), want) {
		t.Errorf("the answer lacks %q: %.300s", want, response.Body)
	}
}
