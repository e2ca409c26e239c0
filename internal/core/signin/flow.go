package signin

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/oauth2"
)

// signInTimeout is how long the installer may take at the identity server.
const signInTimeout = 10 * time.Minute

// An authRequest is a sign-in that has begun, and waits for the browser to come back
// from the identity server.
type authRequest struct {
	owner, server          string
	state, nonce, verifier string
	metadata               metadata
	oauth                  *oauth2.Config
	began                  time.Time
}

// Begin returns where to send a browser (TS 33.180 B.4.2.2), which will come back
// to redirectURI. Only owner can finish this sign-in, and a later Begin replaces it.
func (k *Keeper) Begin(ctx context.Context, owner, redirectURI string) (string, error) {
	s := k.currentServer()
	if !s.Enabled() {
		return "", errors.New("there is no identity server: set signin.issuer and signin.client_id")
	}
	m, err := s.discover(ctx)
	if err != nil {
		return "", err
	}
	a := &authRequest{
		owner: owner, server: s.name(), state: rand.Text(), nonce: rand.Text(), verifier: oauth2.GenerateVerifier(),
		metadata: m, oauth: s.oauth(m), began: time.Now(),
	}
	a.oauth.RedirectURL = redirectURI
	k.mu.Lock()
	defer k.mu.Unlock()
	k.pending = a
	return a.oauth.AuthCodeURL(a.state, oauth2.S256ChallengeOption(a.verifier),
		oauth2.SetAuthURLParam("nonce", a.nonce), oauth2.SetAuthURLParam("acr_values", s.ACRValues)), nil
}

// Finish takes the query that the browser came back with (B.4.2.3), and gets the
// tokens (B.4.2.4). A failure leaves an earlier sign-in in force.
func (k *Keeper) Finish(ctx context.Context, owner string, answer url.Values) error {
	k.busy.Lock()
	defer k.busy.Unlock()
	s := k.currentServer()
	a := k.takeAuthRequest(owner, answer.Get("state"))
	switch {
	case a == nil || a.server != s.name() || time.Since(a.began) > signInTimeout:
		return errors.New("that sign-in was not started from this login, or is too old: sign in again")
	case answer.Has("iss") && !s.isIssuer(answer.Get("iss")): // RFC 9207
		return errors.New("the answer comes from another server than signin.issuer")
	case answer.Has("error"):
		return refusal{answer.Get("error"), answer.Get("error_description")}
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout) // for all the requests together
	defer cancel()
	// The code is good only once, so it is kept until its ID token can be verified.
	keys, err := s.fetchKeys(ctx, a.metadata)
	if err != nil {
		k.change(func() { k.pending = cmp.Or(k.pending, a) })
		return err
	}
	token, err := a.oauth.Exchange(s.context(ctx), answer.Get("code"), oauth2.VerifierOption(a.verifier))
	if err != nil {
		return explain(err)
	}
	if err := s.checkSignature(ctx, a.metadata, keys, idToken(token)); err != nil {
		return err
	}
	if err := s.checkClaims(idToken(token), a.nonce, k.mcpttID()); err != nil {
		return err
	}
	k.change(func() { k.session = session{server: s.name()}; k.setTokens(token) })
	k.save()
	return nil
}

// takeAuthRequest removes and returns the pending request, if it has this owner and
// state. Otherwise it returns nil, so that a stray answer cannot cancel a sign-in.
func (k *Keeper) takeAuthRequest(owner, state string) *authRequest {
	k.mu.Lock()
	defer k.mu.Unlock()
	a := k.pending
	if a == nil || subtle.ConstantTimeCompare([]byte(a.owner+" "+a.state), []byte(owner+" "+state)) != 1 {
		return nil
	}
	k.pending = nil
	return a
}

// claims are those of an ID token (B.2.1).
type claims struct {
	Issuer   string   `json:"iss"`
	Audience audience `json:"aud"`
	Expires  float64  `json:"exp"`
	Nonce    string   `json:"nonce"`
	MCPTTID  string   `json:"mcptt_id"`
}

// An audience is one name or a list.
type audience []string

func (a *audience) UnmarshalJSON(text []byte) error {
	if *a = make(audience, 1); json.Unmarshal(text, &(*a)[0]) == nil {
		return nil
	}
	return json.Unmarshal(text, (*[]string)(a))
}

func idToken(token *oauth2.Token) string {
	jwt, _ := token.Extra("id_token").(string)
	return jwt
}

// checkClaims follows OpenID Connect Core 3.1.3.7. A renewal has no nonce (12.2).
func (s server) checkClaims(jwt, nonce, mcpttID string) error {
	_, rest, _ := strings.Cut(jwt, ".")
	encoded, _, _ := strings.Cut(rest, ".")
	payload, err := base64.RawURLEncoding.DecodeString(encoded)
	var c claims
	switch {
	case err != nil || json.Unmarshal(payload, &c) != nil:
		return errUnreadable
	case !s.isIssuer(c.Issuer):
		return fmt.Errorf("the ID token is from %.200q, which is not signin.issuer", c.Issuer)
	case !slices.Contains(c.Audience, s.ClientID) || nonce != "" && c.Nonce != nonce:
		return errors.New("the ID token is for another client or another sign-in")
	case c.Expires < float64(time.Now().Unix()):
		return errors.New("the ID token has expired: check the gateway's clock")
	case c.MCPTTID != "" && !strings.EqualFold(c.MCPTTID, mcpttID):
		return fmt.Errorf("that account is %.200q, and the gateway is %s (identity.mcptt_id): sign in with the gateway's", c.MCPTTID, mcpttID)
	}
	return nil
}

// SignOut forgets the tokens, and asks the server to revoke them.
func (k *Keeper) SignOut(ctx context.Context) error {
	k.busy.Lock()
	defer k.busy.Unlock()
	if err := k.files.erase(); err != nil {
		return err
	}
	var old session
	k.change(func() { old, k.session, k.pending = k.session, session{server: k.session.server}, nil })
	if s := k.currentServer(); old.refresh != "" && old.server == s.name() {
		if err := s.revoke(ctx, old.refresh); err != nil {
			k.opt.Log.Warn("The refresh token is erased, but not revoked.", "err", err)
		}
	}
	return nil
}
