package ptt

import (
	"cmp"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/sipstack"
)

// A SignIn gives access tokens that take the place of identity.access_token.
// Neither method may block.
type SignIn interface {
	// Token returns "" if there is none.
	Token() config.Secret
	// Refused takes a token that the server refuses, and reports whether another is on its way.
	Refused(token config.Secret) (renewing bool)
}

// UseSignIn comes before SetPath.
func (c *Client) UseSignIn(s SignIn) { c.register.signIn = s }

// TokenChanged shows the server the SignIn's new token. The authorisation that the
// old one gave stands meanwhile.
func (c *Client) TokenChanged() {
	r := &c.register
	if !c.path.Up() || c.migration.ended {
		return
	}
	r.abort()
	if r.registered && !r.carriesToken() {
		r.publish()
	} else {
		r.start()
	}
}

func (r *registration) token() config.Secret {
	if r.signIn == nil {
		return r.c.cfg.Identity.AccessToken
	}
	return cmp.Or(r.signIn.Token(), r.c.cfg.Identity.AccessToken)
}

// carriesToken reports whether the REGISTER does.
func (r *registration) carriesToken() bool {
	return r.c.cfg.Identity.AuthoriseWith == config.AuthoriseWithRegister || r.c.migrating()
}

// awaitsRenewal has a refused token renewed, and reports whether the gateway stays
// authorised for that: an expiry is no reason to hold the LAN's clients. If the
// next token is refused too, expiry was not the cause.
func (r *registration) awaitsRenewal(resp sipstack.Response) bool {
	if r.signIn == nil || r.shown == "" || resp.Status != 401 && resp.Status != 403 {
		return false
	}
	r.refused = cmp.Or(r.refused, r.shown)
	return r.signIn.Refused(r.shown) && r.authorised && r.refused == r.shown
}

// awaitToken logs off (TS 24.379 7.2.1A), and only keeps the binding until there is a token.
func (r *registration) awaitToken() {
	if c := r.c; r.etag != "" {
		s := newSeries()
		req := c.newPublish(s, "poc-settings")
		req.Set("Expires", "0")
		req.Add("SIP-If-Match", r.etag)
		c.send(s, req, func(sipstack.Response) {}) // there is no token to try anything else with
	}
	r.deauthorise(health.Authorisation.Pending("Waiting for the sign-in."))
}
