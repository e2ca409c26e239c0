package signin_test

import (
	"crypto/hmac"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"math/big"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/idms"
)

// withKeys returns a rig whose server publishes a key, rotates refresh tokens, and
// gives an ID token with each.
func withKeys(t *testing.T, algorithm string, overrides ...string) *rig {
	t.Helper()
	r := start(t, overrides...)
	r.server.Change(func(c *idms.Config) { c.Algorithm, c.Rotate, c.IDTokenOnRefresh = algorithm, true, true })
	return r
}

// publishedKey returns the server's key as a JWK.
func (r *rig) publishedKey() map[string]any {
	r.t.Helper()
	response := httptest.NewRecorder()
	r.server.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/keys", nil))
	var set struct{ Keys []map[string]any }
	labtest.Must(r.t, json.Unmarshal(response.Body.Bytes(), &set))
	return set.Keys[0]
}

// publish puts other keys in place of the server's.
func (r *rig) publish(keys ...any) {
	r.t.Helper()
	text, err := json.Marshal(map[string]any{"keys": append([]any{}, keys...)})
	labtest.Must(r.t, err)
	r.intercept("/keys", answerJSON(200, string(text)))
}

// publishWith publishes the server's key with one member changed.
func (r *rig) publishWith(member string, value any) {
	r.t.Helper()
	key := r.publishedKey()
	key[member] = value
	r.publish(key)
}

func (r *rig) signByHMAC(key []byte) {
	r.server.Change(func(c *idms.Config) {
		c.Header = func(h map[string]string) { h["alg"] = "HS256" }
		c.Signature = func(signed string) []byte {
			mac := hmac.New(sha256.New, key)
			mac.Write([]byte(signed))
			return mac.Sum(nil)
		}
	})
}

func (r *rig) repairServer() {
	r.intercept("/keys", r.server)
	r.server.Change(func(c *idms.Config) { c.Header, c.Signature, c.Claims = nil, nil, nil })
}

func count(requests []request, path string) int {
	return len(slices.DeleteFunc(slices.Clone(requests), func(r request) bool { return r.url != issuer+path }))
}

func TestSignedIDTokensAreAcceptedThroughRotationsOfTheKey(t *testing.T) {
	each(t, map[string]string{"RSA": "RS256", "RSA-PSS": "PS256", "EC": "ES256"}, func(t *testing.T, algorithm string) {
		t.Helper()
		r := withKeys(t, algorithm)
		labtest.Must(t, r.signIn())
		labtest.Equal(t, "requests for the keys", count(r.wire.take(), "/keys"), 1)
		r.server.RotateKey()
		labtest.Pass(renewal)
		labtest.Equal(t, "renewals", r.Status().Renewals, 1)
		r.expectHealth(health.OK, "ok")
	})
}

func TestAnUnknownKeyHasTheKeysFetchedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := withKeys(t, "ES256")
		r.intercept("/token", http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			r.server.RotateKey()
			r.server.ServeHTTP(w, req)
		}))
		labtest.Must(t, r.signIn())
		labtest.Equal(t, "requests for the keys", count(r.wire.take(), "/keys"), 2)
	})
}

