package e2e_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

const (
	pageSetting  = `web.listen = "192.168.77.1:8080"`
	pagePassword = "a good pässword"
)

// A visitor speaks HTTP to the page from one host, as a browser would.
type visitor struct {
	*http.Client

	r    *rig
	base string
	csrf string
}

func (r *rig) visitorOn(host *lab.Host) *visitor {
	jar, _ := cookiejar.New(nil)
	dial := func(_ context.Context, network, address string) (conn net.Conn, err error) {
		err = host.Do(func() (err error) {
			conn, err = net.DialTimeout(network, address, labtest.Patience)
			return err
		})
		return conn, err
	}
	return &visitor{r: r, base: "http://192.168.77.1:8080", csrf: "none", Client: &http.Client{
		Jar: jar, Timeout: 2 * labtest.Patience, // the race detector takes many seconds over a password's hash
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			DialContext: dial, DisableKeepAlives: true,
			TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, // the certificate is the device's own
		},
	}}
}

// A page is a response that has been read.
type page struct {
	header http.Header
	tls    *tls.ConnectionState
	text   string
}

// ask sends "METHOD /path" with a body and header lines, and checks the status.
func (v *visitor) ask(want int, route, body string, headers ...string) page {
	t := v.r.T
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	req, err := http.NewRequest(method, v.base+path, strings.NewReader(body))
	labtest.Must(t, err)
	req.Header.Set("X-Csrf-Token", v.csrf)
	for _, line := range headers {
		if name, value, _ := strings.Cut(line, ": "); name == "Host" {
			req.Host = value
		} else {
			req.Header.Set(name, value)
		}
	}
	resp, err := v.Do(req)
	labtest.Must(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	labtest.Must(t, err)
	if resp.StatusCode != want {
		t.Fatalf("%s gave %d, want %d: %.300s", route, resp.StatusCode, want, text)
	}
	var session struct{ CSRF string }
	if json.Unmarshal(text, &session) == nil && session.CSRF != "" {
		v.csrf = session.CSRF
	}
	return page{resp.Header, resp.TLS, string(text)}
}

// loggedIn sets the password, and returns a visitor at alice's host who has given it.
func (r *rig) loggedIn() *visitor {
	r.T.Helper()
	r.PlantPassword(pagePassword)
	v := r.visitorOn(r.Alice.Host)
	v.ask(200, "POST /api/v1/login", `{"password": "`+pagePassword+`"}`)
	return v
}

func TestPageTellsNothingBeforeLogin(t *testing.T) {
	r := start(t, pageSetting)
	r.Register(r.Alice)
	v := r.visitorOn(r.LANHost(relaytest.UnlistedLAN))

	front := v.ask(200, "GET /", "")
	labtest.Contains(t, "the policy", front.header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'")
	labtest.Lacks(t, "the policy", front.header.Get("Content-Security-Policy"), "unsafe")
	told := front.text + v.ask(200, "GET /healthz", "").text + v.ask(200, "GET /api/v1/session", "").text
	labtest.Lacks(t, "what anyone is told", told, relaytest.AliceID, labtest.PublicID, labtest.MCPTTID)

	manual, err := os.ReadFile(labtest.Root() + "/docs/api.md")
	labtest.Must(t, err)
	_, private, _ := strings.Cut(string(manual), "## Once logged in")
	routes := regexp.MustCompile("`((?:GET|POST|PUT|DELETE) /[^`]*)`").FindAllStringSubmatch(private, -1)
	if len(routes) < 15 {
		t.Fatalf("the manual lists only %d routes", len(routes))
	}
	for _, route := range append(routes, []string{"", "GET /api/v1/status"}, []string{"", "GET /metrics"}) {
		v.ask(401, route[1], "{}")
	}
}

func TestHealthzFollowsService(t *testing.T) {
	r := start(t, pageSetting)
	v := r.visitorOn(r.Alice.Host)
	v.ask(200, "GET /healthz", "")
	labtest.Must(t, r.Gateway.RemoveAddress(lab.UplinkInterface, lab.OnLink(lab.GatewayUplink)))
	r.AwaitFault("no_address")
	labtest.Lacks(t, "the answer", v.ask(503, "GET /healthz", "").text, "wan0")
}

func TestSetUpCodeWorksOnce(t *testing.T) {
	r := start(t, pageSetting)
	v := r.visitorOn(r.Alice.Host)
	v.ask(409, "POST /api/v1/login", `{"password": ""}`)
	code := regexp.MustCompile(`set-up code is (\S+)\.`).FindStringSubmatch(r.gateway.Command("status").Stdout)
	if code == nil {
		t.Fatal("status shows no set-up code")
	}
	setUp := func(code, password string) string { return `{"code": "` + code + `", "password": "` + password + `"}` }
	v.ask(401, "POST /api/v1/setup", setUp("", pagePassword))
	v.ask(422, "POST /api/v1/setup", setUp(code[1], "short"))
	cookie := v.ask(200, "POST /api/v1/setup", setUp(strings.ToLower(code[1]), pagePassword)).header.Get("Set-Cookie")
	labtest.Contains(t, "the cookie", cookie, "HttpOnly", "SameSite=Strict")
	v.ask(200, "GET /api/v1/status", "")

	r.visitorOn(r.Alice.Host).ask(409, "POST /api/v1/setup", setUp(code[1], "another password"))
	stored, err := os.ReadFile(r.StateDir + "/password.json")
	labtest.Must(t, err)
	labtest.Lacks(t, "the log, status and the stored hash", r.gateway.Log()+r.gateway.Command("status").Stdout+string(stored), code[1], pagePassword)
}

func TestGuessesAreLimitedForEachDevice(t *testing.T) {
	r := start(t, pageSetting)
	guesser := r.visitorOn(r.LANHost(relaytest.UnlistedLAN))
	for range 5 {
		guesser.ask(401, "POST /api/v1/setup", `{"code": "AAAA-AAAA-AAAA", "password": "long enough"}`)
	}
	guesser.ask(429, "POST /api/v1/setup", `{"code": "AAAA-AAAA-AAAA", "password": "long enough"}`)
	r.loggedIn().ask(200, "GET /api/v1/status", "")
}

func TestOtherSitesCannotUseThePage(t *testing.T) {
	r := start(t, pageSetting, `web.hosts = ["engine1.example.org"]`)
	v := r.loggedIn()
	const route = "DELETE /api/v1/clients/alice"
	v.ask(403, route, "", "X-Csrf-Token: ")
	v.ask(403, route, "", "X-Csrf-Token: none")
	v.ask(403, route, "", "Origin: http://elsewhere.example")
	v.ask(403, route, "", "Sec-Fetch-Site: cross-site")
	v.ask(403, "GET /", "", "Host: rebound.example:8080")
	v.ask(200, "GET /", "", "Host: Engine1.example.org:8080")
	r.StillRelays()
}

func TestLoginsOutlastARestartButNotThePassword(t *testing.T) {
	r := start(t, pageSetting)
	r.PlantPassword(pagePassword)
	first, second := r.visitorOn(r.Alice.Host), r.visitorOn(r.Alice.Host)
	first.ask(200, "POST /api/v1/login", `{"password": "`+pagePassword+`"}`)
	second.ask(401, "POST /api/v1/login", `{"password": "a guess"}`)
	second.ask(200, "POST /api/v1/login", `{"password": "`+pagePassword+`"}`)
	r.gateway.Kill()
	r.serve(pageSetting)
	first.ask(200, "GET /api/v1/settings", "")

	second.ask(403, "POST /api/v1/password", `{"old": "a guess", "new": "a newer password"}`)
	second.ask(200, "POST /api/v1/password", `{"old": "`+pagePassword+`", "new": "a newer password"}`)
	first.ask(401, "GET /api/v1/settings", "")
	second.ask(200, "POST /api/v1/logout", "")
	second.ask(401, "GET /api/v1/settings", "")
	first.ask(200, "POST /api/v1/login", `{"password": "a newer password"}`)
}

func TestBearerTokenOnlyWatches(t *testing.T) {
	const bearer = "Authorization: Bearer 0123456789abcdef"
	r := start(t, pageSetting, `web.token = "0123456789abcdef"`)
	v := r.visitorOn(r.Alice.Host)
	labtest.Contains(t, "the status", v.ask(200, "GET /api/v1/status", "", bearer).text, labtest.PublicID)
	labtest.Contains(t, "the metrics", v.ask(200, "GET /metrics", "", bearer).text, "# TYPE mcpttgw_")
	v.ask(401, "GET /api/v1/status", "", bearer+"0")
	v.ask(401, "GET /api/v1/backup", "", bearer)
}

func TestPageIsNeverServedOnTheUplink(t *testing.T) {
	r := start(t, `web.listen = "0.0.0.0:8080"`, `firewall.open_uplink = "8080/tcp"`)
	r.visitorOn(r.Alice.Host).ask(200, "GET /healthz", "")
	resp, err := r.visitorOn(r.Lab.Core).Get("http://198.51.100.2:8080/healthz")
	if err == nil {
		_ = resp.Body.Close()
		t.Fatalf("the uplink got %s", resp.Status)
	}
}

func TestCertificateIsMadeOnceOnTheDevice(t *testing.T) {
	r := start(t, pageSetting, `web.tls = true`)
	v := r.visitorOn(r.Alice.Host)
	labtest.Equal(t, "the redirect", v.ask(303, "GET /", "").header.Get("Location"), "https://192.168.77.1:8080/")
	v.base = "https://192.168.77.1:8080"
	first := v.ask(200, "GET /", "").tls.PeerCertificates[0]
	labtest.Must(t, first.VerifyHostname("192.168.77.1"))
	if time.Unix(1, 0).Before(first.NotBefore) {
		t.Errorf("it is not valid before %s, and so not with a clock that is not set", first.NotBefore)
	}
	r.gateway.Stop()
	r.serve(pageSetting, `web.tls = true`)
	labtest.Equal(t, "the certificate being the same after a restart", v.ask(200, "GET /", "").tls.PeerCertificates[0].Equal(first), true)
}

func TestTakenPortLeavesTheRelayInService(t *testing.T) {
	r := prepare(t)
	var squatter net.Listener
	labtest.Must(t, r.Gateway.Do(func() (err error) {
		squatter, err = net.Listen("tcp", "192.168.77.1:8080")
		return err
	}))
	r.serve(pageSetting)
	hasCode := func(code string) func(status.Report) bool {
		return func(report status.Report) bool {
			for _, s := range report.Health {
				if s.Part == "web" {
					return s.Code == code
				}
			}
			return false
		}
	}
	r.gateway.Await("the page's warning", hasCode("web_failed"))
	r.StillRelays()
	labtest.Must(t, squatter.Close())
	r.gateway.Await("the page", hasCode("ok"))
	r.visitorOn(r.Alice.Host).ask(200, "GET /healthz", "")
}

func TestLiveFeedFollowsARegistration(t *testing.T) {
	r := start(t, pageSetting)
	v := r.loggedIn()
	resp, err := v.Get(v.base + "/api/v1/live")
	labtest.Must(t, err)
	defer resp.Body.Close()
	lines := bufio.NewScanner(resp.Body)
	lines.Buffer(nil, 1<<20)
	await := func(registered bool) {
		for lines.Scan() {
			var report status.Report
			if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
				labtest.Must(t, json.Unmarshal([]byte(data), &report))
				if relaytest.ClientIn(report, "alice").Registered == registered {
					return
				}
			}
		}
		t.Fatalf("the feed ended: %v", lines.Err())
	}
	await(false)
	r.Register(r.Alice)
	await(true)

	v.ask(200, "POST /api/v1/logout", "")
	for lines.Scan() {
		labtest.Lacks(t, "the feed", lines.Text(), "error")
	}
	labtest.Must(t, lines.Err()) // it has ended, and not timed out
}

func TestPageButtonLetsGoByItself(t *testing.T) {
	r := start(t, pageSetting, `ptt.group = "`+relaytest.GroupID+`"`)
	v := r.loggedIn()
	v.ask(400, "POST /api/v1/order", `{"verb": "ptt press"}`)
	v.ask(409, "POST /api/v1/order", `{"verb": "call select", "args": ["nobody"]}`)

	v.ask(200, "POST /api/v1/talk", `{"press": 1, "held": true}`)
	r.Core.Await("the call that the press starts", peer.IsMethod("INVITE"))
	r.gateway.Await("the button to be let go", func(report status.Report) bool { return !report.PTT.Pressed })
	v.ask(409, "POST /api/v1/talk", `{"press": 1, "held": true}`)

	// A press that its own release has overtaken must not key the microphone.
	v.ask(200, "POST /api/v1/talk", `{"press": 2, "held": false}`)
	v.ask(409, "POST /api/v1/talk", `{"press": 2, "held": true}`)
	labtest.Equal(t, "the button being down", r.gateway.Status().PTT.Pressed, false)
}
