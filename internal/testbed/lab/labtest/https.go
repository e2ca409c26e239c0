package labtest

import (
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"

	"mcpttgw/internal/testbed/lab"
)

// ServeHTTPS serves port 443 of a host until the test is over.
func (l *Lab) ServeHTTPS(host *lab.Host, certificate Certificate, handler http.Handler) {
	l.t.Helper()
	var listener net.Listener
	Must(l.t, host.Do(func() (err error) {
		listener, err = tls.Listen("tcp4", ":443", certificate.Config())
		return err
	}))
	server := &http.Server{Handler: handler, ReadHeaderTimeout: Patience, ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug)}
	go func() { _ = server.Serve(listener) }()
	l.t.Cleanup(func() { _ = server.Close() })
}
