package ptt

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/location"
	"mcpttgw/ptt/internal/pidf"
)

// An aliasState is a status of 9A.3.1.2, or why there is none.
type aliasState string

const (
	aliasActivating aliasState = "activating"
	aliasActivated  aliasState = "activated"
	aliasHeld       aliasState = "take-over-possible" // by another user
	aliasRefused    aliasState = "refused"
	aliasLost       aliasState = "taken-over"
)

// aliases keeps the user's functional aliases active (9A.2.1.2), and learns from
// the server whether they are (9A.2.1.3).
type aliases struct {
	c      *Client
	chosen aliasChoices

	states   map[string]aliasState // of those that are wanted, once the server has told
	takeOver string                // until the server has been asked to hand it over
	refusal  string

	publication, superseded string // the latest p-id-fa, and the one before
	etag                    string
	subscription            *subscription
	heardIn                 string // the Call-ID of the latest NOTIFY
	attempt                 *attempt
	refresh, retry, outcome *loop.Timer
	failures                int
}

func (a *aliases) stop() {
	a.attempt.abandon()
	a.refresh.Stop()
	a.retry.Stop()
	a.outcome.Stop()
}

// reset follows the loss of the registration.
func (a *aliases) reset() {
	a.stop()
	a.subscription.stop()
	*a = aliases{c: a.c, chosen: a.chosen}
	a.report()
}

// renew says again which aliases the user wants. The server deactivates any that
// the list leaves out, and all of them at "Expires: 0" (9A.2.2.2.3).
func (a *aliases) renew() {
	defer a.report()
	c, wanted := a.c, a.wanted()
	if !c.Authorised() || len(wanted)+len(a.chosen.Deactivated) == 0 && a.subscription == nil {
		return
	}
	a.stop()
	a.forgetUnwanted()
	if a.subscription == nil {
		a.states = map[string]aliasState{}
		a.subscription = c.subscribe(a.notified, infoPart(mcpttinfo.Params{
			mcpttinfo.RequestURI: c.cfg.Identity.MCPTTID, mcpttinfo.RequestType: "functional-alias-status-determination",
		}))
	}
	takesOver := a.states[identity(a.takeOver)] == aliasHeld
	if takesOver { // which applies to every alias in the list, and the user has named one
		wanted = slices.DeleteFunc(wanted, func(id string) bool { return a.state(id) != aliasActivated && !same(id, a.takeOver) })
	}
	s := newSeries()
	req := c.newPublish(s, "presence")
	if len(wanted) == 0 {
		req.Set("Expires", "0")
	}
	if a.etag != "" {
		req.Add("SIP-If-Match", a.etag)
	}
	a.superseded, a.publication = a.publication, sipmsg.NewToken()
	mimebody.Attach(req, infoPart(mcpttinfo.Params{mcpttinfo.RequestURI: c.cfg.Identity.MCPTTID}), mimebody.Part{
		Type: pidf.ContentType, Content: pidf.Aliases(c.cfg.Identity.MCPTTID, c.id, a.publication, wanted, takesOver),
	})
	a.attempt = c.send(s, req, func(resp sipstack.Response) { a.published(resp, len(wanted) == 0, takesOver) })
}

func (a *aliases) forgetUnwanted() {
	wanted := a.wanted()
	maps.DeleteFunc(a.states, func(key string, state aliasState) bool {
		gone := !slices.ContainsFunc(wanted, func(id string) bool { return identity(id) == key })
		if gone && state == aliasActivated {
			a.c.locator.machine.Happen(location.AliasDeactivation)
		}
		return gone
	})
	if !hasAlias(wanted, a.takeOver) {
		a.takeOver = ""
	}
}

func (a *aliases) published(resp sipstack.Response, removes, tookOver bool) {
	c, modified, refusedBefore := a.c, a.etag != "", a.refusal != ""
	a.attempt, a.etag, a.refusal = nil, "", ""
	if resp.Status == 412 && modified {
		a.renew()
		return
	}
	if tookOver && !passing(resp) {
		a.takeOver = ""
	}
	if !resp.Success() {
		if a.refusal = describe(resp); tookOver {
			c.notify("The functional alias is not taken over: " + a.refusal + ".")
		} else if !refusedBefore {
			c.notify("The functional aliases are not changed: " + a.refusal + ".")
		}
		a.giveUp()
		a.retryLater()
		return
	}
	if !removes {
		a.etag = resp.Get("SIP-ETag")
		a.outcome = c.opt.Loop.After(64*c.cfg.SIP.T1, a.giveUp)
		if granted, _ := sipmsg.Seconds(resp.Get("Expires")); granted > 0 && !a.refresh.Pending() {
			a.refresh = c.opt.Loop.After(refreshAfter(granted), a.renew)
		}
	}
	before := len(a.chosen.Deactivated)
	a.chosen.Deactivated = slices.DeleteFunc(a.chosen.Deactivated, func(id string) bool { return !hasAlias(c.cfg.PTT.Alias.Activate, id) })
	if len(a.chosen.Deactivated) != before {
		a.remember()
	}
	a.report()
}

// giveUp counts as refused what has not been activated by now.
func (a *aliases) giveUp() {
	for _, id := range a.wanted() {
		if state := a.states[identity(id)]; state == "" || state == aliasActivating {
			a.states[identity(id)] = aliasRefused
		}
	}
	a.settle()
}

func (a *aliases) retryLater() {
	if !a.retry.Pending() {
		a.retry = a.c.opt.Loop.After(a.c.backOff(&a.failures), a.renew)
	}
}

