package web

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/admin/settings"
	"mcpttgw/internal/core/signin"
	"mcpttgw/internal/report/events"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/idms"
)

func TestHealthzTellsOnlyWhetherTheGatewayIsInService(t *testing.T) {
	r := newRig(t)
	b := r.visit(10)
	for _, state := range r.Health.States() {
		r.Health.Report(state.Part.Working("It works."))
	}
	labtest.Equal(t, "the body", b.ask(200, "GET /healthz", "").Body.String(), "OK\n")
	labtest.Equal(t, "in service", b.session().InService, true)

	r.Health.Report(health.Core.Failed("core_unreachable", "The core is silent.", "Wait."))
	labtest.Equal(t, "the body", b.ask(503, "GET /healthz", "").Body.String(), "Service Unavailable\n")
	labtest.Equal(t, "in service", b.session().InService, false)
}

func TestABodyThatIsNotOfTheRoutesFormGets400(t *testing.T) {
	r := newRig(t)
	b := r.loggedIn()
	for _, body := range []string{
		``, `verb=call+select`, `{"verb": 1}`, `{"verb": "call select", "args": ["fire"], "extra": 1}`,
		`{"verb": "call select", "args": ["` + strings.Repeat("x", maxRequest) + `"]}`,
	} {
		contains(t, b.ask(400, "POST /api/v1/order", body), "not the JSON that this route takes")
	}
	labtest.Equal(t, "commands", r.daemon.taken(), "")
}

func TestWhatTheDaemonCannotDoGets409AndASentence(t *testing.T) {
	r := newRig(t)
	b := r.loggedIn()
	for text, want := range map[string]string{
		"there is no such group":  "There is no such group.",
		"It is a sentence.":       "It is a sentence.",
		"ptt.groups has no group": "ptt.groups has no group.",
	} {
		r.daemon.set(func() { r.daemon.err = errors.New(text) })
		response := b.ask(409, "POST /api/v1/order", `{"verb": "call select", "args": ["fire"]}`)
		labtest.Equal(t, "the error", decodeBody[failure](t, response).Error, want)
	}
}

// domain returns the JSON of core.domain, as the page is shown it.
func (b *browser) domain() string {
	b.rig.t.Helper()
	return string(decodeBody[settings.View](b.rig.t, b.ask(200, "GET /api/v1/settings", "")).Values["core.domain"])
}

const otherDomain = `{"values": {"core.domain": "other.example.org"}}`

func TestASettingIsSavedUnlessItIsOnlyChecked(t *testing.T) {
	b := newRig(t).loggedIn()
	b.ask(200, "PUT /api/v1/settings?check", otherDomain)
	labtest.Equal(t, "the domain after a check", b.domain(), `"mcx.example.org"`)
	b.ask(200, "PUT /api/v1/settings", otherDomain)
	labtest.Equal(t, "the domain after a save", b.domain(), `"other.example.org"`)
}

func TestAnInvalidSettingGets422WithItsKeyAndChangesNothing(t *testing.T) {
	b := newRig(t).loggedIn()
	response := b.ask(422, "PUT /api/v1/settings", `{"values": {"core.domain": "other.example.org", "core.psi": "no URI"}}`)
	if problems := decodeBody[failure](t, response).Problems; len(problems) != 1 || problems[0].Key != "core.psi" {
		t.Errorf("the problems are %+v, want one with core.psi", problems)
	}
	labtest.Equal(t, "the domain", b.domain(), `"mcx.example.org"`)
}

func TestARestoredBackupWaitsToBeConfirmedOrUndone(t *testing.T) {
	for route, want := range map[string]string{
		"POST /api/v1/settings/confirm": `"mcx.example.org"`,
		"POST /api/v1/settings/undo":    `"other.example.org"`,
	} {
		synctest.Test(t, func(t *testing.T) {
			b := newRig(t).loggedIn()
			backup := b.ask(200, "GET /api/v1/backup", "").Body.String()
			b.ask(200, "PUT /api/v1/settings", otherDomain)
			b.ask(409, route, "")
			b.ask(422, "POST /api/v1/restore", "not a backup")

			outcome := decodeBody[settings.Outcome](t, b.ask(200, "POST /api/v1/restore", backup))
			labtest.Equal(t, "seconds to confirm", outcome.ConfirmWithin, 60)
			b.ask(200, route, "")
			labtest.Equal(t, "the domain after "+route, b.domain(), want)
		})
	}
}

func TestAClientCanBeRemovedOnlyWhileItIsAdmitted(t *testing.T) {
	b := newRig(t).loggedIn()
	b.ask(404, "DELETE /api/v1/clients/carol", "")
	b.ask(200, "POST /api/v1/clients", `{"name": "carol", "address": "192.168.77.12", "identities": ["sip:carol@mcx.example.org"]}`)
	b.ask(200, "DELETE /api/v1/clients/carol", "")
	b.ask(404, "DELETE /api/v1/clients/carol", "")
}

