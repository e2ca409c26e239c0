// Package web serves the installer's page and its routes, on the LAN alone.
package web

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"mcpttgw/internal/admin/password"
	"mcpttgw/internal/admin/settings"
	"mcpttgw/internal/admin/update"
	"mcpttgw/internal/config"
	"mcpttgw/internal/core/signin"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/events"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sys/netwatch"
)

// A Daemon is the running gateway, as the page sees and controls it.
type Daemon interface {
	Config() *config.Config
	LAN() netwatch.Link
	Modem() *status.Modem // nil if there is none
	Status() status.Report
	Do(source string, request command.Request) error
	WriteBundle(context.Context, io.Writer) error
}

// Options configure Serve.
type Options struct {
	Daemon   Daemon
	Commands command.List // the commands that Daemon.Do takes
	Log      *slog.Logger
	Health   *health.Model
	Settings *settings.Store
	Events   *events.Ring
	Trace    *trace.Recorder
	Updater  *update.Updater
	SignIn   *signin.Keeper
}

type server struct {
	Options

	secure   bool
	password password.Keeper
	logins   *logins
	guesses  guesses
	feed     feed
	signal   signalHistory
	button   button
}

func newServer(opt Options, cfg *config.Config) *server {
	return &server{
		Options: opt, secure: cfg.Web.TLS, password: password.Keeper{StateDir: cfg.StateDir, RunDir: cfg.RunDir},
		logins: loadLogins(cfg.RunDir),
	}
}

// retryAfter is the wait after a failure to open the port.
const retryAfter = 2 * time.Second

// Serve serves web.listen until ctx ends. Calls do not depend on the page, so a
// failure is a warning, and it tries again.
func Serve(ctx context.Context, opt Options) {
	cfg := opt.Daemon.Config()
	if !cfg.Web.Listen.IsValid() {
		return
	}
	s := newServer(opt, cfg)
	var recorder sync.WaitGroup
	defer recorder.Wait()
	defer s.releaseButtons()
	if cfg.Uplink.Driver == config.DriverModemManager {
		recorder.Go(func() { s.signal.record(ctx, opt.Daemon.Modem) })
	}
	for {
		err := s.serve(ctx, cfg)
		if ctx.Err() != nil {
			return
		}
		opt.Health.Report(health.Web.Impaired("web_failed", "The web page cannot be served: "+err.Error()+".",
			"Stop the program that holds its port, or change web.listen. Check that state_dir and run_dir can be written."))
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryAfter):
		}
	}
}

func (s *server) serve(ctx context.Context, cfg *config.Config) error {
	if err := s.password.EnsureCode(); err != nil {
		return err
	}
	var secure *tls.Config
	scheme := "http"
	if s.secure {
		certificate, err := loadCertificate(cfg, s.Log)
		if err != nil {
			return err
		}
		secure, scheme = &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}, "https"
	}
	l, err := listen(ctx, cfg.Web.Listen, secure, s.serves)
	if err != nil {
		return err
	}
	s.Health.Report(health.Web.Working("The page is at " + scheme + "://" + cfg.Web.Listen.String() + "/."))
	if s.password.Revision() == "" {
		s.Log.Info("The page has no password yet. Run mcpttgw passwd, or give the page the set-up code that mcpttgw status shows.")
	}
	httpServer := &http.Server{
		Handler:           s.guard(s.routes()),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       time.Minute,
		WriteTimeout:      time.Minute,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    16 << 10,
		ErrorLog:          slog.NewLogLogger(s.Log.Handler(), slog.LevelDebug),
	}
	defer context.AfterFunc(ctx, func() { _ = httpServer.Close() })()
	return errors.Join(httpServer.Serve(l), httpServer.Close())
}

// serves reports whether a peer is on the LAN or on this machine. That keeps the page
// off the uplink even if web.listen and the firewall let a connection in. A peer on
// the uplink that forges a LAN address never gets the reply.
func (s *server) serves(peer netip.Addr) bool {
	lan := s.Daemon.LAN()
	return peer.IsLoopback() || lan.Contains(peer) || peer.IsLinkLocalUnicast() && peer.Zone() == lan.Name
}
