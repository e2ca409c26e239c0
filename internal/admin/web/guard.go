package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
)

const csrfHeader = "X-Csrf-Token"

var securityHeaders = map[string]string{
	"Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
	"X-Content-Type-Options":       "nosniff",
	"Referrer-Policy":              "same-origin",
	"Cross-Origin-Resource-Policy": "same-origin",
	"Cache-Control":                "no-store",
}

// guard turns away what another site can make a browser on the LAN send.
func (s *server) guard(next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range securityHeaders {
			w.Header().Set(name, value)
		}
		switch {
		case !s.isOwnName(r.Host):
			fail(w, refusal{http.StatusForbidden, "The gateway is not known by that name. Use its address, or add the name to web.hosts."})
		case s.secure && r.TLS == nil && r.URL.Path != "/healthz":
			http.Redirect(w, r, "https://"+r.Host+"/", http.StatusSeeOther)
		case !isSafe(r) && (origins.Check(r) != nil || r.Header.Get(csrfHeader) == ""):
			fail(w, errForged)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

var errForged = refusal{http.StatusForbidden, "The request does not come from the gateway's own page. Load the page again."}

func isSafe(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

// isOwnName reports whether a Host header names the gateway. Refusing other names
// defeats DNS rebinding, in which a site points its own name at the gateway.
func (s *server) isOwnName(host string) bool {
	name := strings.ToLower(strings.TrimSuffix((&url.URL{Host: host}).Hostname(), "."))
	if _, err := netip.ParseAddr(name); err == nil || name == "localhost" {
		return true
	}
	machine, _ := os.Hostname()
	machine = strings.ToLower(machine)
	return name != "" && (name == machine || name == machine+".local" || slices.Contains(s.Daemon.Config().Web.Hosts, name))
}

// requireLogin lets only a browser that is logged in through.
func (s *server) requireLogin(next handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		switch token := s.login(r); {
		case token == "":
			return refusal{http.StatusUnauthorized, "Log in first."}
		case !isSafe(r) && !equalSecrets(r.Header.Get(csrfHeader), csrfToken(token)):
			return errForged
		}
		return next(w, r)
	}
}

// requireLoginOrToken lets through a browser that is logged in, or the bearer of web.token.
func (s *server) requireLoginOrToken(next handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		token := s.Daemon.Config().Web.Token.Reveal()
		if token != "" && strings.EqualFold(scheme, "Bearer") && equalSecrets(strings.TrimSpace(given), token) || s.login(r) != "" {
			return next(w, r)
		}
		w.Header().Set("WWW-Authenticate", `Bearer realm="mcpttgw"`)
		return refusal{http.StatusUnauthorized, "Log in first, or give web.token as a bearer token."}
	}
}

func equalSecrets(a, b string) bool {
	x, y := sha256.Sum256([]byte(a)), sha256.Sum256([]byte(b))
	return subtle.ConstantTimeCompare(x[:], y[:]) == 1
}
