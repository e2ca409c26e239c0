package groups

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/ptt/internal/pidf"
	"mcpttgw/ptt/internal/ua"
)

// The states of an affiliation, as status names them.
const (
	NotAffiliated = "none"
	Affiliating   = "affiliating"
	Affiliated    = "affiliated"
)

// An affiliation is what the client has asked of the server (9.2.1.2), and what the
// server has said (9.2.1.3), since the client signed on.
type affiliation struct {
	latest   string // the p-id of the latest PUBLISH
	answered bool   // one way or the other
	refusal  string
	states   map[string]string // by group, once the server has told the outcome
	failures int
}

func (s *Service) newPublication() *sipua.Publication {
	sip := s.agent.SIP
	return sip.NewPublication(sipua.PublicationOptions{
		Event: "presence", Renew: s.Affiliate,
		Subscription: sip.NewSubscription(sipua.SubscriptionOptions{
			Event: "presence", Accept: pidf.ContentType, Notified: s.notified,
			Body: func() []mimebody.Part {
				return []mimebody.Part{s.userPart(), {Type: pidf.FilterType, Content: pidf.Filter(s.agent.ClientID)}}
			},
		}),
	})
}

func (s *Service) userPart() mimebody.Part {
	return ua.InfoPart(mcpttinfo.Params{mcpttinfo.RequestURI: s.agent.Config.Identity.MCPTTID})
}

// Authorised affiliates.
func (s *Service) Authorised() { s.Affiliate() }

// SignedOff forgets the affiliation.
func (s *Service) SignedOff() {
	s.publication.Reset()
	s.affiliation = affiliation{}
	s.ReportHealth()
}

// Reconfigured affiliates to the groups of a new configuration.
func (s *Service) Reconfigured(old config.PTT) {
	if !slices.Equal(old.Groups, s.agent.Config.PTT.Groups) {
		clear(s.refusals)
		s.Affiliate()
	}
}

// Ready reports whether calls can be made: the client is authorised, and the server
// has answered its affiliation.
func (s *Service) Ready() bool { return s.agent.Authorised && s.answered }

// Affiliate says again which groups the client wants.
func (s *Service) Affiliate() {
	a := s.agent
	if !a.Authorised {
		return
	}
	var ids []string
	for _, g := range s.own() {
		ids = append(ids, g.ID)
	}
	if !s.publication.Subscription.Started() {
		s.states = nil // which a subscription told that the server no longer has
	}
	s.latest = sipmsg.NewToken()
	s.publication.Publish(s.published, s.userPart(), mimebody.Part{
		Type: pidf.ContentType, Content: pidf.Affiliations(a.Config.Identity.MCPTTID, a.ClientID, s.latest, ids),
	})
}

func (s *Service) published(resp sipstack.Response) {
	if s.refusal = ""; !resp.Success() {
		s.refusal = ua.Describe(resp)
		s.retry()
	}
	first := !s.answered
	s.answered = true
	s.ReportHealth()
	for _, o := range s.observers {
		if o.Answered != nil {
			o.Answered(s.refusal, first)
		}
	}
}

func (s *Service) retry() { s.publication.RenewAfter(s.agent.SIP.BackOff(&s.failures)) }

func (s *Service) notified(notify *sipmsg.Message) {
	presence, err := pidf.Parse(s.agent.Read(notify).Text(pidf.ContentType))
	states := map[string]string{}
	for _, client := range presence.Clients {
		for _, group := range client.Affiliations {
			if client.ID == s.agent.ClientID {
				states[ua.Identity(group.Group)] = strings.ToLower(group.Status)
			}
		}
	}
	// The first NOTIFY tells how things stood before the PUBLISH.
	if err != nil || s.states == nil && len(states) == 0 && presence.Publication != s.latest {
		return
	}
	s.states = states
	for id, state := range states {
		if state == Affiliated || state == "" {
			s.Affiliated(id)
		}
	}
	switch {
	case s.missing() != nil:
		s.retry()
	case slices.Contains(slices.Collect(maps.Values(states)), Affiliating): // in case no more is heard
		s.publication.RenewAfter(64 * s.agent.SIP.T1)
	default:
		s.failures = 0
	}
	answersLatest := presence.Publication == s.latest
	for _, o := range s.observers {
		if o.Notified != nil {
			o.Notified(answersLatest)
		}
	}
	s.ReportHealth()
}

