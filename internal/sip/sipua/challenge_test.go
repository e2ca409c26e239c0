package sipua_test

import (
	"crypto/md5"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// RFC 3261 7.3.1.
func TestChallengeIsReadInAnySpelling(t *testing.T) {
	for name, value := range map[string]string{
		"folded with a tab": "Digest\r\n\trealm=\"home\",\r\n\tnonce=\"n\",\r\n\tqop=\"auth\"",
		"with tabs":         "Digest\trealm=\"home\",\tnonce=\"n\",\tqop=\"auth\"",
		"with capitals":     `DIGEST Realm="home", Nonce="n", QOP="Auth", Algorithm=MD5`,
		"with spaces":       `Digest  realm = "home" , nonce = "n" , qop = auth`,
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t)
				r.message()
				r.reply(401, r.peer.TakeOne("MESSAGE"), "WWW-Authenticate: "+value)
				credentials := r.peer.TakeOne("MESSAGE").Header("Authorization")
				proves(t, credentials, "MESSAGE", "home", "n")
				labtest.Equal(t, "the qop", peer.DigestParam(credentials, "qop"), "auth")
			})
		})
	}
}

// RFC 3261 22.3: a proxy that forks puts all the challenges into one response.
func TestEveryRealmOfOneResponseIsAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.message()
		r.reply(407, r.peer.TakeOne("MESSAGE"), "Proxy-Authenticate: "+challenge("edge", "1", ""),
			"Proxy-Authenticate: "+challenge("transit", "2", ""), "WWW-Authenticate: "+challenge("home", "3", ""))
		second := r.peer.TakeOne("MESSAGE")
		proxies := second.Headers("Proxy-Authorization")
		if len(proxies) != 2 {
			t.Fatalf("the proxies get %q", proxies)
		}
		proves(t, proxies[0], "MESSAGE", "edge", "1")
		proves(t, proxies[1], "MESSAGE", "transit", "2")
		proves(t, second.Header("Authorization"), "MESSAGE", "home", "3")
	})
}

// RFC 7616 3.4.2.
func TestSessionAlgorithmHashesBothNoncesIntoTheKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.message()
		r.reply(401, r.peer.TakeOne("MESSAGE"), "WWW-Authenticate: "+challenge("home", "n", `, qop="auth", algorithm=MD5-sess`))
		credentials := r.peer.TakeOne("MESSAGE").Header("Authorization")
		hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
		cnonce := peer.DigestParam(credentials, "cnonce")
		key := hash(hash("user", "home", password), "n", cnonce)
		labtest.Equal(t, "the algorithm", peer.DigestParam(credentials, "algorithm"), "MD5-sess")
		labtest.Equal(t, "the response", peer.DigestParam(credentials, "response"), hash(key, "n", "00000001", cnonce, "auth", hash("MESSAGE", server)))
	})
}
