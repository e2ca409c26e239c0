package e2e_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
	"mcpttgw/internal/testbed/sim/idms"
)

// A signInRig has an identity server on the core's host, and a core that takes only
// its tokens.
type signInRig struct {
	*rig

	idms     *idms.Server
	browser  *visitor
	taken    atomic.Int32 // requests with a good token
	refusals atomic.Int32
	barred   atomic.Bool // no token is good
}

const (
	issuer       = "https://198.51.100.10"
	clientSecret = "the client's secret+/"
)

var shownToken = regexp.MustCompile(`<mcptt-access-token type="Normal"><mcpttString>([^<]*)<`)

func startSignIn(t *testing.T, life time.Duration, overrides ...string) *signInRig {
	t.Helper()
	r := &signInRig{rig: prepare(t)}
	r.idms = idms.New(idms.Config{
		Issuer: issuer, ClientID: "gateway", ClientSecret: clientSecret, RedirectURI: "http://192.168.77.1:8080/",
		User: "engine1", Password: "ladder", MCPTTID: labtest.MCPTTID, Life: life, Rotate: true,
	})
	ca := r.Authority("idms")
	r.ServeHTTPS(r.Lab.Core, r.Issue(ca, lab.CoreAddr.String()), r.idms)
	r.Core.Handle("REGISTER", r.checkingToken(peer.Registrar))
	r.Core.Handle("PUBLISH", r.checkingToken(peer.Answer(200, "SIP-ETag: settings", "Expires: 2")))
	r.base = fmt.Sprintf(`log_level = "debug"
		identity.access_token = ""
		routing.destinations = "198.51.100.10"
		signin = {issuer = %q, client_id = "gateway", client_secret = %q, ca = %q}
		`, issuer, clientSecret, ca.File) + pageSetting + "\n" + relaytest.QuickTimers
	r.launch(overrides...)
	r.awaitState(health.Web, health.OK, "ok")
	r.awaitState(health.Registration, health.OK, "ok")
	r.browser = r.loggedIn()
	return r
}

func (r *signInRig) checkingToken(grant peer.Handler) peer.Handler {
	return func(m peer.Message) peer.Message {
		switch token := shownToken.FindStringSubmatch(m.Part(relaytest.InfoType)); {
		case token == nil || token[1] == relaytest.ClientToken || token[1] == labtest.AccessToken:
		case r.barred.Load() || !r.idms.Valid(token[1]):
			r.refusals.Add(1)
			return m.Reply(403, "scripted").Plus(`Warning: 399 mcx.example.org "101 service authorisation failed"`)
		default:
			r.taken.Add(1)
		}
		return grant(m)
	}
}

// visit starts a sign-in, gives the identity server a password from the LAN, and
// returns the query that the browser is sent back with.
func (r *signInRig) visit(password string) string {
	r.T.Helper()
	var start struct{ URL string }
	labtest.Must(r.T, json.Unmarshal([]byte(r.browser.ask(200, "POST /api/v1/signin", "").text), &start))
	resp, err := r.browser.PostForm(start.URL, url.Values{"user": {"engine1"}, "password": {password}})
	labtest.Must(r.T, err)
	defer resp.Body.Close()
	back, err := resp.Location()
	labtest.Must(r.T, err)
	return back.RawQuery
}

func (v *visitor) finishSignIn(want int, query string) string {
	v.r.T.Helper()
	return v.ask(want, "POST /api/v1/signin/finish", fmt.Sprintf(`{"query": %q}`, query)).text
}

func (r *signInRig) signIn() {
	r.T.Helper()
	r.browser.finishSignIn(200, r.visit("ladder"))
	r.gateway.AwaitService()
}

// await waits for a counter to grow.
func (r *signInRig) await(what string, counter *atomic.Int32, by int32) {
	r.T.Helper()
	want := counter.Load() + by
	labtest.Await(r.T, what, func() bool { return counter.Load() >= want })
}

func (r *signInRig) awaitRenewals(more uint64) {
	r.T.Helper()
	want := r.gateway.Status().SignIn.Renewals + more
	r.gateway.Await("renewals", func(report status.Report) bool { return report.SignIn.Renewals >= want })
}

func (r *signInRig) tokenFile() string { return filepath.Join(r.StateDir, "signin.json") }

