package signin_test

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/core/signin"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/idms"
)

const (
	issuer  = "https://idms.example.org"
	page    = "https://192.168.77.1:8080/"
	owner   = "the installer's login"
	life    = 20 * time.Minute // of an access token
	renewal = life * 3 / 4

	baseSettings = `
identity.access_token = ""
web.listen = "192.168.77.1:8080"
signin = { issuer = "` + issuer + `", client_id = "gateway" }`
)

var uplink = netwatch.Link{Name: "wan0", Index: 2, Prefixes: []netip.Prefix{netip.MustParsePrefix("198.51.100.2/24")}}

// A wire is an HTTP transport that gives each request to a handler, in memory.
type wire struct {
	mu       sync.Mutex
	handler  http.Handler
	err      error         // if set, every request fails with it
	delay    time.Duration // of each response
	requests []request
}

type request struct {
	url  string
	time time.Time
}

func (w *wire) RoundTrip(req *http.Request) (*http.Response, error) {
	w.mu.Lock()
	w.requests = append(w.requests, request{req.URL.String(), time.Now()})
	handler, err, delay := w.handler, w.err, w.delay
	w.mu.Unlock()
	if err != nil {
		return nil, err
	}
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, req.Clone(req.Context()))
	select {
	case <-time.After(delay):
		return response.Result(), nil
	case <-req.Context().Done():
		return nil, req.Context().Err()
	}
}

func (w *wire) set(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
}

// take returns the requests since it was last called.
func (w *wire) take() (requests []request) {
	w.set(func() { requests, w.requests = w.requests, nil })
	return requests
}

// A rig is a running Keeper and its identity server.
type rig struct {
	*signin.Keeper

	t       *testing.T
	dir     string
	cfg     *config.Config
	server  *idms.Server
	wire    wire
	health  *health.Model
	changes atomic.Int32 // calls of Changed
	stop    func()
}

// start returns a rig that has an uplink and no fixed token, and is not signed in.
func start(t *testing.T, overrides ...string) *rig {
	t.Helper()
	r := &rig{t: t, dir: t.TempDir(), server: idms.New(idms.Config{
		Issuer: issuer, ClientID: "gateway", RedirectURI: page, User: "engine1", Password: "secret", MCPTTID: labtest.MCPTTID, Life: life,
	})}
	r.wire.handler = r.server
	r.load(overrides...)
	r.boot()
	r.connect()
	return r
}

func signedIn(t *testing.T) *rig {
	t.Helper()
	r := start(t)
	labtest.Must(t, r.signIn())
	r.wire.take()
	return r
}

func (r *rig) load(overrides ...string) {
	r.t.Helper()
	r.cfg = labtest.LoadConfig(r.t, r.dir, append([]string{baseSettings}, overrides...)...)
}

// boot starts a Keeper on the rig's files. It has no uplink yet.
func (r *rig) boot() {
	log := slog.New(slog.DiscardHandler)
	r.health = health.New(log)
	r.health.Report(health.Uplink.Working("The uplink is up."))
	keeper := signin.New(signin.Options{Config: r.cfg, Log: log, Health: r.health, Transport: &r.wire, Changed: func() { r.changes.Add(1) }})
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() { keeper.Run(ctx) })
	r.Keeper, r.stop = keeper, func() { cancel(); running.Wait() }
	r.t.Cleanup(r.stop)
	synctest.Wait()
}

func (r *rig) restart() {
	r.stop()
	r.boot()
}

func (r *rig) connect() {
	r.Apply(r.cfg, uplink, nil)
	synctest.Wait()
}

func (r *rig) reload(overrides ...string) {
	r.t.Helper()
	r.load(overrides...)
	r.connect()
}

// intercept has a handler answer for one path, in place of the identity server.
func (r *rig) intercept(path string, handler http.Handler) {
	mux := http.NewServeMux()
	mux.Handle("/", r.server)
	mux.Handle(path, handler)
	r.wire.set(func() { r.wire.handler = mux })
}

func answerJSON(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_, _ = w.Write([]byte(body))
	}
}

// browse begins a sign-in, gives a password at the identity server, and returns
// the query that the browser comes back with.
func (r *rig) browse(password string) url.Values {
	r.t.Helper()
	address, err := r.Begin(r.t.Context(), owner, page)
	labtest.Must(r.t, err)
	form := httptest.NewRequest(http.MethodPost, address, strings.NewReader("user=engine1&password="+password))
	form.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response := httptest.NewRecorder()
	r.server.ServeHTTP(response, form)
	back, err := url.Parse(response.Header().Get("Location"))
	labtest.Must(r.t, err)
	return back.Query()
}

func (r *rig) finish(answer url.Values) error {
	defer synctest.Wait()
	return r.Finish(r.t.Context(), owner, answer)
}

func (r *rig) signIn() error {
	r.t.Helper()
	return r.finish(r.browse("secret"))
}

func (r *rig) refreshFile() string { return filepath.Join(r.cfg.StateDir, "signin.json") }
func (r *rig) accessFile() string  { return filepath.Join(r.cfg.RunDir, "access.json") }

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func (r *rig) expectValidToken() {
	r.t.Helper()
	if token := r.Token().Reveal(); !r.server.Valid(token) {
		r.t.Fatalf("the access token %q is not valid; health is %+v", token, r.state())
	}
}

// state returns the health of the sign-in, which is zero if it is left out.
func (r *rig) state() health.State {
	states := r.health.States()
	if i := slices.IndexFunc(states, func(s health.State) bool { return s.Part == health.SignIn }); i >= 0 {
		return states[i]
	}
	return health.State{}
}

func (r *rig) expectHealth(level health.Level, code string) {
	r.t.Helper()
	if got := r.state(); got.Level != level || got.Code != code {
		r.t.Errorf("health is %+v, want %s and %s", got, level, code)
	}
}

func expectError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one that says %q", err, text)
	}
}

// each runs a test for each case, on simulated time.
func each[T any](t *testing.T, cases map[string]T, test func(*testing.T, T)) {
	t.Helper()
	for name, c := range cases {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, c) }) })
	}
}
