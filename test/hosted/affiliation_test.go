package hosted_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// 9.2.1.2 and 9.2.1.3.
func TestAffiliation(t *testing.T) {
	r := start(t, twoGroups)
	id := r.gateway.Status().Identity.ClientID
	publish, subscribe := r.awaitAffiliation(), r.server.AwaitRequest("SUBSCRIBE")
	for _, m := range []peer.Message{publish, subscribe} {
		equal(t, "the Request-URI", m.URI(), labtest.PSI)
		r.hasHeaders(m, "Event: presence", "Expires: 4294967295", "P-Preferred-Service: "+icsi)
		r.hasInfo(m, "mcptt-request-uri="+labtest.MCPTTID)
	}
	r.hasHeaders(subscribe, "Accept: "+pidfType)
	contains(t, "the filter", subscribe.Part("application/simple-filter+xml"), `tuple[@id="`+id+`"]`)
	contains(t, "the presence", publish.Part(pidfType), `entity="`+labtest.MCPTTID+`"`, `<tuple id="`+id+`">`, ":p-id>",
		`:affiliation group="`+fire+`"/>`, `:affiliation group="`+police+`"/>`)

	dialog := r.server.Callee(subscribe, subscribe.Reply(200, "scripted"))
	notify := func(state string, groups ...string) {
		var affiliations strings.Builder
		for _, g := range groups {
			fmt.Fprintf(&affiliations, `<a:affiliation group="%s" status="affiliated"/>`, g)
		}
		r.server.Ask(200, dialog.Request("NOTIFY").With("Event: presence", "Subscription-State: "+state).WithBody(peer.Body{
			Type: pidfType, Text: fmt.Sprintf(`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:a="urn:3gpp:ns:mcpttPresInfo:1.0" `+
				`entity="%s"><tuple id="%s"><status>%s</status></tuple></presence>`, labtest.MCPTTID, id, &affiliations),
		}))
	}
	notify("active", fire)
	contains(t, "the warning", r.awaitHealth(health.Client, health.Warning, "not_affiliated").Text, police)
	if again := r.awaitAffiliation(); again.Header("SIP-If-Match") == "" {
		t.Error("the second try does not modify the first publication")
	}
	notify("active", fire, police)
	r.await("both groups", func(p status.PTT) bool {
		return p.Groups[0].Affiliation == "affiliated" && p.Groups[1].Affiliation == "affiliated"
	})

	notify("terminated", fire, police)
	if r.server.AwaitRequest("SUBSCRIBE").CallID() == subscribe.CallID() {
		t.Error("the subscription that has ended is used again")
	}

	r.gateway.Reload(base, chatGroup)
	r.server.Await("an affiliation to the new list", func(m peer.Message) bool {
		return isAffiliation(m) && strings.Contains(m.Body, lounge) && !strings.Contains(m.Body, police)
	})
}

func TestRefusedAffiliationIsShownAndTriedAgain(t *testing.T) {
	r := prepare(t)
	r.server.Handle("PUBLISH", func(m peer.Message) peer.Message {
		if isAffiliation(m) {
			return m.Reply(403, "x").Plus(warning("102 too many simultaneous affiliations"))
		}
		return m.Reply(200, "x")
	})
	r.launch()
	contains(t, "the fault", r.awaitHealth(health.Client, health.Fault, "affiliation_refused").Text, "102 too many")
	equal(t, "in_service", r.gateway.Status().InService, true)
	r.server.Handle("PUBLISH", peer.Answer(200))
	r.awaitReady()
}

func TestCallThatFindsNoAffiliationAffiliatesAndCallsAgain(t *testing.T) {
	r := start(t)
	r.awaitAffiliation()
	r.do("call group")
	first := r.called()
	first.refuse(first.invite, 403, warning("120 user is not affiliated to this group"))
	r.awaitAffiliation()
	r.called().accept().showsPriority("normal")
}