func TestAnIDTokenThatIsNotVerifiedGivesNoAccessTokenAndLosesNothing(t *testing.T) {
	type fault struct {
		cause func(*rig)
		want  string
	}
	const noKey, unavailable = "publishes no such key", "signing keys cannot be fetched: " + issuer + "/keys "
	header := func(name, value string) func(*rig) {
		return func(r *rig) {
			r.server.Change(func(c *idms.Config) { c.Header = func(h map[string]string) { h[name] = value } })
		}
	}
	keys := func(answer http.Handler) func(*rig) { return func(r *rig) { r.intercept("/keys", answer) } }
	claim := func(name string) func(*rig) {
		return func(r *rig) { r.server.Change(func(c *idms.Config) { c.Claims = map[string]string{name: "other"} }) }
	}
	unsigned := func(r *rig) {
		header("alg", "none")(r)
		r.server.Change(func(c *idms.Config) { c.Signature = func(string) []byte { return nil } })
	}
	each(t, map[string]fault{
		"no signature":             {unsigned, `its algorithm is "none"`},
		"no signature and no keys": {func(r *rig) { unsigned(r); r.publish() }, `its algorithm is "none"`},
		"an HMAC with no key":      {func(r *rig) { r.signByHMAC(nil) }, "signed with HS256"},
		"an HMAC with a published secret": {func(r *rig) {
			r.signByHMAC(make([]byte, 32))
			r.publish(map[string]any{"kty": "oct", "kid": "key-1", "k": strings.Repeat("A", 43)})
		}, "signed with HS256"},
		"another key under the same ID": {func(r *rig) {
			old := r.publishedKey()
			r.server.RotateKey()
			old["kid"] = r.publishedKey()["kid"]
			r.publish(old)
		}, "signature does not match"},
		"an unknown key":              {header("kid", "stray"), `the ES256 key "stray"`},
		"an unknown extension":        {header("crit", "exp"), "signature does not match"},
		"a withdrawn key":             {func(r *rig) { r.publish() }, noKey},
		"a key for encryption":        {func(r *rig) { r.publishWith("use", "enc") }, noKey},
		"a key for other operations":  {func(r *rig) { r.publishWith("key_ops", []string{"deriveKey"}) }, noKey},
		"a key for another algorithm": {func(r *rig) { r.publishWith("alg", "ES384") }, noKey},
		"another issuer":              {claim("iss"), "is not signin.issuer"},
		"another client":              {claim("aud"), "for another client"},
		"another account":             {claim("mcptt_id"), "identity.mcptt_id"},
		"keys that are missing":       {keys(http.NotFoundHandler()), unavailable + "answers 404"},
		"keys that have moved":        {keys(http.RedirectHandler(issuer+"/elsewhere", http.StatusFound)), unavailable + "answers 302"},
		"keys that are not JSON":      {keys(answerJSON(200, "<html>")), unavailable + "is not a key set"},
		"keys that are not a set":     {keys(answerJSON(200, "{}")), unavailable + "is not a key set"},
		"keys that are too large":     {func(r *rig) { r.publishWith("padding", strings.Repeat("x", 256<<10)) }, unavailable + "is larger than 256 KiB"},
	}, func(t *testing.T, c fault) {
		t.Helper()
		r := withKeys(t, "ES256")
		labtest.Must(t, r.signIn())
		token := r.Token()
		c.cause(r)
		expectError(t, r.signIn(), c.want)
		labtest.Pass(renewal)
		r.expectHealth(health.Warning, "renewal_failed")
		labtest.Contains(t, "the warning", r.state().Text, c.want)
		labtest.Lacks(t, "the warning", r.state().Text, append(r.server.Issued(), "eyJ")...)

		r.restart()
		labtest.Equal(t, "the token is the same", r.Token() == token, true)
		r.repairServer()
		r.connect()
		labtest.Equal(t, "renewals by the stored refresh token", r.Status().Renewals, 1)
		r.expectValidToken()
	})
}

func TestAnHMACMustBeByTheClientsSecretAndNotByThePublicKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		secret := strings.Repeat("s", 32)
		r := withKeys(t, "RS256", `signin.client_secret = "`+secret+`"`)
		r.server.Change(func(c *idms.Config) { c.ClientSecret = secret })
		encoded, _ := r.publishedKey()["n"].(string)
		modulus, err := base64.RawURLEncoding.DecodeString(encoded)
		labtest.Must(t, err)
		der, err := x509.MarshalPKIXPublicKey(&rsa.PublicKey{N: new(big.Int).SetBytes(modulus), E: 65537})
		labtest.Must(t, err)
		for _, public := range [][]byte{modulus, der, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})} {
			r.signByHMAC(public)
			expectError(t, r.signIn(), "signed with HS256")
		}
		labtest.Equal(t, "a token is stored", exists(r.refreshFile()), false)
		r.signByHMAC([]byte(secret))
		labtest.Must(t, r.signIn())
	})
}

func TestKeySetsOfEveryShapeAreRead(t *testing.T) {
	each(t, map[string]func(*rig){
		"keys that cannot be used": func(r *rig) {
			r.publish(map[string]any{"kty": "future"}, map[string]any{"kty": "RSA", "kid": "key-1"}, 7, nil, r.publishedKey())
		},
		"a damaged certificate": func(r *rig) { r.publishWith("x5c", []string{"AAAA"}) },
		"a token that names no key": func(r *rig) {
			old := r.publishedKey()
			r.server.RotateKey()
			r.publish(old, r.publishedKey())
			r.server.Change(func(c *idms.Config) { c.Header = func(h map[string]string) { delete(h, "kid") } })
		},
		"an empty set and an HMAC": func(r *rig) { r.publish(); r.signByHMAC(nil) },
	}, func(t *testing.T, arrange func(*rig)) {
		t.Helper()
		r := withKeys(t, "ES256")
		arrange(r)
		labtest.Must(t, r.signIn())
		r.expectValidToken()
	})
}

