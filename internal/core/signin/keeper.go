// Package signin gets the gateway's access tokens from the identity server, by
// OpenID Connect (TS 24.482, TS 33.180 annex B). A person signs in once, and the
// refresh token does the rest.
package signin

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"reflect"
	"sync"
	"time"

	"golang.org/x/oauth2"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sys/netwatch"
)

const (
	// defaultLifetime is assumed for an access token that comes without expires_in.
	defaultLifetime = time.Hour
	// maxRetryWait bounds the wait after a failed renewal, in units of T1. By default
	// it is a minute.
	maxRetryWait = 120
	// maxReplacementWait bounds the wait between tokens that the MCPTT server refuses,
	// in units of T1. By default it is a quarter of an hour, since each new token may
	// cost a write to flash.
	maxReplacementWait = 1800
	// stopGrace is how long a renewal may go on after Run is told to stop. Its answer
	// may hold the only valid refresh token.
	stopGrace = 2 * time.Second
)

// Options configure a Keeper.
type Options struct {
	Config *config.Config
	Log    *slog.Logger
	Health *health.Model
	// Transport, if set, takes the place of HTTPS over the uplink.
	Transport http.RoundTripper

	// Changed is called after each change of Token. It may call Token and Refused.
	Changed func()
}

// A Keeper holds the sign-in, and keeps its access token fresh. It is safe for
// concurrent use.
type Keeper struct {
	opt   Options
	files files
	wake  chan struct{}

	busy sync.Mutex // is held while tokens are being got or stored

	mu       sync.Mutex // guards the rest, and is never held for the network or a file
	cfg      *config.Config
	server   server
	session  session
	pending  *authRequest
	renewals uint64
}

// A session is one sign-in. Its times are monotonic.
type session struct {
	server            string
	access, refresh   config.Secret
	obtained, renewAt time.Time

	refused      bool  // the MCPTT server has refused the access token
	replacements int   // how many tokens in a row were replaced because it refused them
	failures     int   // how many renewals in a row have failed
	failure      error // why the last renewal failed
	saveErr      error // why the tokens could not be stored
	ended        error // why there is no refresh token, if somebody had signed in
}

// New returns a Keeper that has the stored sign-in. It renews nothing until Apply
// gives it an uplink.
func New(opt Options) *Keeper {
	k := &Keeper{opt: opt, files: newFiles(opt.Config), wake: make(chan struct{}, 1), cfg: opt.Config}
	k.server = server{SignIn: opt.Config.SignIn, transport: opt.Transport}
	k.session = k.files.load(k.server.name())
	k.report()
	return k
}

// Apply takes the settings and the uplink. If they have changed, a renewal that has
// failed is tried again at once. It never blocks.
func (k *Keeper) Apply(cfg *config.Config, uplink netwatch.Link, dns []netip.Addr) {
	k.mu.Lock()
	defer k.mu.Unlock()
	next := server{cfg.SignIn, uplink, dns, k.opt.Transport}
	if k.session.failures > 0 && !reflect.DeepEqual(next, k.server) {
		k.session.failures, k.session.renewAt = 0, time.Now()
	}
	k.cfg, k.server = cfg, next
	k.notify()
}

// Token returns the access token, or "". One that has expired is still given,
// for the MCPTT server to judge.
func (k *Keeper) Token() config.Secret {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.session.access
}

// Refused notes that the MCPTT server refuses a token, and reports whether
// another is on its way. It never blocks.
func (k *Keeper) Refused(token config.Secret) (renewing bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	switch s := &k.session; {
	case token != s.access:
	case s.refresh == "":
		s.access = ""
	case !s.refused && s.failures == 0:
		s.refused = true
		if soon := s.obtained.Add(k.backOff(s.replacements, maxReplacementWait)); soon.Before(s.renewAt) {
			s.renewAt = soon
		}
	}
	k.notify()
	return k.session.refresh != ""
}

// TryNow cuts short the pause after a renewal that has failed, or a token that was
// refused. It never blocks.
func (k *Keeper) TryNow() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if s := &k.session; s.failures > 0 || s.refused {
		s.renewAt = time.Now()
		k.notify()
	}
}

// Status is nil if there is no identity server.
func (k *Keeper) Status() *status.SignIn {
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.server.Enabled() {
		return nil
	}
	return &status.SignIn{Issuer: k.server.Issuer, SignedIn: k.session.refresh != "" || k.session.access != "", Renewals: k.renewals}
}

// Run renews the access token until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	requests, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(stopGrace, cancel) })()
	for ctx.Err() == nil {
		select {
		case <-k.step(requests):
		case <-k.wake:
		case <-ctx.Done():
		}
	}
}

