// Package alias keeps the user's functional aliases active (TS 24.379 9A.2.1.2), and
// learns from the server whether they are (9A.2.1.3).
package alias

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/location"
	"mcpttgw/ptt/internal/pidf"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua"
)

// A state is a status of 9A.3.1.2, or why there is none.
type state string

const (
	activating state = "activating"
	activated  state = "activated"
	held       state = "take-over-possible" // by another user
	refused    state = "refused"
	lost       state = "taken-over"
)

// A Service has one user's aliases.
type Service struct {
	service.Base
	agent       *ua.Agent
	location    *location.Service
	chosen      choices
	publication *sipua.Publication

	activation
}

// An activation is what has been asked and answered since the client signed on.
type activation struct {
	states   map[string]state // of the wanted aliases, once the server has told; nil until it is asked
	takeOver string           // until the server has been asked to hand it over
	refusal  string

	latest, superseded string // the p-id-fa of the latest PUBLISH, and of the one before
	heardIn            string // the Call-ID of the latest NOTIFY

	retry, outcome *loop.Timer
	failures       int
}

// New returns a Service that needs Load. It tells reporter of each alias that comes or goes.
func New(agent *ua.Agent, reporter *location.Service) *Service {
	s := &Service{agent: agent, location: reporter}
	s.publication = agent.SIP.NewPublication(sipua.PublicationOptions{
		Event: "presence", Renew: s.renew,
		Subscription: agent.SIP.NewSubscription(sipua.SubscriptionOptions{
			Event: "presence", Accept: pidf.ContentType, Notified: s.notified,
			Body: func() []mimebody.Part {
				return []mimebody.Part{ua.InfoPart(mcpttinfo.Params{
					mcpttinfo.RequestURI: agent.Config.Identity.MCPTTID, mcpttinfo.RequestType: "functional-alias-status-determination",
				})}
			},
		}),
	})
	return s
}

// Authorised activates the aliases.
func (s *Service) Authorised() { s.renew() }

// Reconfigured activates those of a new configuration.
func (s *Service) Reconfigured(config.PTT) { s.renew() }

// SignedOff forgets what the server has said.
func (s *Service) SignedOff() {
	s.stopTimers()
	s.publication.Reset()
	s.activation = activation{}
	s.reportHealth()
}

func (s *Service) stopTimers() {
	s.retry.Stop()
	s.outcome.Stop()
}

// renew says again which aliases the user wants. The server deactivates any that
// the list leaves out, and all of them at "Expires: 0" (9A.2.2.2.3).
func (s *Service) renew() {
	defer s.reportHealth()
	wanted := s.wanted()
	if !s.agent.Authorised || len(wanted)+len(s.chosen.Deactivated) == 0 && s.states == nil {
		return
	}
	s.stopTimers()
	s.forgetUnwanted()
	if s.states == nil {
		s.states = map[string]state{}
	}
	takesOver := s.states[ua.Identity(s.takeOver)] == held
	if takesOver { // which applies to every alias in the list, and the user has named only one
		wanted = slices.DeleteFunc(wanted, func(id string) bool { return s.stateOf(id) != activated && !ua.Same(id, s.takeOver) })
	}
	send := s.publication.Publish
	if len(wanted) == 0 {
		send = s.publication.Remove
	}
	s.superseded, s.latest = s.latest, sipmsg.NewToken()
	user := s.agent.Config.Identity.MCPTTID
	send(func(resp sipstack.Response) { s.published(resp, len(wanted) == 0, takesOver) },
		ua.InfoPart(mcpttinfo.Params{mcpttinfo.RequestURI: user}),
		mimebody.Part{Type: pidf.ContentType, Content: pidf.Aliases(user, s.agent.ClientID, s.latest, wanted, takesOver)})
}

func (s *Service) forgetUnwanted() {
	wanted := s.wanted()
	maps.DeleteFunc(s.states, func(key string, was state) bool {
		gone := !slices.ContainsFunc(wanted, func(id string) bool { return ua.Identity(id) == key })
		if gone && was == activated {
			s.location.Signal(location.AliasDeactivation)
		}
		return gone
	})
	if !has(wanted, s.takeOver) {
		s.takeOver = ""
	}
}

func (s *Service) published(resp sipstack.Response, removes, tookOver bool) {
	refusedBefore := s.refusal != ""
	s.refusal = ""
	if tookOver && !sipua.Transient(resp) {
		s.takeOver = ""
	}
	if !resp.Success() {
		if s.refusal = ua.Describe(resp); tookOver {
			s.agent.Notify("The functional alias is not taken over: " + s.refusal + ".")
		} else if !refusedBefore {
			s.agent.Notify("The functional aliases are not changed: " + s.refusal + ".")
		}
		s.giveUp()
		s.retryLater()
		return
	}
	if !removes {
		s.outcome = s.agent.Scope.After(64*s.agent.Config.SIP.T1, s.giveUp)
	}
	before := len(s.chosen.Deactivated)
	s.chosen.Deactivated = slices.DeleteFunc(s.chosen.Deactivated, func(id string) bool { return !has(s.agent.Config.PTT.Alias.Activate, id) })
	if len(s.chosen.Deactivated) != before {
		s.save()
	}
	s.reportHealth()
}

// giveUp counts as refused what has not been activated by now.
func (s *Service) giveUp() {
	for _, id := range s.wanted() {
		if told := s.states[ua.Identity(id)]; told == "" || told == activating {
			s.states[ua.Identity(id)] = refused
		}
	}
	s.settle()
}

func (s *Service) retryLater() {
	if !s.retry.Pending() {
		s.retry = s.agent.Scope.After(s.agent.SIP.BackOff(&s.failures), s.renew)
	}
}