// Affiliation returns the state of the affiliation to a group.
func (s *Service) Affiliation(id string) string {
	switch state, listed := s.states[ua.Identity(id)]; {
	case s.refusals[ua.Identity(id)].unaffiliated:
		return NotAffiliated
	case listed && (state == Affiliated || state == ""), s.IsRegroup(id): // 16.2.1.3 step 4
		return Affiliated
	case state == Affiliating, s.states == nil && s.agent.Authorised && s.refusal == "":
		return Affiliating
	}
	return NotAffiliated
}

func (s *Service) missing() []string {
	var missing []string
	for _, g := range s.All() {
		if s.Affiliation(g.ID) == NotAffiliated {
			missing = append(missing, g.ID)
		}
	}
	return missing
}

// ReportHealth reports as the state of health.Client whether the groups can be called.
// It is a fault if the one that the button is for cannot.
func (s *Service) ReportHealth() {
	const remedy = "Check the groups under [ptt], and that the MCPTT system has this user as a member."
	state := health.Client.Working("Affiliated, and ready for calls.")
	selected := s.Selected().ID
	barred := slices.DeleteFunc(s.All(), func(g Group) bool { return s.refused(g.ID) == "" })
	refusesCalls := func(id string) string { return "The server refuses calls to " + id + ": " + s.refused(id) + "." }
	const callRemedy = "Tell the MCPTT system's operator. This clears with the next call to that group that gets through."
	switch missing := s.missing(); {
	case s.refusal != "":
		state = health.Client.Failed("affiliation_refused", "The server refused the affiliation: "+s.refusal+".", remedy)
	case s.latest == "" || s.publication.UnderWay() && !s.answered:
		state = health.Client.Pending("Affiliating.")
	case len(missing) == len(s.own()):
		state = health.Client.Failed("not_affiliated", "The client is affiliated to none of its groups.", remedy)
	case slices.Contains(missing, selected):
		state = health.Client.Failed("not_affiliated", "The client is not affiliated to "+strings.Join(missing, ", ")+".", remedy)
	case s.refusals[ua.Identity(selected)].barred != "":
		state = health.Client.Failed("calls_refused", refusesCalls(selected), callRemedy)
	case s.states[ua.Identity(selected)] == Affiliating:
		state = health.Client.Pending("Affiliating.")
	case len(barred) > 0:
		state = health.Client.Impaired("calls_refused", refusesCalls(barred[0].ID), callRemedy)
	case missing != nil:
		state = health.Client.Impaired("not_affiliated", "The client is not affiliated to "+strings.Join(missing, ", ")+".", remedy)
	case s.states == nil:
		state = health.Client.Working("The server has taken the affiliation.")
	}
	s.agent.Health.Report(state)
}

const affiliationCommandType = "application/vnd.3gpp.mcptt-affiliation-command+xml"

// affiliationMessage follows 9.2.1.5, which leaves it to the user to accept another's
// proposal. Here that is done in the configuration.
func (s *Service) affiliationMessage(tx *sipstack.ServerTx, body ua.Body) bool {
	if body.Find(affiliationCommandType) == nil {
		return false
	}
	var proposal struct {
		Join  []string `xml:"affiliate>group"`
		Leave []string `xml:"de-affiliate>group"`
	}
	if body.Decoder(affiliationCommandType).Decode(&proposal) != nil {
		tx.Reject(tx.Request.Refusal(400, "the affiliation command is not well-formed"))
		return true
	}
	tx.Respond(tx.Request.Response(200))
	propose := func(what string, ids []string) {
		if ids != nil {
			s.agent.Notify(cmp.Or(ua.ValidURI(body.Info.Text(mcpttinfo.CallingUser)), "Another user") + " asks the client to " + what + " " +
				ua.Clip(strings.Join(ids, ", ")) + ". To accept, change ptt.groups.")
		}
	}
	propose("join", proposal.Join)
	propose("leave", proposal.Leave)
	return true
}
