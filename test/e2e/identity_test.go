package e2e_test

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

var clientIDPattern = regexp.MustCompile(`urn:uuid:[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

// askedExpiry returns the lifetime that a REGISTER asks for.
func askedExpiry(register peer.Message) string {
	if expires := peer.Param(register.Header("Contact"), "expires"); expires != "" {
		return expires
	}
	return register.Header("Expires")
}

func TestGatewayRegistersThenPublishesItsToken(t *testing.T) {
	r := start(t)

	register := r.Core.AwaitRequest("REGISTER")
	labtest.Equal(t, "the REGISTER's target", register.URI(), relaytest.DomainURI)
	labtest.Equal(t, "its From", peer.URI(register.Header("From")), labtest.PublicID)
	labtest.Equal(t, "its To", peer.URI(register.Header("To")), labtest.PublicID)
	labtest.Equal(t, "its lifetime", askedExpiry(register), "3600")
	labtest.Equal(t, "its body", register.Body, "")
	contact := register.Header("Contact")
	labtest.Equal(t, "its Contact's host", peer.HostPort(peer.URI(contact)), peer.GatewayUplink.String())
	labtest.Contains(t, "its Contact", contact, ";+g.3gpp.mcptt", `;+sip.instance="<urn:`)
	labtest.Equal(t, "its ICSI", peer.Param(contact, "+g.3gpp.icsi-ref"), "urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt")

	publish := r.Core.AwaitRequest("PUBLISH") // TS 24.379 7.2.1A and 7.2.2
	labtest.Equal(t, "the PUBLISH's target", publish.URI(), labtest.PSI)
	labtest.Equal(t, "its Event", publish.Header("Event"), "poc-settings")
	labtest.Equal(t, "its Expires", publish.Header("Expires"), "4294967295")
	labtest.Equal(t, "its service", publish.Header("P-Preferred-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcptt")
	labtest.Contains(t, "its mcptt-info", publish.Part(relaytest.InfoType), relaytest.InfoNamespace, labtest.AccessToken, r.gateway.Status().Identity.ClientID)
	labtest.Contains(t, "its settings", publish.Part(relaytest.SettingsType), "am-settings", "selected-user-profile-index", "multiplex-support")

	for _, m := range []peer.Message{register, publish, r.Core.AwaitRequest("OPTIONS")} {
		labtest.Lacks(t, "the gateway's own "+m.Method(), m.String(), "gw-mcptt-usage", relaytest.LANSubnet) // 5.6.3
		labtest.EqualLists(t, "its access", m.Headers(relaytest.AccessInfo), labtest.AccessType)
	}
}

func TestRegisterCanCarryTheToken(t *testing.T) {
	r := start(t, `identity.authorise_with = "register"`, `identity.expires = "10m"`)

	register := r.Core.AwaitRequest("REGISTER")
	labtest.Equal(t, "its lifetime", askedExpiry(register), "600")
	labtest.Contains(t, "its mcptt-info", register.Part(relaytest.InfoType), labtest.AccessToken, "urn:uuid:")
	labtest.Lacks(t, "the REGISTER", register.String(), "gw-mcptt-usage")
	for _, publish := range r.Core.Received(peer.IsMethod("PUBLISH")) {
		labtest.Lacks(t, "a PUBLISH", publish.Body, labtest.AccessToken)
	}
}

// challenging returns a handler that lets only requests with the right
// credentials through to next.
func challenging(code int, params, username string, next peer.Handler) peer.Handler {
	ask, answer := "WWW-Authenticate", "Authorization"
	if code == 407 {
		ask, answer = "Proxy-Authenticate", "Proxy-Authorization"
	}
	challenge := `Digest realm="core", nonce="n0nce", opaque="0paque"` + params
	return func(request peer.Message) peer.Message {
		got := request.Header(answer)
		if peer.DigestParam(got, "nonce") == "" {
			return request.Reply(code, "core").Plus(ask + ": " + challenge)
		}
		want := peer.Credentials(challenge, request, username, labtest.Password, 1)
		for _, name := range []string{"username", "realm", "nonce", "opaque", "uri", "qop"} {
			if peer.DigestParam(got, name) != peer.DigestParam(want, name) {
				return request.Reply(403, "core")
			}
		}
		weakened := strings.Contains(params, "SHA-256") && !strings.Contains(got, "SHA-256")
		if weakened || peer.DigestParam(got, "response") != peer.DigestResponse(got, request.Method(), labtest.Password) {
			return request.Reply(403, "core")
		}
		return next(request)
	}
}

func TestGatewayAnswersDigestChallenges(t *testing.T) {
	for name, c := range map[string]struct {
		code                       int
		params, username, override string
	}{
		"MD5":                {401, `, algorithm=MD5, qop="auth"`, "gw1", ""},
		"SHA-256":            {401, `, algorithm=SHA-256, qop="auth"`, "gw1", ""},
		"no qop":             {401, ``, "gw1", ""},
		"407 and a username": {407, `, qop="auth"`, "imsi@ims", `identity.username = "imsi@ims"`},
	} {
		t.Run(name, func(t *testing.T) {
			r := prepare(t)
			r.Core.Handle("REGISTER", challenging(c.code, c.params, c.username, peer.Registrar))
			r.Core.Handle("PUBLISH", challenging(c.code, c.params, c.username, peer.Answer(200, "SIP-ETag: 1", "Expires: 3600")))
			r.serve(c.override)

			first, second := r.Core.AwaitRequest("REGISTER"), r.Core.AwaitRequest("REGISTER")
			labtest.Equal(t, "the second REGISTER's Call-ID", second.CallID(), first.CallID())
			before, _ := first.CSeq()
			after, _ := second.CSeq()
			labtest.Equal(t, "its CSeq", after, before+1)
			labtest.Contains(t, "it", second.String(), `username="`+c.username+`"`)
		})
	}
}

func TestWrongPasswordShowsInHealthUntilTheCoreAcceptsIt(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("REGISTER", peer.Answer(401, `WWW-Authenticate: Digest realm="core", nonce="again", qop="auth"`))
	r.gateway = r.Start(relaytest.QuickTimers)

	labtest.Equal(t, "the part at fault", r.AwaitFault("registration_refused").Part, health.Registration)
	labtest.Equal(t, "the number of PUBLISHes", len(r.Core.Received(peer.IsMethod("PUBLISH"))), 0)

	r.Core.Handle("REGISTER", peer.Registrar)
	r.gateway.AwaitService()
}

func TestServiceRouteLeadsLaterRequests(t *testing.T) {
	r := prepare(t)
	routes := []string{"<sip:orig@scscf.mcx.example.org;lr>", "<sip:as.mcx.example.org;lr>"}
	r.Core.Handle("REGISTER", func(register peer.Message) peer.Message {
		return peer.Registrar(register).Plus("Service-Route: " + strings.Join(routes, ", "))
	})
	r.serve()

	got := r.Core.AwaitRequest("PUBLISH").List("Route")
	labtest.EqualLists(t, "the end of the PUBLISH's route", got[max(0, len(got)-2):], routes...)
}

func TestIntervalTooBriefIsRaised(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("REGISTER", nil)
	r.gateway = r.Start()

	r.Core.Send(r.Core.Reply(423, r.Core.AwaitRequest("REGISTER")).Plus("Min-Expires: 7200"))
	second := r.Core.AwaitRequest("REGISTER")
	labtest.Equal(t, "the second REGISTER's lifetime", askedExpiry(second), "7200")
	r.Core.Send(peer.Registrar(second))
	r.gateway.AwaitService()
}

func TestRegistrationIsRefreshedForAsLongAsWasGranted(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("REGISTER", relaytest.GrantFor("3"))
	r.serve()

	last := r.Core.AwaitRequest("REGISTER")
	for range 2 {
		next := r.Core.AwaitRequest("REGISTER")
		labtest.Equal(t, "the refresh's Call-ID", next.CallID(), last.CallID())
		labtest.Equal(t, "its Contact", next.Header("Contact"), last.Header("Contact"))
		last = next
	}
	r.gateway.AwaitService()
}

func TestAuthorisationIsRefreshed(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("PUBLISH", peer.Answer(200, "SIP-ETag: first", "Expires: 3"))
	r.serve()

	r.Core.AwaitRequest("PUBLISH")
	refresh := r.Core.AwaitRequest("PUBLISH")
	if refresh.Header("SIP-If-Match") != "first" && !strings.Contains(refresh.Body, labtest.AccessToken) {
		t.Errorf("the refresh has neither the entity tag nor the token:\n%s", refresh)
	}
}

// pauseAfter refuses a REGISTER, and returns the next and how long it took to
// come. A busy machine can only make that longer.
func (r *rig) pauseAfter(refusal peer.Message) (peer.Message, time.Duration) {
	r.T.Helper()
	refusedAt := time.Now()
	r.Core.Send(refusal)
	return r.Core.AwaitRequest("REGISTER"), time.Since(refusedAt)
}

func TestRefusedRegistrationBacksOff(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("REGISTER", nil)
	r.gateway = r.Start(relaytest.QuickTimers)

	register := r.Core.AwaitRequest("REGISTER")
	var pause time.Duration
	for due := 200 * time.Millisecond; due < 2*time.Second; due *= 2 {
		// Jitter may take off half, as in RFC 5626 4.5.
		if register, pause = r.pauseAfter(r.Core.Reply(403, register)); pause < due/2 {
			t.Errorf("it tried again after %s, want about %s", pause, due)
		}
	}
	r.AwaitFault("registration_refused")
	r.Core.Send(peer.Registrar(register))
	r.gateway.AwaitService()
}

func TestRetryAfterIsHonoured(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("REGISTER", nil)
	r.gateway = r.Start(relaytest.QuickTimers)

	busy := r.Core.Reply(503, r.Core.AwaitRequest("REGISTER")).Plus("Retry-After: 2 (busy)")
	if _, pause := r.pauseAfter(busy); pause < 2*time.Second {
		t.Errorf("it tried again after %s, want 2 s or more", pause)
	}
}

func TestSilentRegistrarShowsInHealth(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("REGISTER", nil)
	r.gateway = r.Start(relaytest.QuickTimers)

	r.AwaitFault("registration_timeout")
	first := r.Core.AwaitRequest("REGISTER")
	if copies := len(r.Core.Received(first.SameAs)); copies < 2 {
		t.Errorf("the REGISTER was sent %d times, want it repeated over UDP", copies)
	}
	r.Core.Handle("REGISTER", peer.Registrar)
	r.gateway.AwaitService()
}

func TestRefusedAuthorisationShowsInHealthUntilGranted(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("PUBLISH", peer.Answer(403, `Warning: 399 mcptt "101 service authorisation failed"`))
	r.gateway = r.Start(relaytest.QuickTimers)

	labtest.Contains(t, "the fault", r.AwaitFault("authorisation_refused").Text, "403")
	r.gateway.Await("a registration with no authorisation", func(report status.Report) bool {
		return report.Identity.Registered && !report.Identity.Authorised
	})
	r.Core.Handle("PUBLISH", peer.Answer(200, "SIP-ETag: 1", "Expires: 3600"))
	r.gateway.AwaitService()
}

func TestClientIDLastsAndIsTheGatewaysOwn(t *testing.T) { // TS 24.379 4.10
	r := start(t)
	id := clientIDPattern.FindString(r.Core.AwaitRequest("PUBLISH").Part(relaytest.InfoType))
	if id == "" {
		t.Fatal("the PUBLISH has no UUID for a client ID")
	}
	r.gateway.Kill()

	r.serve(`run_dir = "` + r.RunDir + `-after-a-power-cut"`)
	labtest.Equal(t, "the client ID after a restart", r.gateway.Status().Identity.ClientID, id)
	r.gateway.Stop()

	r.serve(`state_dir = "` + r.StateDir + `-of-another-gateway"`)
	labtest.Lacks(t, "another gateway's client ID", r.gateway.Status().Identity.ClientID, id)
}

func TestSecretsMayComeFromFiles(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("REGISTER", challenging(401, "", "gw1", peer.Registrar))
	r.serve(`[identity]
		password = ""
		access_token = ""
		password_file = "` + r.File("password", labtest.Password+"\n") + `"
		access_token_file = "` + r.File("token", "a<b&c\n") + `"`)

	labtest.Contains(t, "the mcptt-info", r.Core.AwaitRequest("PUBLISH").Part(relaytest.InfoType), ">a&lt;b&amp;c<")
}
