package browser_test

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"mcpttgw/internal/testbed/lab/labtest"
)

func (b *tab) expectNothingPrivate() {
	b.t.Helper()
	document := eval[string](b, `document.documentElement.outerHTML`)
	for _, private := range []string{"alice", "engine1", "198.51.100"} {
		if strings.Contains(document, private) {
			b.t.Errorf("without a login the page holds %q", private)
		}
	}
}

func TestSetUpLogOutAndLogIn(t *testing.T) {
	r := newRig(t)
	b := openTab(t, r.url)
	b.mayFail = []string{"login", "settings"}
	b.await("#overall", "In service")
	b.await("#setup", "Choose a password")
	b.expectNothingPrivate()

	code, err := os.ReadFile(filepath.Join(r.RunDir, "setup-code"))
	r.must(err)
	b.write("#setup [name=code]", strings.TrimSpace(string(code)))
	b.write("#setup [name=password]", password)
	b.write("#setup [name=again]", "something else\r")
	b.await("#setup .problem", "differ")
	b.write("#setup [name=again]", password+"\r")
	b.await("#clients", "alice", "bob")
	b.await("#uplink", "198.51.100.2", "NAT", labtest.MCPTTID)
	b.await("#chain li:first-child", "SIM", "Not managed here")

	b.view("settings")
	b.click("#logout")
	b.await("#login", "Log in")
	b.expectNothingPrivate()

	// The form has the focus, so the keyboard is enough.
	b.do(chromedp.KeyEvent(password + "\r"))
	b.await("#view-settings", "Maintenance")
}

// delay holds the answers of one route back, as a slow board would. Each comes
// later than the page waits for others, and seconds after it has taken effect.
func (r *rig) delay(route string) {
	page, err := url.Parse(r.url)
	r.must(err)
	proxy := httputil.NewSingleHostReverseProxy(page)
	proxy.ErrorLog = log.New(io.Discard, "", 0) // of streams that the page ends
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		slow, began := *proxy, time.Now()
		if req.URL.Path == "/api/v1/"+route {
			slow.ModifyResponse = func(*http.Response) error {
				time.Sleep(max(16*time.Second-time.Since(began), 3*time.Second))
				return nil
			}
		}
		slow.ServeHTTP(w, req)
	}))
	r.t.Cleanup(server.Close)
	r.url = server.URL + "/"
}

func TestSlowChangeOfPasswordKeepsTheLogin(t *testing.T) {
	const changed = "another password"
	r := newRig(t)
	r.delay("password")
	b := r.logIn()
	b.mayFail = []string{"login", "settings"}
	b.view("settings")
	b.write("#password [name=old]", password)
	b.write("#password [name=password]", changed)
	b.write("#password [name=again]", changed+"\r")
	b.await("#toast", "The password is changed")
	b.awaitGone("#lost", "No contact")
	b.click("#logout")
	b.await("#login", "Log in")
	b.expectNothingPrivate()

	b.do(chromedp.KeyEvent(password + "\r"))
	b.await("#login .problem", "wrong")
	b.write("#login input", changed+"\r")
	b.await("#view-settings", "Maintenance")
}

func TestLinkLeavesNoPasswordAndLossIsShown(t *testing.T) {
	r := newRig(t)
	b := r.logIn()
	if at := eval[string](b, `location.href`); at != r.url {
		t.Errorf("the address bar has %s, want %s", at, r.url)
	}

	b.mayFail = []string{""}
	r.gateway.Stop()
	b.await("#lost", "No contact with the gateway")
	b.await("#overall", "No contact")
	r.gateway = r.StartOn(r.gateway.ConfigPath)
	b.await("#overall", "In service")
	b.awaitGone("#lost", "No contact")
}