func TestKeysAreNotFetchedInTheClear(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.intercept("/.well-known/", answerJSON(200, strings.ReplaceAll(
			`{"issuer": "@", "authorization_endpoint": "@/a", "token_endpoint": "@/t", "jwks_uri": "http://idms.example.org/keys"}`, "@", issuer)))
		_, err := r.Begin(t.Context(), owner, page)
		expectError(t, err, "is not https")
	})
}

func TestTheCodeIsKeptWhileTheKeysCannotBeFetched(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := withKeys(t, "ES256")
		answer := r.browse("secret")
		r.intercept("/keys", answerJSON(503, ""))
		expectError(t, r.finish(answer), "answers 503")
		r.repairServer()
		labtest.Must(t, r.finish(answer))
	})
}

func TestANewRefreshTokenIsStoredBeforeTheKeysAreAskedForWithNoSecret(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := withKeys(t, "ES256", `signin.client_secret = "secret"`)
		r.server.Change(func(c *idms.Config) { c.ClientSecret = "secret" })
		labtest.Must(t, r.signIn())
		before, err := os.ReadFile(r.refreshFile())
		labtest.Must(t, err)
		stored, asked := before, new(http.Request)
		r.intercept("/keys", http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			stored, _ = os.ReadFile(r.refreshFile())
			asked = req
			r.server.ServeHTTP(w, req)
		}))
		labtest.Pass(renewal)
		labtest.Equal(t, "the new refresh token was stored", string(stored) != string(before), true)
		labtest.Equal(t, "the request", asked.Method+" "+asked.URL.String(), "GET "+issuer+"/keys")
		labtest.Equal(t, "its headers", len(asked.Header), 0)
	})
}

func TestRenewalsThatAreNotVerifiedSpareTheFlash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := withKeys(t, "ES256")
		labtest.Must(t, r.signIn())
		r.wire.take()
		r.intercept("/keys", answerJSON(503, ""))
		labtest.Pass(renewal + time.Hour)
		labtest.Equal(t, "refresh tokens spent while the keys were away", count(r.wire.take(), "/token"), 1)
		r.repairServer()
		labtest.Pass(75 * time.Second)
		r.expectValidToken()
		r.expectHealth(health.OK, "ok")

		r.publishWith("kid", "other")
		labtest.Pass(renewal + time.Hour)
		r.wire.take()
		labtest.Pass(time.Hour)
		if spent := count(r.wire.take(), "/token"); spent < 3 || spent > 4 {
			t.Errorf("%d refresh tokens were spent in an hour, want one in 15 minutes", spent)
		}
	})
}

func TestARenewalNeedsNoKeysIfItHasNoIDTokenOrTheServerHasNone(t *testing.T) {
	each(t, map[string]func(*idms.Config){
		"no ID token": func(c *idms.Config) { c.IDTokenOnRefresh = false },
		"no keys":     func(c *idms.Config) { c.Algorithm = "" },
	}, func(t *testing.T, change func(*idms.Config)) {
		t.Helper()
		r := withKeys(t, "ES256")
		r.server.Change(change)
		labtest.Must(t, r.signIn())
		r.wire.take()
		labtest.Pass(renewal)
		labtest.Equal(t, "renewals", r.Status().Renewals, 1)
		labtest.Equal(t, "requests for the keys", count(r.wire.take(), "/keys"), 0)
	})
}

func TestAServerWithNoDiscoveryHasItsKeysConfigured(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := withKeys(t, "ES256", strings.ReplaceAll(
			`signin = {authorisation_endpoint = "@/authorize", token_endpoint = "@/token", jwks_uri = "@/keys"}`, "@", issuer))
		labtest.Must(t, r.signIn())
		r.publishWith("kid", "another")
		expectError(t, r.signIn(), "publishes no such key")
	})
}
