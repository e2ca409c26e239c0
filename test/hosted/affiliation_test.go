package hosted_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// 9.2.1.2 and 9.2.1.3.
func TestAffiliation(t *testing.T) {
	r := start(t, hostedtest.TwoGroups)
	id := r.gateway.Status().Identity.ClientID
	publish, subscribe := r.AwaitAffiliation(), r.AwaitSubscription("presence")
	for _, m := range []peer.Message{publish, subscribe} {
		labtest.Equal(t, "the Request-URI", m.URI(), labtest.PSI)
		r.HasHeaders(m, "Event: presence", "Expires: 4294967295", "P-Preferred-Service: "+hostedtest.ICSI)
		r.HasInfo(m, "mcptt-request-uri="+labtest.MCPTTID)
	}
	r.HasHeaders(subscribe, "Accept: "+hostedtest.PIDFType)
	labtest.Contains(t, "the filter", subscribe.Part("application/simple-filter+xml"), `tuple[@id="`+id+`"]`)
	labtest.Contains(t, "the presence", publish.Part(hostedtest.PIDFType), `entity="`+labtest.MCPTTID+`"`, `<tuple id="`+id+`">`, ":p-id>",
		`:affiliation group="`+fire+`"/>`, `:affiliation group="`+police+`"/>`)

	dialog := r.Server.Callee(subscribe, subscribe.Reply(200, "scripted"))
	notify := func(state string, groups ...string) {
		var affiliations strings.Builder
		for _, g := range groups {
			fmt.Fprintf(&affiliations, `<a:affiliation group="%s" status="affiliated"/>`, g)
		}
		r.Server.Ask(200, dialog.Request("NOTIFY").With("Event: presence", "Subscription-State: "+state).WithBody(peer.Body{
			Type: hostedtest.PIDFType, Text: fmt.Sprintf(`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:a="urn:3gpp:ns:mcpttPresInfo:1.0" `+
				`entity="%s"><tuple id="%s"><status>%s</status></tuple></presence>`, labtest.MCPTTID, id, &affiliations),
		}))
	}
	notify("active", fire)
	labtest.Contains(t, "the warning", r.AwaitHealth(health.Client, health.Warning, "not_affiliated").Text, police)
	if again := r.AwaitAffiliation(); again.Header("SIP-If-Match") == "" {
		t.Error("the second try does not modify the first publication")
	}
	notify("active", fire, police)
	r.Await("both groups", func(p status.PTT) bool {
		return p.Groups[0].Affiliation == "affiliated" && p.Groups[1].Affiliation == "affiliated"
	})

	notify("terminated", fire, police)
	if r.AwaitSubscription("presence").CallID() == subscribe.CallID() {
		t.Error("the subscription that has ended is used again")
	}

	r.gateway.Reload(hostedtest.BaseConfig, hostedtest.ChatGroup)
	r.Server.Await("an affiliation to the new list", func(m peer.Message) bool {
		return hostedtest.IsAffiliation(m) && strings.Contains(m.Body, lounge) && !strings.Contains(m.Body, police)
	})
}
