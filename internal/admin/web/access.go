package web

import (
	"errors"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"mcpttgw/internal/admin/password"
	"mcpttgw/internal/report/health"
)

const cookieName = "mcpttgw"

// login returns the token of the request's login, or "".
func (s *server) login(r *http.Request) string {
	cookie, err := r.Cookie(cookieName)
	if err != nil || !s.logins.use(cookie.Value, s.password.Revision()) {
		return ""
	}
	return cookie.Value
}

func (s *server) setCookie(w http.ResponseWriter, token string, maxAge int) {
	http.SetCookie(w, &http.Cookie{
		Name: cookieName, Value: token, Path: "/", MaxAge: maxAge, HttpOnly: true, Secure: s.secure, SameSite: http.SameSiteStrictMode,
	})
}

// A session is the state of a browser's login. It is all that a browser is told
// before it logs in.
type session struct {
	InService   bool   `json:"in_service"`
	PasswordSet bool   `json:"password_set"`
	LoggedIn    bool   `json:"logged_in"`
	CSRF        string `json:"csrf"`
}

func (s *server) sendSession(w http.ResponseWriter, token string) error {
	answer := session{InService: health.InService(s.Health.States()), PasswordSet: s.password.Revision() != "", CSRF: "none"}
	if token != "" {
		answer.LoggedIn, answer.CSRF = true, csrfToken(token)
	}
	return send(w, answer)
}

func (s *server) getSession(w http.ResponseWriter, r *http.Request) error {
	return s.sendSession(w, s.login(r))
}

func (s *server) beginLogin(w http.ResponseWriter) error {
	token := s.logins.begin(s.password.Revision())
	s.setCookie(w, token, 0)
	return s.sendSession(w, token)
}

// credentials are the body of each route that takes a password or the set-up code.
type credentials struct {
	Code     string `json:"code"`
	Password string `json:"password"`
	Old      string `json:"old"`
	New      string `json:"new"`
}

func (s *server) postSetup(w http.ResponseWriter, r *http.Request, given credentials) error {
	if s.password.Revision() != "" {
		return refusal{http.StatusConflict, "A password has already been set. Log in with it."}
	}
	err := s.limitGuesses(r, "set-up code", func() error {
		if err := s.password.CheckCode(given.Code); err != nil {
			return err
		}
		return s.password.Set(given.Password)
	})
	if err != nil {
		return err
	}
	s.Log.Info("The page's password is set.", "by", peerOf(r.RemoteAddr))
	return s.beginLogin(w)
}

func (s *server) postLogin(w http.ResponseWriter, r *http.Request, given credentials) error {
	if s.password.Revision() == "" {
		return refusal{http.StatusConflict, "No password has been set yet. Use the set-up code."}
	}
	if err := s.limitGuesses(r, "password", func() error { return s.password.Check(given.Password) }); err != nil {
		return err
	}
	s.Log.Info("Somebody has logged in to the page.", "from", peerOf(r.RemoteAddr))
	return s.beginLogin(w)
}

func (s *server) postLogout(w http.ResponseWriter, r *http.Request) error {
	s.logins.end(s.login(r))
	s.setCookie(w, "", -1)
	return s.sendSession(w, "")
}

// postPassword changes the password, which logs every other browser out.
func (s *server) postPassword(w http.ResponseWriter, r *http.Request, given credentials) error {
	if err := s.confirmPassword(r, given.Old); err != nil {
		return err
	}
	if err := s.password.Set(given.New); err != nil {
		return err
	}
	s.Log.Info("The page's password is changed.", "by", peerOf(r.RemoteAddr))
	return s.beginLogin(w)
}

// confirmPassword checks the password of somebody who is already logged in. A wrong
// one gets 403, since 401 would tell the page that the login has ended.
func (s *server) confirmPassword(r *http.Request, given string) error {
	err := s.limitGuesses(r, "password", func() error { return s.password.Check(given) })
	if wrong, ok := errors.AsType[refusal](err); ok && wrong.status == http.StatusUnauthorized {
		return refusal{http.StatusForbidden, wrong.text}
	}
	return err
}

// guesses limits wrong passwords and codes: for each device, so that one cannot
// shut the others out, and for all, since a device can change its address.
type guesses struct {
	mu    sync.Mutex // also lets only one hash at a time take a core
	all   *rate.Limiter
	peers map[netip.Addr]*rate.Limiter
}

const (
	peerGuesses, peerPause = 5, 30 * time.Second
	allGuesses, allPause   = 30, 3 * time.Second
	maxGuessers            = 1024
)

// limitGuesses runs check, unless there have been too many wrong guesses.
func (s *server) limitGuesses(r *http.Request, what string, check func() error) error {
	g, peer := &s.guesses, peerOf(r.RemoteAddr)
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.all == nil {
		g.all = rate.NewLimiter(rate.Every(allPause), allGuesses)
	}
	if g.peers == nil || len(g.peers) >= maxGuessers {
		g.peers = map[netip.Addr]*rate.Limiter{}
	}
	if g.peers[peer] == nil {
		g.peers[peer] = rate.NewLimiter(rate.Every(peerPause), peerGuesses)
	}
	if g.peers[peer].Tokens() < 1 || g.all.Tokens() < 1 {
		return refusal{http.StatusTooManyRequests, "There have been too many wrong tries. Wait half a minute."}
	}
	if err := check(); !errors.Is(err, password.ErrWrong) {
		return err
	}
	g.peers[peer].Allow()
	g.all.Allow()
	s.Log.Warn("The page was given a wrong "+what+".", "from", peer)
	return refusal{http.StatusUnauthorized, "The " + what + " is wrong."}
}
