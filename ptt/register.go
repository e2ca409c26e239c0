package ptt

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// The wait after a failure doubles between these, in units of T1: from a second
// to a minute. It never gives up.
const (
	firstRetry = 2
	lastRetry  = 120
)

// maxRetryAfter keeps a server's Retry-After from silencing a vehicle for long.
const maxRetryAfter = 30 * time.Minute

// A registration keeps the gateway registered (TS 24.379 7.2.1, RFC 3261 10) and
// authorised. Each round is a REGISTER and then, unless that carried the token,
// a PUBLISH. Every refresh authorises again, so that a server which has
// forgotten the gateway comes to know it.
type registration struct {
	c       *Client
	series  *series
	expires time.Duration // to ask for

	registered, authorised bool
	serviceRoute           []string
	refresh                time.Time // when the binding is due
	etag                   string    // of the published settings
	lapses                 time.Time // when the binding is gone

	signIn  SignIn
	shown   config.Secret // the token of the latest request
	refused config.Secret // the first that was refused since the last success

	attempt  *attempt
	next     *loop.Timer
	failures int
}

func newRegistration(c *Client) registration {
	return registration{c: c, series: newSeries(), expires: c.cfg.Identity.Expires}
}

// underWay reports whether the core has answered the round that is under way.
func (r *registration) underWay() bool {
	return r.registered || r.attempt != nil && r.attempt.answers > 0
}

func (r *registration) abort() {
	r.attempt.abandon()
	r.next.Stop()
	r.attempt, r.failures = nil, 0
}

// refreshSoon pauses first, in case the proxy closes every connection.
func (r *registration) refreshSoon() {
	if r.registered {
		r.abort()
		r.next = r.c.opt.Loop.After(firstRetry*r.c.cfg.SIP.T1, r.start)
	}
}

func (r *registration) reset() {
	r.abort()
	r.lose()
	r.c.opt.Health.Report(health.Registration.Pending("Registering."))
}

func (r *registration) lose() {
	r.registered, r.authorised, r.etag = false, false, ""
	r.c.opt.Health.Report(health.Authorisation.Pending("Asking for service authorisation."))
}

func (r *registration) start() {
	c, identity := r.c, r.c.cfg.Identity
	req := c.newRequest(r.series, sipmsg.REGISTER, "sip:"+c.cfg.Core.Domain, identity.PublicID)
	req.Add("Contact", c.contact().String())
	req.Add("Expires", sipmsg.FormatSeconds(r.expires))
	req.Add("Supported", "path")
	c.migration.ended, r.shown = false, ""
	if r.carriesToken() {
		r.shown = r.token()
	}
	switch {
	case r.shown == "":
	case c.migrating():
		mimebody.Attach(req, r.migrationBody())
	default:
		mimebody.Attach(req, r.authorisationBody())
	}
	r.attempt = c.send(r.series, req, r.answered)
}

func (r *registration) answered(resp sipstack.Response) {
	r.attempt = nil
	if least, _ := sipmsg.Seconds(resp.Get("Min-Expires")); resp.Status == 423 && least > r.expires {
		r.expires = least
		r.start()
		return
	}
	if r.awaitsRenewal(resp) && time.Now().Before(r.lapses) {
		r.next = r.c.opt.Loop.After(r.c.backOff(&r.failures), r.start)
		return
	}
	granted := r.granted(resp.Message)
	if !resp.Success() || granted == 0 {
		r.lose()
		r.c.opt.Health.Report(r.fault(resp))
		r.retry(retryAfter(resp))
		if resp.Status == 503 && !resp.Local() {
			r.c.opt.Core.Skip() // RFC 3263 4.3
		}
		return
	}
	r.registered, r.refresh, r.lapses = true, time.Now().Add(refreshAfter(granted)), time.Now().Add(granted)
	r.serviceRoute = nil
	for _, route := range resp.List("Service-Route") {
		r.serviceRoute = append(r.serviceRoute, strings.Clone(route))
	}
	r.reportRegistered()
	if r.shown != "" && r.c.cfg.Identity.AuthoriseWith == config.AuthoriseWithRegister && !r.c.cfg.PTT.Enabled() {
		r.succeed(granted)
	} else {
		r.publish()
	}
}