// step does what is due. It returns a channel that fires at the next renewal, or nil
// if there is nothing to do until Run is woken.
func (k *Keeper) step(ctx context.Context) <-chan time.Time {
	k.busy.Lock()
	defer k.busy.Unlock()
	k.mu.Lock()
	server, s := k.server, k.session
	k.mu.Unlock()
	switch wait := time.Until(s.renewAt); {
	case s.server != server.name():
		stored := k.files.load(server.name())
		k.change(func() { k.session = stored })
	case s.refresh == "" || len(server.uplink.Addrs()) == 0:
	case wait > 0:
		return time.After(wait)
	default:
		k.renew(ctx, server, s)
	}
	return nil
}

func (k *Keeper) renew(ctx context.Context, server server, old session) {
	token, err := k.redeem(ctx, server, old)
	r, _ := errors.AsType[refusal](err)
	switch s := &k.session; {
	case err == nil:
		k.change(func() { k.renewals++; k.setTokens(token) })
		k.save()
	case r.code == "invalid_grant": // any other refusal may be the server's fault, or the settings'
		k.change(func() {
			if s.refresh, s.ended = "", err; s.refused {
				s.access = ""
			}
		})
		k.save()
	default:
		k.change(func() {
			most := maxRetryWait
			if s.refresh != old.refresh && !errors.Is(err, errKeysUnavailable) {
				most = maxReplacementWait // each try costs a write to flash
			}
			s.renewAt, s.failure = time.Now().Add(k.backOff(s.failures, most)), err
			s.failures++
		})
	}
}

// redeem uses the refresh token, and checks any ID token that comes with the answer
// if the server publishes keys.
func (k *Keeper) redeem(ctx context.Context, server server, old session) (*oauth2.Token, error) {
	m, err := server.discover(ctx)
	if err != nil {
		return nil, err
	}
	var keys *keySet
	if errors.Is(old.failure, errKeysUnavailable) { // until they are back, a new token would be in vain
		if keys, err = server.fetchKeys(ctx, m); err != nil {
			return nil, err
		}
	}
	token, err := server.refresh(ctx, m, old.refresh)
	if err != nil || m.Keys == "" || idToken(token) == "" {
		return token, err
	}
	// The old refresh token may be spent, so the new one is stored whatever comes of the checks.
	if next := config.Secret(token.RefreshToken); next != old.refresh {
		k.change(func() { k.session.refresh = next })
		k.save()
	}
	if err := server.checkSignature(ctx, m, keys, idToken(token)); err != nil {
		return nil, err
	}
	return token, server.checkClaims(idToken(token), "", k.mcpttID())
}

// setTokens puts new tokens in the session, to be renewed after three quarters of the
// access token's life. The caller holds mu.
func (k *Keeper) setTokens(token *oauth2.Token) {
	life, old := defaultLifetime, k.session
	if !token.Expiry.IsZero() {
		life = max(time.Until(token.Expiry), time.Second)
	}
	k.session = session{
		server: old.server, access: config.Secret(token.AccessToken), refresh: config.Secret(token.RefreshToken),
		obtained: time.Now(), renewAt: time.Now().Add(life - life/4),
	}
	if old.refused {
		k.session.replacements = old.replacements + 1
	}
	if token.RefreshToken == "" {
		k.session.ended = errors.New("the identity server gave no refresh token")
	}
}

func (k *Keeper) save() {
	k.mu.Lock()
	s := k.session
	k.mu.Unlock()
	err := k.files.save(s)
	k.change(func() { k.session.saveErr = err })
}

// backOff returns a wait that doubles with count, up to most times T1. It adds up to
// a quarter at random, so that the gateways of a fleet do not all ask at once.
func (k *Keeper) backOff(count, most int) time.Duration {
	wait := time.Duration(min(2<<min(count, 16), most)) * k.cfg.SIP.T1
	return wait + rand.N(wait/4)
}

// change runs f with mu held, and then calls Changed if the access token is another.
func (k *Keeper) change(f func()) {
	k.mu.Lock()
	old := k.session.access
	f()
	k.notify()
	changed := k.session.access != old
	k.mu.Unlock()
	if changed {
		k.opt.Changed()
	}
}

// notify reports health and wakes Run. The caller holds mu.
func (k *Keeper) notify() {
	k.report()
	select {
	case k.wake <- struct{}{}:
	default:
	}
}

func (k *Keeper) currentServer() server {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.server
}

func (k *Keeper) mcpttID() string {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.cfg.Identity.MCPTTID
}