// settle asks again, in time, for what the user has not been given.
func (s *Service) settle() {
	if s.states[ua.Identity(s.takeOver)] == refused {
		s.takeOver = "" // or it might be taken from somebody hours later
	}
	switch {
	case slices.ContainsFunc(s.wanted(), func(id string) bool { return s.states[ua.Identity(id)] == refused || s.stateOf(id) == held }):
		s.retryLater()
	case s.refusal == "":
		s.retry.Stop()
		s.failures = 0
	}
	s.reportHealth()
}

func (s *Service) notified(notify *sipmsg.Message) {
	presence, err := pidf.Parse(s.agent.Read(notify).Text(pidf.ContentType))
	answers := strings.TrimSpace(presence.AliasPublication)
	if err != nil || answers != "" && answers == s.superseded {
		return
	}
	told := map[string]pidf.Alias{}
	for _, client := range presence.Clients { // an alias is the user's, whichever client asked
		for _, alias := range client.Aliases {
			told[ua.Identity(alias.ID)] = alias
		}
	}
	// What is missing from a new subscription, the server has more likely forgotten than given away.
	resubscribed, again := s.heardIn != notify.CallID(), false
	s.heardIn = notify.CallID()
	for _, id := range s.wanted() {
		key := ua.Identity(id)
		alias, listed := told[key]
		old, now := s.states[key], state(strings.ToLower(alias.Status))
		switch {
		case now == activated, listed && now == "":
			s.gain(id, alias.Expires)
		case now == activating:
			s.states[key] = cmp.Or(old, now) // asking again changes nothing until it is answered
		case old == activated && resubscribed:
			delete(s.states, key)
			again = true
		case old == activated:
			s.lose(id)
		case now == held:
			s.states[key], again = now, again || old != held && ua.Same(id, s.takeOver)
		case old == activating, answers == s.latest:
			s.states[key] = refused
		}
	}
	if again {
		s.renew()
	} else {
		s.settle()
	}
}

func (s *Service) gain(id, expires string) {
	if end, err := time.Parse(time.RFC3339, expires); err == nil && time.Until(end) > 0 && time.Until(end) < 24*time.Hour {
		s.publication.RenewAfter(max(sipua.RefreshAfter(time.Until(end)), time.Second))
	}
	if s.states[ua.Identity(id)] == activated {
		return
	}
	if s.states[ua.Identity(id)] = activated; ua.Same(id, s.takeOver) {
		s.takeOver = ""
	}
	if has(s.chosen.Lost, id) {
		s.chosen.Lost = without(s.chosen.Lost, id)
		s.save()
	}
	s.location.Signal(location.AliasActivation)
	s.agent.Notify("The functional alias " + id + " is active.")
}

// lose lets go of an alias that has been taken. Only a configured one is asked
// for again: a train's number must not come back to the cab that had it last shift.
func (s *Service) lose(id string) {
	s.chosen.Activated, s.chosen.Lost = without(s.chosen.Activated, id), union(s.chosen.Lost, []string{id})
	s.save()
	s.states[ua.Identity(id)] = refused
	s.forgetUnwanted()
	s.location.Signal(location.AliasDeactivation)
	s.agent.Notify("The functional alias " + id + " has been taken over, or withdrawn by the server.")
}

func (s *Service) stateOf(id string) state {
	told := s.states[ua.Identity(id)]
	if has(s.chosen.Lost, id) && told != held {
		return lost
	}
	return cmp.Or(told, activating)
}

func (s *Service) reportHealth() {
	listed := s.listed()
	in := func(states ...state) string {
		return strings.Join(slices.DeleteFunc(slices.Clone(listed), func(id string) bool { return !slices.Contains(states, s.stateOf(id)) }), ", ")
	}
	const takeBack = "Use `mcpttgw call take-over ALIAS` to have it, or `mcpttgw call deactivate ALIAS` to do without."
	report := health.Aliases.Working("Active: " + in(activated) + ".")
	switch {
	case len(listed) == 0:
		s.agent.Health.Remove(health.Aliases)
		return
	case in(lost) != "":
		report = health.Aliases.Impaired("alias_taken_over", "Taken over, or withdrawn by the server: "+in(lost)+".", takeBack)
	case in(held) != "":
		report = health.Aliases.Impaired("alias_in_use", "Another user has "+in(held)+".", takeBack)
	case in(refused) != "":
		report = health.Aliases.Impaired("alias_refused",
			"The server has not activated "+in(refused)+": "+cmp.Or(s.refusal, "it gives no reason")+".",
			"Check the alias's spelling, that the MCPTT system lets this user have it, and that no other user has it.")
	case in(activating) != "":
		report = health.Aliases.Working("Activating " + in(activating) + ".") // calls need not wait
	}
	s.agent.Health.Report(report)
}

// callingAs returns the alias that requests carry, or "". If the chosen one is not
// active, no other stands in for it.
func (s *Service) callingAs() string {
	for _, id := range s.wanted() {
		if s.stateOf(id) == activated && (s.chosen.As == nil || ua.Same(*s.chosen.As, id)) {
			return id
		}
	}
	return ""
}

// AddTo says in a call or an alert which alias the user acts as.
func (s *Service) AddTo(params mcpttinfo.Params) {
	if id := s.callingAs(); id != "" {
		params[mcpttinfo.Alias] = id
	}
}

// Status gives the aliases.
func (s *Service) Status(report *status.PTT) {
	report.Aliasing = status.Aliasing{Aliases: []status.Alias{}, CallingAs: s.callingAs()}
	for _, id := range s.listed() {
		report.Aliases = append(report.Aliases, status.Alias{ID: id, State: string(s.stateOf(id))})
	}
}
