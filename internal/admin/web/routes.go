package web

import (
	"bytes"
	"embed"
	"encoding/json"
	"io"
	"io/fs"
	"net/http"
	"strconv"

	"mcpttgw/internal/admin/metrics"
	"mcpttgw/internal/admin/settings"
	"mcpttgw/internal/report/health"
)

//go:embed assets
var assets embed.FS

// routes are a promise to scripts. docs/api.md describes them.
func (s *server) routes() http.Handler {
	mux := http.NewServeMux()
	page, _ := fs.Sub(assets, "assets") // cannot fail for a name that is embedded
	mux.Handle("GET /", http.FileServerFS(page))
	mux.HandleFunc("GET /healthz", s.getHealthz)
	mux.Handle("GET /api/v1/session", handler(s.getSession))
	mux.Handle("POST /api/v1/setup", withBody(s.postSetup))
	mux.Handle("POST /api/v1/login", withBody(s.postLogin))

	prometheus := metrics.Handler(s.Daemon.Status)
	mux.Handle("GET /api/v1/status", s.requireLoginOrToken(get(s.Daemon.Status)))
	mux.Handle("GET /metrics", s.requireLoginOrToken(func(w http.ResponseWriter, r *http.Request) error {
		prometheus.ServeHTTP(w, r)
		return nil
	}))

	for pattern, h := range map[string]handler{
		"POST /api/v1/logout":           s.postLogout,
		"POST /api/v1/password":         withBody(s.postPassword),
		"GET /api/v1/live":              s.getLive,
		"GET /api/v1/signal":            get(s.signal.samples),
		"GET /api/v1/events":            get(s.Events.Recent),
		"GET /api/v1/traces":            get(s.Trace.Calls),
		"GET /api/v1/trace":             s.getTrace,
		"POST /api/v1/order":            withBody(s.postCommand),
		"POST /api/v1/talk":             withBody(s.postTalk),
		"GET /api/v1/settings":          s.getSettings,
		"PUT /api/v1/settings":          withBody(s.putSettings),
		"POST /api/v1/settings/confirm": s.postConfirm,
		"POST /api/v1/settings/undo":    s.postUndo,
		"POST /api/v1/clients":          withBody(s.postClient),
		"DELETE /api/v1/clients/{name}": s.deleteClient,
		"POST /api/v1/signin":           s.postSignIn,
		"POST /api/v1/signin/finish":    withBody(s.postSignInFinish),
		"DELETE /api/v1/signin":         s.deleteSignIn,
		"GET /api/v1/backup":            s.getBackup,
		"POST /api/v1/restore":          s.postRestore,
		"POST /api/v1/factory-reset":    withBody(s.postFactoryReset),
		"GET /api/v1/support-bundle":    s.getBundle,
		"GET /api/v1/update":            s.getUpdate,
		"POST /api/v1/update":           s.postUpdate,
		"POST /api/v1/reboot":           s.postReboot,
	} {
		mux.Handle(pattern, s.requireLogin(h))
	}
	return mux
}

func (s *server) getHealthz(w http.ResponseWriter, _ *http.Request) {
	status := http.StatusOK
	if !health.InService(s.Health.States()) {
		status = http.StatusServiceUnavailable
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, http.StatusText(status)+"\n")
}

func (s *server) getTrace(w http.ResponseWriter, r *http.Request) error {
	steps, found := s.Trace.Ladder(r.URL.Query().Get("call_id"))
	if !found {
		return refusal{http.StatusNotFound, "That call's messages are no longer kept."}
	}
	return send(w, steps)
}

func (s *server) getSettings(w http.ResponseWriter, _ *http.Request) error {
	view, err := s.Settings.View()
	if err != nil {
		return err
	}
	return send(w, view)
}

type change struct {
	Values map[string]json.RawMessage `json:"values"`
}

func (s *server) putSettings(w http.ResponseWriter, r *http.Request, c change) error {
	outcome, err := s.Settings.Change(c.Values, r.URL.Query().Has("check"))
	if err != nil {
		return err
	}
	return send(w, outcome)
}

func (s *server) postConfirm(w http.ResponseWriter, _ *http.Request) error {
	return done(w, s.Settings.Confirm())
}

func (s *server) postUndo(w http.ResponseWriter, _ *http.Request) error {
	return done(w, s.Settings.Undo())
}

func (s *server) postClient(w http.ResponseWriter, _ *http.Request, c settings.Client) error {
	return done(w, s.Settings.Admit(c))
}

func (s *server) deleteClient(w http.ResponseWriter, r *http.Request) error {
	return done(w, s.Settings.Remove(r.PathValue("name")))
}

func (s *server) getBackup(w http.ResponseWriter, r *http.Request) error {
	s.Log.Info("A backup is taken.", "by", peerOf(r.RemoteAddr))
	return download(w, "mcpttgw-backup.json", "application/json", s.Settings.Backup)
}

func (s *server) getBundle(w http.ResponseWriter, r *http.Request) error {
	return download(w, "mcpttgw-support.tar.gz", "application/gzip", func(out io.Writer) error {
		return s.Daemon.WriteBundle(r.Context(), out)
	})
}

// download makes the whole file first, so that a failure is never saved as one.
func download(w http.ResponseWriter, name, mediaType string, write func(io.Writer) error) error {
	var file bytes.Buffer
	if err := write(&file); err != nil {
		return err
	}
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Content-Disposition", `attachment; filename="`+name+`"`)
	w.Header().Set("Content-Length", strconv.Itoa(file.Len()))
	_, _ = file.WriteTo(w)
	return nil
}

func (s *server) postRestore(w http.ResponseWriter, r *http.Request) error {
	outcome, err := s.Settings.Restore(r.Body)
	if err != nil {
		return err
	}
	return send(w, outcome)
}

func (s *server) postFactoryReset(w http.ResponseWriter, r *http.Request, given credentials) error {
	if err := s.confirmPassword(r, given.Password); err != nil {
		return err
	}
	if err := s.Settings.FactoryReset(); err != nil {
		return err
	}
	return done(w, s.password.Clear())
}
