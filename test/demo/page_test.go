package demo_test

import (
	"encoding/json"
	"net"
	"net/http"
	"net/http/cookiejar"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
)

var link = regexp.MustCompile(`(http://(127\.0\.0\.1:\d+)/)#password=(\w+)\n`)

// A visitor uses the page's routes from the machine that the demo was started on.
type visitor struct {
	t      *testing.T
	client http.Client
	base   string

	answer struct { // the fields of every answer so far
		status.Report

		CSRF string `json:"csrf"`
	}
}

func (v *visitor) send(method, route, body string) {
	v.t.Helper()
	req, err := http.NewRequestWithContext(v.t.Context(), method, v.base+"api/v1/"+route, strings.NewReader(body))
	labtest.Must(v.t, err)
	req.Header.Set("X-CSRF-Token", v.answer.CSRF)
	res, err := v.client.Do(req)
	labtest.Must(v.t, err)
	defer res.Body.Close()
	if res.StatusCode != http.StatusOK {
		v.t.Fatalf("%s %s: %s", method, route, res.Status)
	}
	labtest.Must(v.t, json.NewDecoder(res.Body).Decode(&v.answer))
}

func TestLinkOpensThePageAndTheDemoOutlastsItsVisitor(t *testing.T) {
	t.Parallel()
	r := start(t, t.TempDir())
	r.await("which the link carries", 1)
	found := link.FindStringSubmatch(r.output())
	if found == nil {
		t.Fatal("the demo printed no link")
	}
	jar, err := cookiejar.New(nil)
	labtest.Must(t, err)
	v := &visitor{t: t, client: http.Client{Jar: jar, Timeout: labtest.Patience}, base: found[1]}
	v.send("GET", "session", "")
	v.send("POST", "login", `{"password": "`+found[3]+`"}`)

	r.await("hears alice", 1)
	v.send("DELETE", "clients/bob", "")
	labtest.Await(t, "bob to be refused", func() bool {
		v.send("GET", "status", "")
		return slices.ContainsFunc(v.answer.Refused, func(d status.Refusal) bool { return d.Address == "192.168.77.11" })
	})
	turns := strings.Count(r.output(), "hears bob")
	v.send("POST", "clients", `{"name": "bob", "address": "192.168.77.11", "identities": ["sip:bob@mcx.example.org"]}`)
	r.await("hears bob", turns+1)

	labtest.Must(t, r.cmd.Process.Signal(syscall.SIGINT))
	r.ends(0, "will try again", success)
	if conn, err := net.Dial("tcp", found[2]); err == nil {
		conn.Close()
		t.Error("the page's port is still open")
	}
}

func TestPagePortInUse(t *testing.T) {
	t.Parallel()
	l, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	labtest.Must(t, err)
	defer l.Close()
	_, port, _ := net.SplitHostPort(l.Addr().String())
	start(t, t.TempDir(), "--page-port", port).ends(1, "opening a port for the page", "in use")
}
