package sipua_test

import (
	"crypto/md5"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// message sends a MESSAGE whose body is "hello".
func (r *rig) message() (request *sipua.Request, got *outcome) {
	got = new(outcome)
	r.do(func() {
		s := sipua.NewSequence()
		req := r.NewServiceRequest(s, sipmsg.MESSAGE, server)
		mimebody.Attach(req, mimebody.Part{Type: "text/plain", Content: "hello"})
		request = r.Send(s, req, got.take)
	})
	return request, got
}

func challenge(realm, nonce, more string) string {
	return `Digest realm="` + realm + `", nonce="` + nonce + `"` + more
}

// proves checks credentials by the peer's own arithmetic.
func proves(t *testing.T, credentials, method, realm, nonce string) {
	t.Helper()
	labtest.Equal(t, "the realm", peer.DigestParam(credentials, "realm"), realm)
	labtest.Equal(t, "the nonce", peer.DigestParam(credentials, "nonce"), nonce)
	labtest.Equal(t, "the response", peer.DigestParam(credentials, "response"), peer.DigestResponse(credentials, method, password))
}

func TestServiceRequestGoesToTheServerByTheServiceRoute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.ServiceRoute = []string{"<sip:a;lr>", "<sip:b;lr>"}
		r.message()
		m := r.peer.TakeOne("MESSAGE")
		labtest.Equal(t, "the Request-URI", m.URI(), server)
		labtest.Equal(t, "the route", strings.Join(m.List("Route"), " "), "<sip:a;lr> <sip:b;lr>")
		labtest.Equal(t, "the identity", m.Header("P-Preferred-Identity"), "<"+user+">")
		labtest.Equal(t, "the service", m.Header("P-Preferred-Service"), "urn:example")
	})
}

func TestChallengeIsAnsweredInTheSameSequence(t *testing.T) {
	for _, c := range []struct {
		code                int
		asks, answers, more string
	}{
		{401, "WWW-Authenticate", "Authorization", ""},
		{401, "WWW-Authenticate", "Authorization", `, qop="auth-conf, auth", algorithm=SHA-256`},
		{407, "Proxy-Authenticate", "Proxy-Authorization", `, qop="auth"`},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			request, got := r.message()
			first := r.peer.TakeOne("MESSAGE")
			r.reply(100, first)
			labtest.Equal(t, "being challenged at first", request.Challenged(), false)
			r.reply(c.code, first, c.asks+": "+challenge("home", "n", c.more))
			second := r.peer.TakeOne("MESSAGE")
			proves(t, second.Header(c.answers), "MESSAGE", "home", "n")
			labtest.Equal(t, "the Call-ID and tag", second.CallID()+second.Tag("From"), first.CallID()+first.Tag("From"))
			labtest.Equal(t, "the CSeq", second.Header("CSeq"), "2 MESSAGE")
			labtest.Equal(t, "being challenged", request.Challenged(), true)
			r.reply(200, second)
			labtest.Equal(t, "the outcome", got.String(), "200")
		})
	}
}

func TestEachRealmOnTheWayKeepsItsCredentials(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.message()
		r.reply(407, r.peer.TakeOne("MESSAGE"), "Proxy-Authenticate: "+challenge("edge", "1", `, qop="auth"`))
		r.reply(407, r.peer.TakeOne("MESSAGE"), "Proxy-Authenticate: "+challenge("home", "2", ""))
		r.reply(401, r.peer.TakeOne("MESSAGE"), "WWW-Authenticate: "+challenge("home", "3", ""))
		last := r.peer.TakeOne("MESSAGE")
		proxies := last.Headers("Proxy-Authorization")
		if len(proxies) != 2 {
			t.Fatalf("the proxies get %q", proxies)
		}
		proves(t, proxies[0], "MESSAGE", "edge", "1")
		proves(t, proxies[1], "MESSAGE", "home", "2")
		proves(t, last.Header("Authorization"), "MESSAGE", "home", "3")
		labtest.Equal(t, "the count of the first nonce", peer.DigestParam(proxies[0], "nc"), "00000003")
	})
}

func TestStaleNonceIsReplaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.message()
		r.reply(401, r.peer.TakeOne("MESSAGE"), "WWW-Authenticate: "+challenge("home", "old", `, qop="auth"`))
		r.reply(401, r.peer.TakeOne("MESSAGE"), "WWW-Authenticate: "+challenge("home", "new", `, qop="auth", stale=true`))
		credentials := r.peer.TakeOne("MESSAGE").Header("Authorization")
		proves(t, credentials, "MESSAGE", "home", "new")
		labtest.Equal(t, "the count", peer.DigestParam(credentials, "nc"), "00000001")
	})
}

func TestWrongPasswordIsNotTriedTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		_, got := r.message()
		for _, nonce := range []string{"1", "2"} {
			r.reply(401, r.peer.TakeOne("MESSAGE"), "WWW-Authenticate: "+challenge("home", nonce, ""))
		}
		r.peer.TakeNone("MESSAGE")
		labtest.Equal(t, "the outcome", got.String(), "401")
	})
}

func TestOnlyFourChallengesAreAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		_, got := r.message()
		for i := range 5 {
			r.reply(401, r.peer.TakeOne("MESSAGE"), "WWW-Authenticate: "+challenge("home", strconv.Itoa(i), ", stale=true"))
		}
		r.peer.TakeNone("MESSAGE")
		labtest.Equal(t, "the outcome", got.String(), "401")
	})
}

// RFC 8760 2.4.
func TestFirstChallengeThatIsUnderstoodIsAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.message()
		r.reply(401, r.peer.TakeOne("MESSAGE"), `WWW-Authenticate: Basic realm="home"`,
			"WWW-Authenticate: "+challenge("home", "1", ", algorithm=AKAv1-MD5"),
			"WWW-Authenticate: "+challenge("home", "2", ", algorithm=SHA-256"),
			"WWW-Authenticate: "+challenge("home", "3", ", algorithm=MD5"))
		proves(t, r.peer.TakeOne("MESSAGE").Header("Authorization"), "MESSAGE", "home", "2")
	})
}

func TestChallengeThatIsNotUnderstoodIsTheOutcome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		_, got := r.message()
		r.reply(401, r.peer.TakeOne("MESSAGE"), `WWW-Authenticate: Basic realm="home"`)
		r.peer.TakeNone("MESSAGE")
		labtest.Equal(t, "the outcome", got.String(), "401")
	})
}

// RFC 7616 3.4.3.
func TestAuthIntCoversTheBody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.message()
		r.reply(401, r.peer.TakeOne("MESSAGE"), "WWW-Authenticate: "+challenge("home", "n", `, qop="auth-int"`))
		credentials := r.peer.TakeOne("MESSAGE").Header("Authorization")
		hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
		labtest.Equal(t, "the response", peer.DigestParam(credentials, "response"), hash(hash("user", "home", password),
			"n", "00000001", peer.DigestParam(credentials, "cnonce"), "auth-int", hash("MESSAGE", server, hash("hello"))))
	})
}

// RFC 3261 13.2.2.4.
func TestAckHasTheCredentialsAndNumberOfItsInvite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		_, invite := r.calling()
		r.reply(407, invite, "Proxy-Authenticate: "+challenge("home", "n", `, qop="auth"`))
		r.peer.TakeOne("ACK")
		invite = r.peer.TakeOne("INVITE")
		proves(t, invite.Header("Proxy-Authorization"), "INVITE", "home", "n")
		r.accept(invite)
		ack := r.peer.TakeOne("ACK")
		labtest.Equal(t, "the credentials", ack.Header("Proxy-Authorization"), invite.Header("Proxy-Authorization"))
		labtest.Equal(t, "the CSeq", ack.Header("CSeq"), "2 ACK")
	})
}

func TestChallengeToACancelledInviteIsNotAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.calling()
		r.do(o.HangUp)
		r.reply(407, invite, "Proxy-Authenticate: "+challenge("home", "n", ""))
		r.peer.TakeNone("INVITE")
	})
}

func TestRequestWithNoResponseTimesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		_, got := r.message()
		r.sleep(timeout)
		labtest.Equal(t, "the outcome", got.String(), "408")
	})
}

func TestAbandonedRequestHasNoOutcome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		request, got := r.message()
		r.do(request.Abandon)
		r.reply(200, r.peer.TakeOne("MESSAGE"))
		r.sleep(timeout)
		labtest.Equal(t, "the outcome", got.String(), "")
	})
}

func TestBackOffDoublesFromASecondToAMinute(t *testing.T) {
	agent, failures := sipua.New(sipua.Options{Scope: new(loop.Loop).NewScope(nil)}), 0
	agent.T1 = t1
	labtest.Equal(t, "the first wait", agent.FirstRetry(), time.Second)
	for least := time.Second; failures < 100; least = min(2*least, time.Minute) {
		if wait := agent.BackOff(&failures); wait < least || wait >= least+least/4 {
			t.Fatalf("after %d failures the wait is %s, want %s and up to a quarter more", failures, wait, least)
		}
	}
}

func TestRefreshIsAtHalfTimeOrTenMinutesBeforeTheEnd(t *testing.T) {
	for granted, want := range map[time.Duration]time.Duration{
		time.Minute: 30 * time.Second, 20 * time.Minute: 10 * time.Minute, time.Hour: 50 * time.Minute,
	} {
		labtest.Equal(t, "the refresh of "+granted.String(), sipua.RefreshAfter(granted), want)
	}
}

func TestServersDecisionIsNotTransient(t *testing.T) {
	for code, want := range map[int]bool{200: false, 403: false, 408: true, 480: false, 500: true, 501: false, 503: true, 504: true, 603: false} {
		labtest.Equal(t, fmt.Sprint(code, " being transient"), sipua.Transient(sipstack.Response{Message: &sipmsg.Message{Status: code}}), want)
	}
}
