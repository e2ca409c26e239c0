// Package control is how the command line talks to the daemon: HTTP over a Unix socket
// in run_dir, which only the daemon's user and group can open.
package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/status"
)

const (
	socketName = "control.sock"
	timeout    = 10 * time.Second
)

// A Daemon is what the command line can ask of the daemon.
type Daemon interface {
	Status() status.Report
	// Do has the hosted client carry out a command. source says whose button it is,
	// if the command presses or releases one.
	Do(source string, request command.Request) error
	// WriteBundle writes a support bundle.
	WriteBundle(context.Context, io.Writer) error
}

// Serve answers requests until ctx ends. The caller holds the Lock.
func Serve(ctx context.Context, runDir string, d Daemon) error {
	path := filepath.Join(runDir, socketName)
	_ = os.Remove(path) // a killed daemon leaves its socket; if it stays, Listen fails
	var listener net.Listener
	err := withShortPath(runDir, func(short string) (err error) {
		listener, err = new(net.ListenConfig).Listen(ctx, "unix", short)
		return err
	})
	if err != nil {
		return fmt.Errorf("opening %s: %w", path, err)
	}
	if l, ok := listener.(*net.UnixListener); ok {
		l.SetUnlinkOnClose(false) // the short path is gone by then
	}
	defer os.Remove(path)
	if err := os.Chmod(path, 0o660); err != nil {
		return errors.Join(err, listener.Close())
	}

	mux := http.NewServeMux()
	mux.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(d.Status()) // fails only if the caller has gone
	})
	mux.HandleFunc("POST /order", func(w http.ResponseWriter, r *http.Request) {
		var request command.Request
		err := json.NewDecoder(r.Body).Decode(&request)
		if err == nil {
			err = d.Do("command", request)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
		}
	})
	mux.HandleFunc("GET /bundle", func(w http.ResponseWriter, r *http.Request) {
		if d.WriteBundle(r.Context(), w) != nil {
			panic(http.ErrAbortHandler) // so that part of a bundle is not taken for the whole
		}
	})
	server := &http.Server{Handler: mux, ReadHeaderTimeout: timeout}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serving %s: %w", path, err)
	}
	return nil
}

// withShortPath names the socket in a way that fits a socket address, however
// long the path of its folder is.
func withShortPath(runDir string, use func(path string) error) error {
	dir, err := os.Open(runDir)
	if err != nil {
		return err
	}
	defer dir.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), socketName))
}

// Status asks the daemon for its status.
func Status(ctx context.Context, runDir string) (status.Report, error) {
	var report status.Report
	resp, err := request(ctx, runDir, http.MethodGet, "/status", nil)
	if err != nil {
		return report, err
	}
	defer resp.Body.Close()
	if err := json.NewDecoder(resp.Body).Decode(&report); err != nil {
		return report, fmt.Errorf("reading the daemon's answer: %w", err)
	}
	return report, nil
}

// Command gives the hosted client a command, and returns once it is taken.
func Command(ctx context.Context, runDir string, r command.Request) error {
	body, err := json.Marshal(r)
	if err != nil {
		return err
	}
	resp, err := request(ctx, runDir, http.MethodPost, "/order", body)
	if err != nil {
		return err
	}
	return resp.Body.Close()
}

// Bundle has the daemon write a support bundle to w.
func Bundle(ctx context.Context, runDir string, w io.Writer) error {
	resp, err := request(ctx, runDir, http.MethodGet, "/bundle", nil)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	_, err = io.Copy(w, resp.Body)
	return err
}

// request returns a response that says 200, or an error.
func request(ctx context.Context, runDir, method, route string, body []byte) (*http.Response, error) {
	dial := func(ctx context.Context, _, _ string) (conn net.Conn, err error) {
		err = withShortPath(runDir, func(short string) error {
			conn, err = new(net.Dialer).DialContext(ctx, "unix", short)
			return err
		})
		return conn, err
	}
	client := http.Client{Timeout: timeout, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
	req, err := http.NewRequestWithContext(ctx, method, "http://mcpttgw"+route, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	path := filepath.Join(runDir, socketName)
	switch resp, err := client.Do(req); {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ECONNREFUSED):
		return nil, fmt.Errorf("the daemon is not running: nothing listens at %s", path)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("not allowed to open %s: run this as root, or in the daemon's group", path)
	case err != nil:
		return nil, fmt.Errorf("the daemon does not answer at %s: %w", path, errors.Unwrap(err))
	case resp.StatusCode != http.StatusOK:
		text, err := io.ReadAll(resp.Body)
		return nil, errors.Join(errors.New(strings.TrimSpace(string(text))), err, resp.Body.Close())
	default:
		return resp, nil
	}
}
