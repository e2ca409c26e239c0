// Package idms simulates an identity management server with one client and one user
// (TS 33.180 annex B). It is written from the RFCs, and shares no OAuth or JOSE code with
// the gateway.
package idms

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"html/template"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
)

// Config says whom a Server knows, and how it behaves.
type Config struct {
	Issuer                 string // where the Server is served
	ClientID, ClientSecret string
	RedirectURI            string
	User, Password         string
	MCPTTID                string

	Life   time.Duration     // of an access token
	Rotate bool              // each refresh token is good once
	Down   bool              // every request gets 503
	Claims map[string]string // laid over those of an ID token

	// Algorithm is RS256, PS256 or ES256. With none, the Server publishes no keys, and
	// signs by HS256 with the client's secret.
	Algorithm        string
	IDTokenOnRefresh bool
	Header           func(map[string]string)    // alters an ID token's header before it is signed
	Signature        func(signed string) []byte // takes the place of the true signature
}

// A Server is an http.Handler, to be served by TLS.
type Server struct {
	mux *http.ServeMux

	mu      sync.Mutex
	cfg     Config
	codes   map[string]url.Values // the request that each answers
	refresh map[string]bool
	access  map[string]time.Time // when each expires
	issued  []string

	keyNumber int
	ecKey     *ecdsa.PrivateKey
}

// New returns a Server at which nobody has signed in.
func New(cfg Config) *Server {
	s := &Server{mux: http.NewServeMux(), cfg: cfg, codes: map[string]url.Values{}, refresh: map[string]bool{}, access: map[string]time.Time{}}
	s.mux.HandleFunc("GET /.well-known/openid-configuration", s.describe)
	s.mux.HandleFunc("GET /keys", s.publishKeys)
	s.mux.HandleFunc("/authorize", s.authorise)
	s.mux.HandleFunc("POST /token", s.token)
	s.mux.HandleFunc("POST /revoke", s.revoke)
	s.RotateKey()
	return s
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := r.ParseForm()
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.cfg.Down:
		http.Error(w, "down", http.StatusServiceUnavailable)
	case err != nil:
		refuse(w, "invalid_request", err.Error())
	default:
		s.mux.ServeHTTP(w, r)
	}
}

// Change alters the configuration of a running Server.
func (s *Server) Change(f func(*Config)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f(&s.cfg)
}

// Valid reports whether an MCPTT server should take an access token.
func (s *Server) Valid(token string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Now().Before(s.access[token])
}

// Expire ends every access token early.
func (s *Server) Expire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.access)
}

// EndSessions withdraws every refresh token.
func (s *Server) EndSessions() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.refresh)
}

// Sessions counts the refresh tokens that are good.
func (s *Server) Sessions() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.refresh)
}

// Issued returns every code and token so far.
func (s *Server) Issued() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.issued)
}

func (s *Server) issue() string {
	secret := rand.Text()
	s.issued = append(s.issued, secret)
	return secret
}

func answer[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}

func refuse(w http.ResponseWriter, code, why string) {
	answer(w, http.StatusBadRequest, map[string]string{"error": code, "error_description": why})
}

func (s *Server) describe(w http.ResponseWriter, _ *http.Request) {
	at := s.cfg.Issuer
	document := map[string]string{
		"issuer": at, "authorization_endpoint": at + "/authorize", "token_endpoint": at + "/token", "revocation_endpoint": at + "/revoke",
	}
	if s.cfg.Algorithm != "" {
		document["jwks_uri"] = at + "/keys"
	}
	answer(w, http.StatusOK, document)
}

var loginPage = template.Must(template.New("").Parse(`<!doctype html><html lang="en"><title>Identity server</title>
<link rel="icon" href="data:,"><form id="idms" method="post"><p>{{.}}</p>
<label>User <input name="user"></label> <label>Password <input name="password" type="password"></label> <button>Sign in</button></form>`))