// expectNoSecret looks in the log, and in all that a support bundle holds.
func (r *signInRig) expectNoSecret() {
	r.T.Helper()
	path := filepath.Join(r.RunDir, "bundle.tar.gz")
	labtest.Equal(r.T, "the status of support-bundle", r.gateway.Command("support-bundle", path).Status, 0)
	bundle := r.Run(r.Gateway, "tar", "-xzOf", path)
	labtest.Contains(r.T, "the bundle", bundle, issuer, "PUBLISH")
	secrets := append(r.idms.Issued(), clientSecret)
	labtest.Lacks(r.T, "the bundle", bundle, secrets...)
	labtest.Lacks(r.T, "the log", r.gateway.Log(), secrets...)
	labtest.Lacks(r.T, "the backup", r.browser.ask(200, "GET /api/v1/backup", "").text, r.idms.Issued()...)
}

func TestSignInIsRenewedAndOutlastsAPowerCut(t *testing.T) {
	r := startSignIn(t, 2*time.Second)
	r.AwaitFault("not_signed_in")
	r.Refused(r.Alice, 503, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo), "not yet authorised")
	r.signIn()
	first, err := os.Stat(r.tokenFile())
	labtest.Must(t, err)
	labtest.Equal(t, "the file's mode", first.Mode(), 0o600)
	r.awaitRenewals(2)
	r.await("a renewed token at the server", &r.taken, 1)
	r.expectNoSecret()

	r.idms.Change(func(c *idms.Config) { c.Rotate = false })
	r.awaitRenewals(2)
	before, err := os.Stat(r.tokenFile())
	labtest.Must(t, err)
	r.gateway.Kill()
	labtest.Must(t, os.Remove(filepath.Join(r.RunDir, "access.json")))
	r.gateway = r.StartOn(r.gateway.ConfigPath)
	r.gateway.AwaitService()
	r.awaitRenewals(1)
	after, err := os.Stat(r.tokenFile())
	labtest.Must(t, err)
	labtest.Equal(t, "the time of the last write to flash", after.ModTime(), before.ModTime())

	r.browser.ask(200, "DELETE /api/v1/signin", "")
	r.AwaitFault("not_signed_in")
	r.Core.Await("the log-off", func(m peer.Message) bool {
		return m.Method() == "PUBLISH" && m.Header("Expires") == "0" && m.Header("SIP-If-Match") == "settings"
	})
	labtest.Equal(t, "the sessions at the identity server", r.idms.Sessions(), 0)
	_, err = os.Stat(r.tokenFile())
	labtest.Equal(t, "whether the file is gone", os.IsNotExist(err), true)
	r.Refused(r.Alice, 503, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo), "not yet authorised")
}

func TestExpiredTokenDoesNotHoldClients(t *testing.T) {
	for method, setting := range map[string]string{"PUBLISH": "", "REGISTER": `identity = {authorise_with = "register", expires = "10s"}`} {
		t.Run(method, func(t *testing.T) {
			r := startSignIn(t, time.Hour, setting)
			r.signIn()
			r.idms.Change(func(c *idms.Config) { c.Down = true })
			r.idms.Expire()
			r.await("the token to be refused", &r.refusals, 2)
			r.Granted(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo))
			r.awaitState(health.SignIn, health.Warning, "renewal_failed")

			taken := r.taken.Load()
			r.idms.Change(func(c *idms.Config) { c.Down = false })
			labtest.Await(t, "a new token at the server", func() bool { return r.taken.Load() > taken })
			r.awaitState(health.SignIn, health.OK, "ok")
			labtest.Lacks(t, "the log", r.gateway.Log(), "authorisation_refused", "registration_refused")
		})
	}
}

func TestRestartNeedsNoIdentityServer(t *testing.T) {
	r := startSignIn(t, time.Hour)
	r.signIn()
	r.idms.Change(func(c *idms.Config) { c.Down = true })
	r.gateway.Kill()
	r.gateway = r.StartOn(r.gateway.ConfigPath)
	r.gateway.AwaitService()
}

func TestRefusalsThatRenewalCannotFix(t *testing.T) {
	r := startSignIn(t, time.Hour)
	r.signIn()
	r.barred.Store(true)
	labtest.Contains(t, "the fault", r.AwaitFault("authorisation_refused").Text, "101 service authorisation failed")
	r.barred.Store(false)
	r.gateway.AwaitService()

	r.idms.EndSessions()
	r.idms.Expire()
	r.awaitState(health.SignIn, health.Fault, "sign_in_again")
	fault := r.AwaitFault("sign_in_again")
	labtest.Contains(t, "the fault", fault.Text+fault.Remedy, "invalid_grant", "Sign in again")
	r.expectNoSecret()
	r.signIn()

	r.gateway.Stop()
	labtest.Must(t, os.WriteFile(r.tokenFile(), []byte(`{"version": 1, "da`), 0o600))
	r.gateway = r.StartOn(r.gateway.ConfigPath)
	labtest.Contains(t, "the fault", r.AwaitFault("sign_in_again").Text, "damaged")
}

