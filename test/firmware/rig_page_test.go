//go:build firmware

package firmware_test

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"strings"

	"mcpttgw/internal/report/status"
)

const (
	origin   = "https://192.168.77.1:8080"
	token    = "a-token-for-the-firmware-test"
	password = "the installer's own"
)

// A page is the installer's browser, on alice's host.
type page struct {
	g      *guest
	client *http.Client
	csrf   string
}

func newPage(g *guest) *page {
	dial := func(ctx context.Context, network, addr string) (conn net.Conn, err error) {
		err = g.alice.Do(func() (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, network, addr)
			return err
		})
		return conn, err
	}
	jar, err := cookiejar.New(nil)
	g.must(err)
	return &page{g: g, client: &http.Client{Timeout: bootPatience, Jar: jar, Transport: &http.Transport{
		DialContext: dial, DisableKeepAlives: true,
		TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, // the guest makes its own certificate
	}}}
}

// send makes a request, and decodes an answer of success into reply, unless that is nil.
func (p *page) send(ctx context.Context, method, path string, body io.Reader, reply any) error {
	request, err := http.NewRequestWithContext(ctx, method, origin+path, body)
	if err != nil {
		return err
	}
	request.Header = http.Header{"Content-Type": {"application/json"}, "X-Csrf-Token": {p.csrf}}
	if sized, ok := body.(*io.SectionReader); ok {
		request.ContentLength = sized.Size()
	}
	if path == "/api/v1/status" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := p.client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	switch {
	case response.StatusCode/100 != 2:
		return fmt.Errorf("%s %s: %s: %s", method, path, response.Status, text)
	case err != nil || reply == nil:
		return err
	}
	return json.Unmarshal(text, reply)
}

func (p *page) get(path string, reply any) error {
	return p.send(p.g.t.Context(), http.MethodGet, path, nil, reply)
}

func (p *page) post(path, body string, reply any) error {
	return p.send(p.g.t.Context(), http.MethodPost, path, strings.NewReader(body), reply)
}

type session struct {
	PasswordSet bool   `json:"password_set"`
	CSRF        string `json:"csrf"`
}

func (p *page) awaitSession() (s session) {
	p.g.t.Helper()
	p.g.await("the page", func() bool { return p.get("/api/v1/session", &s) == nil })
	p.csrf = s.CSRF
	return s
}

func (p *page) enter(path, body string) {
	p.g.t.Helper()
	s := p.awaitSession()
	p.g.must(p.post(path, body, &s))
	p.csrf = s.CSRF
}

func (p *page) setPassword(code string) {
	p.g.t.Helper()
	p.enter("/api/v1/setup", `{"code": "`+code+`", "password": "`+password+`"}`)
}

func (p *page) logIn() {
	p.g.t.Helper()
	p.enter("/api/v1/login", `{"password": "`+password+`"}`)
}

func (p *page) awaitStatus(what string, holds func(status.Report) bool) (r status.Report) {
	p.g.t.Helper()
	p.g.await(what, func() bool {
		r = status.Report{}
		return p.get("/api/v1/status", &r) == nil && holds(r)
	})
	return r
}

func (p *page) awaitService() {
	p.g.t.Helper()
	p.awaitStatus("service", func(r status.Report) bool { return r.InService })
}

func (g *guest) awaitSetupCode() string {
	g.t.Helper()
	return g.awaitConsole(`set-up code for the gateway's page is (\S{14})`)[1]
}