// settle asks again, in time, for what the user has not been given.
func (a *aliases) settle() {
	if a.states[identity(a.takeOver)] == aliasRefused {
		a.takeOver = "" // or it might be taken from somebody hours later
	}
	switch {
	case slices.ContainsFunc(a.wanted(), func(id string) bool { return a.states[identity(id)] == aliasRefused || a.state(id) == aliasHeld }):
		a.retryLater()
	case a.refusal == "":
		a.retry.Stop()
		a.failures = 0
	}
	a.report()
}

func (a *aliases) notified(body content) {
	presence, err := pidf.Parse(body.text(pidf.ContentType))
	answers := strings.TrimSpace(presence.AliasPublication)
	if err != nil || answers != "" && answers == a.superseded {
		return
	}
	told := map[string]pidf.Alias{}
	for _, client := range presence.Clients { // an alias is the user's, whichever client asked
		for _, alias := range client.Aliases {
			told[identity(alias.ID)] = alias
		}
	}
	// What is missing from a new subscription, the server has more likely forgotten than given away.
	resubscribed, again := a.heardIn != a.subscription.dialog.callID, false
	a.heardIn = a.subscription.dialog.callID
	for _, id := range a.wanted() {
		key := identity(id)
		alias, listed := told[key]
		old, state := a.states[key], aliasState(strings.ToLower(alias.Status))
		switch {
		case state == aliasActivated, listed && state == "":
			a.gain(id, alias.Expires)
		case state == aliasActivating:
			a.states[key] = cmp.Or(old, state) // asking again changes nothing until it is answered
		case old == aliasActivated && resubscribed:
			delete(a.states, key)
			again = true
		case old == aliasActivated:
			a.lose(id)
		case state == aliasHeld:
			a.states[key], again = state, again || old != aliasHeld && same(id, a.takeOver)
		case old == aliasActivating, answers == a.publication:
			a.states[key] = aliasRefused
		}
	}
	if again {
		a.renew()
	} else {
		a.settle()
	}
}

func (a *aliases) gain(id, expires string) {
	if end, err := time.Parse(time.RFC3339, expires); err == nil && time.Until(end) > 0 && time.Until(end) < 24*time.Hour {
		a.refresh.Stop()
		a.refresh = a.c.opt.Loop.After(max(refreshAfter(time.Until(end)), time.Second), a.renew)
	}
	if a.states[identity(id)] == aliasActivated {
		return
	}
	if a.states[identity(id)] = aliasActivated; same(id, a.takeOver) {
		a.takeOver = ""
	}
	if hasAlias(a.chosen.Lost, id) {
		a.chosen.Lost = withoutAlias(a.chosen.Lost, id)
		a.remember()
	}
	a.c.locator.machine.Happen(location.AliasActivation)
	a.c.notify("The functional alias " + id + " is active.")
}

// lose lets go of an alias that has been taken. Only a configured one is asked
// for again: a train's number must not come back to the cab that had it last shift.
func (a *aliases) lose(id string) {
	a.chosen.Activated, a.chosen.Lost = withoutAlias(a.chosen.Activated, id), joinAliases(a.chosen.Lost, []string{id})
	a.remember()
	a.states[identity(id)] = aliasRefused
	a.forgetUnwanted()
	a.c.locator.machine.Happen(location.AliasDeactivation)
	a.c.notify("The functional alias " + id + " has been taken over, or withdrawn by the server.")
}

func (a *aliases) state(id string) aliasState {
	state := a.states[identity(id)]
	if hasAlias(a.chosen.Lost, id) && state != aliasHeld {
		return aliasLost
	}
	return cmp.Or(state, aliasActivating)
}

func (a *aliases) report() {
	listed := a.listed()
	in := func(states ...aliasState) string {
		return strings.Join(slices.DeleteFunc(slices.Clone(listed), func(id string) bool { return !slices.Contains(states, a.state(id)) }), ", ")
	}
	const takeBack = "Use `mcpttgw call take-over ALIAS` to have it, or `mcpttgw call deactivate ALIAS` to do without."
	state := health.Aliases.Working("Active: " + in(aliasActivated) + ".")
	switch {
	case len(listed) == 0, a.c.engine == nil:
		a.c.opt.Health.Remove(health.Aliases)
		return
	case in(aliasLost) != "":
		state = health.Aliases.Impaired("alias_taken_over", "Taken over, or withdrawn by the server: "+in(aliasLost)+".", takeBack)
	case in(aliasHeld) != "":
		state = health.Aliases.Impaired("alias_in_use", "Another user has "+in(aliasHeld)+".", takeBack)
	case in(aliasRefused) != "":
		state = health.Aliases.Impaired("alias_refused",
			"The server has not activated "+in(aliasRefused)+": "+cmp.Or(a.refusal, "it gives no reason")+".",
			"Check the alias's spelling, that the MCPTT system lets this user have it, and that no other user has it.")
	case in(aliasActivating) != "":
		state = health.Aliases.Working("Activating " + in(aliasActivating) + ".") // calls need not wait
	}
	a.c.opt.Health.Report(state)
}

// callingAs returns the alias that requests carry, or "". If the chosen one is not
// active, no other stands in for it.
func (a *aliases) callingAs() string {
	for _, id := range a.wanted() {
		if a.state(id) == aliasActivated && (a.chosen.As == nil || same(*a.chosen.As, id)) {
			return id
		}
	}
	return ""
}

// addAlias says in a call or an alert which alias the user acts as.
func (c *Client) addAlias(params mcpttinfo.Params) {
	if id := c.aliases.callingAs(); id != "" {
		params[mcpttinfo.Alias] = id
	}
}

func (a *aliases) status() status.Aliasing {
	s := status.Aliasing{Aliases: []status.Alias{}, CallingAs: a.callingAs()}
	for _, id := range a.listed() {
		s.Aliases = append(s.Aliases, status.Alias{ID: id, State: string(a.state(id))})
	}
	return s
}
