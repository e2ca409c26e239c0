package ptt

import (
	"cmp"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/pidf"
)

// An affiliation keeps the client affiliated to its groups (9.2.1.2), and learns
// from the server whether it is (9.2.1.3).
type affiliation struct {
	c *Client

	settled     bool // the server has answered, one way or the other
	refusal     string
	publication string // the latest p-id
	etag        string
	states      map[string]string // by group, once the server has told the outcome

	subscription *subscription
	attempt      *attempt
	next         *loop.Timer
	failures     int
}

func (a *affiliation) reset() {
	a.attempt.abandon()
	a.next.Stop()
	a.subscription.stop()
	*a = affiliation{c: a.c}
	a.report()
}

// renew says again which groups the client wants.
func (a *affiliation) renew() {
	c := a.c
	if !c.Authorised() {
		return
	}
	a.attempt.abandon()
	a.next.Stop()
	user := infoPart(mcpttinfo.Params{mcpttinfo.RequestURI: c.cfg.Identity.MCPTTID})
	if a.subscription == nil {
		a.subscription = c.subscribe(a.notified, user, mimebody.Part{Type: pidf.FilterType, Content: pidf.Filter(c.id)})
	}
	var groups []string
	for _, g := range c.ownGroups() {
		groups = append(groups, g.ID)
	}
	s := newSeries()
	req := c.newPublish(s, "presence")
	if a.etag != "" {
		req.Add("SIP-If-Match", a.etag)
	}
	a.publication = sipmsg.NewToken()
	mimebody.Attach(req, user, mimebody.Part{
		Type: pidf.ContentType, Content: pidf.Affiliations(c.cfg.Identity.MCPTTID, c.id, a.publication, groups),
	})
	a.attempt = c.send(s, req, a.published)
}

func (a *affiliation) published(resp sipstack.Response) {
	c, modified := a.c, a.etag != ""
	a.attempt, a.etag, a.refusal = nil, "", ""
	switch granted, _ := sipmsg.Seconds(resp.Get("Expires")); {
	case resp.Status == 412 && modified:
		a.renew()
		return
	case !resp.Success():
		a.refusal = describe(resp)
		a.retry()
	case granted > 0 && !a.next.Pending():
		a.next = c.opt.Loop.After(refreshAfter(granted), a.renew)
		fallthrough
	default:
		a.etag = resp.Get("SIP-ETag")
	}
	a.report()
	if a.refusal != "" {
		c.finishChange("the server refused the affiliation: " + a.refusal)
	}
	if !a.settled {
		a.settled = true
		c.checkCalls()
	}
	c.resume()
}

func (a *affiliation) retry() {
	a.next.Stop()
	a.next = a.c.opt.Loop.After(a.c.backOff(&a.failures), a.renew)
}

func (a *affiliation) notified(body content) {
	presence, err := pidf.Parse(body.text(pidf.ContentType))
	states := map[string]string{}
	for _, client := range presence.Clients {
		for _, group := range client.Affiliations {
			if client.ID == a.c.id {
				states[identity(group.Group)] = strings.ToLower(group.Status)
			}
		}
	}
	// The first NOTIFY tells how things stood before the PUBLISH.
	if err != nil || a.states == nil && len(states) == 0 && presence.Publication != a.publication {
		return
	}
	a.states = states
	if a.missing() == nil {
		a.failures = 0
	} else {
		a.retry()
	}
	a.c.followChange(presence.Publication == a.publication)
	a.report()
}

// state is none, affiliating or affiliated.
func (a *affiliation) state(g group) string {
	switch state, listed := a.states[identity(g.ID)]; {
	case listed && (state == "affiliated" || state == ""), a.c.regroup(g.ID) != nil: // 16.2.1.3 step 4
		return "affiliated"
	case state == "affiliating", a.states == nil && a.c.Authorised() && a.refusal == "":
		return "affiliating"
	}
	return "none"
}

func (a *affiliation) missing() []string {
	var missing []string
	for _, g := range a.c.groups() {
		if a.state(g) == "none" {
			missing = append(missing, g.ID)
		}
	}
	return missing
}

func (a *affiliation) report() {
	if a.c.engine == nil {
		return
	}
	const remedy = "Check the groups under [ptt], and that the MCPTT system has this user as a member."
	state := health.Client.Working("Affiliated, and ready for calls.")
	switch missing := a.missing(); {
	case a.refusal != "":
		state = health.Client.Failed("affiliation_refused", "The server refused the affiliation: "+a.refusal+".", remedy)
	case a.publication == "" || a.attempt != nil && !a.settled:
		state = health.Client.Pending("Affiliating.")
	case len(missing) == len(a.c.ownGroups()):
		state = health.Client.Failed("not_affiliated", "The client is affiliated to none of its groups.", remedy)
	case missing != nil:
		state = health.Client.Impaired("not_affiliated", "The client is not affiliated to "+strings.Join(missing, ", ")+".", remedy)
	case a.states == nil:
		state = health.Client.Working("The server has taken the affiliation.")
	}
	a.c.opt.Health.Report(state)
}

const affiliationCommandType = "application/vnd.3gpp.mcptt-affiliation-command+xml"

// affiliationMessage follows 9.2.1.5, which leaves it to the user to accept another's
// proposal. Here that is done in the configuration.
func (c *Client) affiliationMessage(tx *sipstack.ServerTx, body content) bool {
	if body.Find(affiliationCommandType) == nil {
		return false
	}
	var command struct {
		Join  []string `xml:"affiliate>group"`
		Leave []string `xml:"de-affiliate>group"`
	}
	if decoder(body.text(affiliationCommandType)).Decode(&command) != nil {
		tx.Reject(tx.Request.Refusal(400, "the affiliation command is not well-formed"))
		return true
	}
	tx.Respond(tx.Request.Response(200))
	propose := func(what string, groups []string) {
		if groups != nil {
			c.notify(cmp.Or(sipURI(body.info.Text(mcpttinfo.CallingUser)), "Another user") + " asks the client to " + what + " " +
				clip(strings.Join(groups, ", ")) + ". To accept, change ptt.groups.")
		}
	}
	propose("join", command.Join)
	propose("leave", command.Leave)
	return true
}