func TestSignInTakesOnlyItsOwnAnswer(t *testing.T) {
	r := startSignIn(t, time.Hour, `identity.access_token = "`+labtest.AccessToken+`"`)
	r.gateway.AwaitService() // by the fixed token
	r.awaitState(health.SignIn, health.Warning, "not_signed_in")
	other := r.visitorOn(r.Alice.Host)
	for _, route := range []string{"POST /api/v1/signin", "POST /api/v1/signin/finish", "DELETE /api/v1/signin"} {
		other.ask(401, route, "{}")
	}
	other.ask(200, "POST /api/v1/login", `{"password": "`+pagePassword+`"}`)

	labtest.Contains(t, "a wrong password", r.browser.finishSignIn(409, r.visit("wrong")), "access_denied")
	labtest.Contains(t, "a wrong code", r.browser.finishSignIn(409, strings.Replace(r.visit("ladder"), "code=", "code=x", 1)), "invalid_grant")
	labtest.Contains(t, "another issuer", r.browser.finishSignIn(409, strings.Replace(r.visit("ladder"), "iss=", "iss=x", 1)), "another server")
	for claim, want := range map[string]string{"iss": "signin.issuer", "aud": "another client", "nonce": "another sign-in", "mcptt_id": "identity.mcptt_id"} {
		r.idms.Change(func(c *idms.Config) { c.Claims = map[string]string{claim: "other"} })
		labtest.Contains(t, "another "+claim, r.browser.finishSignIn(409, r.visit("ladder")), want)
	}
	r.idms.Change(func(c *idms.Config) { c.Claims = nil })
	labtest.Equal(t, "signed in", r.gateway.Status().SignIn.SignedIn, false)

	answer := r.visit("ladder")
	r.browser.finishSignIn(400, "%zz")
	labtest.Contains(t, "another login", other.finishSignIn(409, answer), "not started from this login")
	labtest.Contains(t, "another state", r.browser.finishSignIn(409, answer+"x"), "not started from this login")
	r.browser.finishSignIn(200, answer)
	r.browser.finishSignIn(409, answer)
	labtest.Await(t, "the new token at the server", func() bool { return r.taken.Load() > 0 })

	r.Step("another server is sent no token, and the sign-in comes back with the settings", func(*relaytest.T) {
		r.gateway.Reload(r.base, `signin.client_id = "other"`)
		r.awaitState(health.SignIn, health.Fault, "not_signed_in")
		r.gateway.Reload(r.base)
		r.gateway.AwaitService()
	})
}

func TestIdentityServerByNameAndConfiguredEndpoints(t *testing.T) {
	r := startSignIn(t, time.Hour, `signin.issuer = "https://idms.example.org"`, coreDNS)
	r.nameServer(lab.CoreAddr, "--host-record=idms.example.org,198.51.100.10")
	labtest.Contains(t, "a certificate for another name", r.browser.ask(409, "POST /api/v1/signin", "").text, "signin.ca", "idms.example.org")

	r.idms.Change(func(c *idms.Config) { c.Issuer, c.ClientSecret = "https://elsewhere.example.org", "" })
	r.gateway.Reload(r.base)
	r.gateway.Await("the issuer", func(report status.Report) bool { return report.SignIn.Issuer == issuer })
	labtest.Contains(t, "a server of another name", r.browser.ask(409, "POST /api/v1/signin", "").text, "calls itself")

	r.gateway.Reload(r.base, `[signin]
		issuer = "https://elsewhere.example.org"
		client_secret = ""
		authorisation_endpoint = "`+issuer+`/authorize"
		token_endpoint = "`+issuer+`/token"`)
	r.gateway.Await("the issuer", func(report status.Report) bool { return report.SignIn.Issuer != issuer })
	r.signIn()
}

func TestFactoryResetErasesTheSignIn(t *testing.T) {
	r := startSignIn(t, time.Hour)
	r.signIn()
	r.browser.ask(200, "POST /api/v1/factory-reset", `{"password": "`+pagePassword+`"}`)
	labtest.Await(t, "the tokens to go", func() bool {
		_, refresh := os.Stat(r.tokenFile())
		_, access := os.Stat(filepath.Join(r.RunDir, "access.json"))
		return os.IsNotExist(refresh) && os.IsNotExist(access)
	})
}