// authorise follows B.4.2.2 and B.4.2.3.
func (s *Server) authorise(w http.ResponseWriter, r *http.Request) {
	q := r.URL.Query()
	scopes := strings.Fields(q.Get("scope"))
	back := url.Values{"state": {q.Get("state")}, "iss": {s.cfg.Issuer}}
	switch {
	case q.Get("client_id") != s.cfg.ClientID || q.Get("redirect_uri") != s.cfg.RedirectURI:
		http.Error(w, "unknown client or redirect URI", http.StatusBadRequest)
		return
	case q.Get("response_type") != "code", q.Get("state") == "", !slices.Contains(strings.Fields(q.Get("acr_values")), "3gpp:acr:password"),
		q.Get("code_challenge_method") != "S256", q.Get("code_challenge") == "":
		back.Set("error", "invalid_request")
	case !slices.Contains(scopes, "openid") || !slices.Contains(scopes, "3gpp:mc:ptt_service"):
		back.Set("error", "invalid_scope")
	case r.Method != http.MethodPost:
		_ = loginPage.Execute(w, "Sign in to the MCPTT system.")
		return
	case r.PostForm.Get("user") != s.cfg.User || r.PostForm.Get("password") != s.cfg.Password:
		back.Set("error", "access_denied")
	default:
		back.Set("code", s.issue())
		s.codes[back.Get("code")] = q
	}
	http.Redirect(w, r, s.cfg.RedirectURI+"?"+back.Encode(), http.StatusFound)
}

// knowsClient follows RFC 6749 2.3.1.
func (s *Server) knowsClient(r *http.Request) bool {
	id, secret, ok := r.BasicAuth()
	if !ok {
		return s.cfg.ClientSecret == "" && r.PostForm.Get("client_id") == s.cfg.ClientID
	}
	id, _ = url.QueryUnescape(id)
	secret, _ = url.QueryUnescape(secret)
	return id == s.cfg.ClientID && secret == s.cfg.ClientSecret
}

var (
	encode       = base64.RawURLEncoding.EncodeToString
	verifierForm = regexp.MustCompile(`^[A-Za-z0-9._~-]{43,128}$`)
)

// proves follows RFC 7636 4.1 and 4.6.
func proves(verifier, challenge string) bool {
	sum := sha256.Sum256([]byte(verifier))
	return verifierForm.MatchString(verifier) && encode(sum[:]) == challenge
}

type tokens struct {
	Access  string `json:"access_token"`
	Type    string `json:"token_type"`
	Life    int    `json:"expires_in"`
	Refresh string `json:"refresh_token,omitempty"`
	ID      string `json:"id_token,omitempty"`
}

// token follows B.4.2.4 and B.5.
func (s *Server) token(w http.ResponseWriter, r *http.Request) {
	form := r.PostForm
	t := tokens{Type: "Bearer", Life: int(s.cfg.Life.Seconds())}
	switch grant := form.Get("grant_type"); {
	case !s.knowsClient(r):
		refuse(w, "invalid_client", "the client is not known")
		return
	case grant == "authorization_code":
		asked := s.codes[form.Get("code")]
		delete(s.codes, form.Get("code"))
		if asked == nil || form.Get("redirect_uri") != asked.Get("redirect_uri") || !proves(form.Get("code_verifier"), asked.Get("code_challenge")) {
			refuse(w, "invalid_grant", "the code is not this request's")
			return
		}
		t.Refresh, t.ID = s.issue(), s.idToken(asked.Get("nonce"))
	case grant != "refresh_token":
		refuse(w, "unsupported_grant_type", grant)
		return
	case !s.refresh[form.Get("refresh_token")]:
		refuse(w, "invalid_grant", "no session has "+form.Get("refresh_token")) // as careless servers do
		return
	case s.cfg.Rotate:
		delete(s.refresh, form.Get("refresh_token"))
		t.Refresh = s.issue()
	}
	if t.Refresh != "" {
		s.refresh[t.Refresh] = true
	}
	if t.ID == "" && s.cfg.IDTokenOnRefresh {
		t.ID = s.idToken("")
	}
	t.Access = s.issue()
	s.access[t.Access] = time.Now().Add(s.cfg.Life)
	answer(w, http.StatusOK, t)
}

// idToken follows B.2.1.
func (s *Server) idToken(nonce string) string {
	named := map[string]string{"iss": s.cfg.Issuer, "sub": s.cfg.User, "aud": s.cfg.ClientID, "nonce": nonce, "mcptt_id": s.cfg.MCPTTID}
	if nonce == "" {
		delete(named, "nonce")
	}
	maps.Copy(named, s.cfg.Claims)
	claims := map[string]any{"iat": time.Now().Unix(), "exp": time.Now().Add(time.Hour).Unix()}
	for name, value := range named {
		claims[name] = value
	}
	payload, _ := json.Marshal(claims) // cannot fail for text and numbers
	return s.sign(payload)
}

// revoke follows RFC 7009.
func (s *Server) revoke(w http.ResponseWriter, r *http.Request) {
	if !s.knowsClient(r) {
		refuse(w, "invalid_client", "the client is not known")
		return
	}
	delete(s.refresh, r.PostForm.Get("token"))
}