func (r *registration) reportRegistered() {
	r.c.opt.Health.Report(health.Registration.Working("Registered as " + r.c.cfg.Identity.PublicID + "."))
}

// deauthorise ends all that rests on the authorisation. The binding stays, until it is due.
func (r *registration) deauthorise(why health.State) {
	if r.authorised {
		r.c.signOff()
	}
	r.abort()
	r.registered, r.etag = true, ""
	r.reportRegistered()
	r.c.opt.Health.Report(why)
	r.next = r.c.opt.Loop.After(time.Until(r.refresh), r.start)
}

// granted returns how long the registrar has bound the gateway's contact.
func (r *registration) granted(resp *sipmsg.Message) time.Duration {
	var own sipmsg.Address
	for _, value := range resp.List("Contact") {
		if a, err := sipmsg.ParseAddress(value); err == nil && a.URI.User == r.c.user() && r.c.opt.Core.Names(a.URI) {
			own = a
		}
	}
	if granted, ok := resp.Expiry(own); ok {
		return granted
	}
	return r.expires
}

// refreshAfter follows TS 24.229 5.1.1.4.1.
func refreshAfter(granted time.Duration) time.Duration {
	return max(granted/2, granted-10*time.Minute)
}

func (r *registration) succeed(refresh time.Duration) {
	r.authorised, r.failures, r.refused = true, 0, ""
	r.c.opt.Health.Report(health.Authorisation.Working("Authorised as " + r.c.cfg.Identity.MCPTTID + "."))
	r.after(refresh)
	r.c.authorised()
}

// retry waits for as long as the failures so far call for, and at least least.
func (r *registration) retry(least time.Duration) {
	r.after(max(least, r.c.backOff(&r.failures)))
}

// backOff counts a failure, and returns the wait that the count calls for. Chance
// spreads out a fleet that lost the core at one moment.
func (c *Client) backOff(failures *int) time.Duration {
	wait := time.Duration(min(firstRetry<<min(*failures, 16), lastRetry)) * c.cfg.SIP.T1
	*failures++
	return wait + rand.N(wait/4)
}

// after does the next thing that is needed, after wait or when the binding is due.
func (r *registration) after(wait time.Duration) {
	r.next.Stop()
	if due := time.Until(r.refresh); r.registered && wait < due {
		r.next = r.c.opt.Loop.After(wait, r.publish)
	} else if r.registered {
		r.next = r.c.opt.Loop.After(due, r.start)
	} else {
		r.next = r.c.opt.Loop.After(wait, r.start)
	}
}

func retryAfter(resp sipstack.Response) time.Duration {
	wait, _ := sipmsg.Seconds(resp.Get("Retry-After"))
	return min(wait, maxRetryAfter)
}

func (r *registration) fault(resp sipstack.Response) health.State {
	const refused = "registration_refused"
	switch {
	case resp.Local():
		return health.Registration.Failed("registration_timeout", "The SIP core does not answer the gateway's REGISTER.",
			"Check core.domain, and that the core's registrar is running.")
	case resp.Success():
		return health.Registration.Failed(refused, "The SIP core granted the registration no time.",
			"Ask the core's operator.")
	case resp.Status == 403 && r.shown != "" && r.c.migrating():
		return health.Registration.Failed("migration_refused", "The partner system refused the migration: "+describe(resp)+".",
			"Check identity.primary_mcptt_id, identity.profile_index and identity.password, and that the token is the partner's.")
	case resp.Status == 401 || resp.Status == 407 || resp.Status == 403:
		return health.Registration.Failed(refused, "The SIP core does not accept the gateway's credentials: "+describe(resp)+".",
			"Check identity.public_id, identity.username and identity.password.")
	}
	return health.Registration.Failed(refused, "The SIP core refused the registration: "+describe(resp)+".",
		"Check identity.public_id and core.domain with the core's operator.")
}

// describe quotes a response, which is text from the network. A server may quote
// in it the token that it refuses.
func describe(resp sipstack.Response) string {
	if resp.Local() {
		return "the SIP core does not answer"
	}
	text := fmt.Sprintf("%d %.60q", resp.Status, trace.WithoutTokens(resp.Reason))
	if warning := resp.Warning(); warning != "" {
		text += fmt.Sprintf(", %.200q", trace.WithoutTokens(warning))
	}
	return text
}