func TestAFactoryResetNeedsThePasswordAndRemovesIt(t *testing.T) {
	r := newRig(t)
	b := r.loggedIn()
	b.ask(403, "POST /api/v1/factory-reset", `{"password": "wrong"}`)
	labtest.Equal(t, "the domain", b.domain(), `"mcx.example.org"`)

	b.ask(200, "POST /api/v1/factory-reset", `{"password": "`+pagePassword+`"}`)
	labtest.Equal(t, "the session", b.session(), session{CSRF: "none"})
	labtest.Equal(t, "there is a set-up code", r.password.Code() != "", true)
	r.plantPassword(pagePassword)
	labtest.Equal(t, "the domain", r.loggedIn().domain(), "")
}

func TestABundleIsDownloadedWholeOrNotAtAll(t *testing.T) {
	r := newRig(t)
	b := r.loggedIn()
	response := b.ask(200, "GET /api/v1/support-bundle", "")
	labtest.Equal(t, "the body", response.Body.String(), "the bundle")
	labtest.Equal(t, "the disposition", response.Header().Get("Content-Disposition"), `attachment; filename="mcpttgw-support.tar.gz"`)

	r.daemon.set(func() { r.daemon.err = errors.New("it broke off") })
	response = b.ask(409, "GET /api/v1/support-bundle", "")
	labtest.Equal(t, "the body", response.Body.String(), `{"error":"It broke off."}`+"\n")
	labtest.Equal(t, "the disposition", response.Header().Get("Content-Disposition"), "")
}

func TestATraceIsFoundByItsCallID(t *testing.T) {
	r := newRig(t)
	invite := sipmsg.NewRequest(sipmsg.INVITE, "sip:fire@mcx.example.org")
	invite.Set("Call-ID", "one@host")
	invite.SetCSeq(1, sipmsg.INVITE)
	r.Trace.Tap(trace.Core).Sent(invite, invite.Bytes())

	b := r.loggedIn()
	contains(t, b.ask(200, "GET /api/v1/traces", ""), `"call_id":"one@host"`)
	contains(t, b.ask(200, "GET /api/v1/trace?call_id=one%40host", ""), `"label":"INVITE"`)
	b.ask(404, "GET /api/v1/trace?call_id=two", "")
}

func TestEventsTellWhoGaveAWrongPasswordButNotWhatItWas(t *testing.T) {
	r := newRig(t)
	r.visit(66).logIn(401, "hunter2")
	response := r.loggedIn().ask(200, "GET /api/v1/events", "")
	if list := decodeBody[[]events.Event](t, response); len(list) == 0 || list[0].Level != "warn" || list[0].Fields["from"] != "192.168.77.66" {
		t.Errorf("the events are %+v, want first a warning about 192.168.77.66", list)
	}
	for _, secret := range []string{"hunter2", pagePassword} {
		labtest.Equal(t, "the events show "+secret, strings.Contains(response.Body.String(), secret), false)
	}
}

func TestAnUpdateNeedsALengthAndABody(t *testing.T) {
	b := newRig(t).loggedIn()
	b.ask(400, "POST /api/v1/update", "")
	chunked := b.request("POST /api/v1/update", "a bundle")
	chunked.ContentLength = -1
	b.send(411, chunked)
}

func TestASignInComesBackToThePageAndToTheLoginThatBeganIt(t *testing.T) {
	const issuer = "https://idms.example.org"
	r := newRig(t, `web.tls = true`, `signin = { issuer = "`+issuer+`", client_id = "gateway" }`)
	server := idms.New(idms.Config{
		Issuer: issuer, ClientID: "gateway", RedirectURI: "https://" + pageAddress + "/", User: "engine1", Password: "secret", Life: time.Hour,
	})
	transport := inMemory{server}
	r.SignIn = signin.New(signin.Options{Config: r.daemon.cfg, Log: r.Log, Health: r.Health, Transport: transport, Changed: func() {}})
	b, other := r.loggedIn(), r.loggedIn()

	address := decodeBody[signInStart](t, b.ask(200, "POST /api/v1/signin", "")).URL
	form, back := httptest.NewRequest(http.MethodPost, address, strings.NewReader("user=engine1&password=secret")), httptest.NewRecorder()
	form.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	server.ServeHTTP(back, form)
	_, query, _ := strings.Cut(back.Header().Get("Location"), "?")

	b.ask(400, "POST /api/v1/signin/finish", `{"query": "%"}`)
	other.ask(409, "POST /api/v1/signin/finish", `{"query": "`+query+`"}`)
	b.ask(200, "POST /api/v1/signin/finish", `{"query": "`+query+`"}`)
	labtest.Equal(t, "the token is valid", server.Valid(r.SignIn.Token().Reveal()), true)

	other.ask(200, "DELETE /api/v1/signin", "")
	labtest.Equal(t, "signed in", r.SignIn.Status().SignedIn, false)
}

// inMemory is an HTTP transport that gives each request to a handler.
type inMemory struct{ http.Handler }

func (m inMemory) RoundTrip(req *http.Request) (*http.Response, error) {
	response := httptest.NewRecorder()
	m.ServeHTTP(response, req.Clone(req.Context()))
	return response.Result(), nil
}
