// Package signin gets the gateway's access tokens from the identity server, by
// OpenID Connect (TS 24.482, TS 33.180 annex B). A person signs in once, and the
// refresh token does the rest.
package signin

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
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
	// assumedLife is that of a token whose server tells none.
	assumedLife = time.Hour
	// Waits double up to these, in units of T1: a minute after a failure, and a
	// quarter of an hour between tokens that the MCPTT server refuses, since each
	// of those may cost a write to flash.
	lastRetry, lastReplacement = 120, 1800
	// stopGrace lets a renewal end, whose answer may hold the only valid refresh token.
	stopGrace = 2 * time.Second
)

// Options configure a Keeper.
type Options struct {
	Config *config.Config
	Log    *slog.Logger
	Health *health.Model

	// Changed follows each change of Token. It may call Token and Refused.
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
	attempt  *attempt
	renewals uint64
}

// A session is one sign-in. Its times are monotonic.
type session struct {
	server          string
	access, refresh config.Secret
	obtained, due   time.Time

	refused  bool  // the access token, by the MCPTT server
	replaced int   // tokens in a row, for that reason
	failures int   // to renew, in a row
	failure  error // the last of them
	unsaved  error
	ended    error // why there is no refresh token, if somebody had signed in
}

// New returns a Keeper with the stored sign-in, which waits for Apply.
func New(opt Options) *Keeper {
	k := &Keeper{opt: opt, files: newFiles(opt.Config), wake: make(chan struct{}, 1), cfg: opt.Config}
	k.server.SignIn = opt.Config.SignIn
	k.session = k.files.load(k.server.name())
	k.report()
	return k
}

// Apply follows the settings and the uplink. It never blocks.
func (k *Keeper) Apply(cfg *config.Config, uplink netwatch.Link, dns []netip.Addr) {
	k.mu.Lock()
	defer k.mu.Unlock()
	next := server{cfg.SignIn, uplink, dns}
	if k.session.failures > 0 && !reflect.DeepEqual(next, k.server) {
		k.session.failures, k.session.due = 0, time.Now()
	}
	k.cfg, k.server = cfg, next
	k.stir()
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
		if soon := s.obtained.Add(k.backOff(s.replaced, lastReplacement)); soon.Before(s.due) {
			s.due = soon
		}
	}
	k.stir()
	return k.session.refresh != ""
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

// step does what is due, and returns when to look again: nil for not until woken.
func (k *Keeper) step(ctx context.Context) <-chan time.Time {
	k.busy.Lock()
	defer k.busy.Unlock()
	k.mu.Lock()
	server, s := k.server, k.session
	k.mu.Unlock()
	switch wait := time.Until(s.due); {
	case s.server != server.name():
		stored := k.files.load(server.name())
		k.change(func() { k.session = stored })
	case s.refresh == "" || len(server.uplink.Addrs()) == 0:
	case wait > 0:
		return time.After(wait)
	default:
		k.renew(ctx, server, s.refresh)
	}
	return nil
}

func (k *Keeper) renew(ctx context.Context, server server, refreshToken config.Secret) {
	token, err := server.refresh(ctx, refreshToken)
	r, _ := errors.AsType[refusal](err)
	switch s := &k.session; {
	case err == nil:
		k.change(func() { k.renewals++; k.take(token) })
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
			s.due, s.failure = time.Now().Add(k.backOff(s.failures, lastRetry)), err
			s.failures++
		})
	}
}

// take makes a token the session's, to be renewed after three quarters of its life.
func (k *Keeper) take(token *oauth2.Token) {
	life, old := assumedLife, k.session
	if !token.Expiry.IsZero() {
		life = max(time.Until(token.Expiry), time.Second)
	}
	k.session = session{
		server: old.server, access: config.Secret(token.AccessToken), refresh: config.Secret(token.RefreshToken),
		obtained: time.Now(), due: time.Now().Add(life - life/4),
	}
	if old.refused {
		k.session.replaced = old.replaced + 1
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
	k.change(func() { k.session.unsaved = err })
}

// backOff has some chance in it, to spread out a fleet.
func (k *Keeper) backOff(count, most int) time.Duration {
	wait := time.Duration(min(2<<min(count, 16), most)) * k.cfg.SIP.T1
	return wait + rand.N(wait/4)
}

// change runs f under the lock, and tells whom it concerns.
func (k *Keeper) change(f func()) {
	k.mu.Lock()
	old := k.session.access
	f()
	k.stir()
	changed := k.session.access != old
	k.mu.Unlock()
	if changed {
		k.opt.Changed()
	}
}

// stir follows any change, under the lock.
func (k *Keeper) stir() {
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
