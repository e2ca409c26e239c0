package web

import (
	"context"
	"net/http"
	"net/url"
)

// The identity server sends the browser back to the page itself, and the page's
// script posts the answer here. A route could not take it directly: a browser that
// comes from another site leaves the login's cookie behind.

type signInStart struct {
	URL string `json:"url"`
}

func (s *server) postSignIn(w http.ResponseWriter, r *http.Request) error {
	page := url.URL{Scheme: "http", Host: r.Host, Path: "/"}
	if s.secure {
		page.Scheme = "https"
	}
	address, err := s.SignIn.Begin(r.Context(), s.login(r), page.String())
	if err != nil {
		return err
	}
	return send(w, signInStart{address})
}

type signInAnswer struct {
	Query string `json:"query"`
}

func (s *server) postSignInFinish(w http.ResponseWriter, r *http.Request, given signInAnswer) error {
	answer, err := url.ParseQuery(given.Query)
	if err != nil {
		return refusal{http.StatusBadRequest, "The identity server's answer is not the query of a URL."}
	}
	// The code is good only once, so the exchange goes on if the browser leaves.
	if err = s.SignIn.Finish(context.WithoutCancel(r.Context()), s.login(r), answer); err == nil {
		s.Log.Info("Somebody has signed the gateway in.", "from", peerOf(r.RemoteAddr))
	}
	return done(w, err)
}

func (s *server) deleteSignIn(w http.ResponseWriter, r *http.Request) error {
	err := s.SignIn.SignOut(context.WithoutCancel(r.Context()))
	if err == nil {
		s.Log.Warn("Somebody has signed the gateway out.", "from", peerOf(r.RemoteAddr))
	}
	return done(w, err)
}
