package hostedtest

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// WithPump configures one functional alias.
const WithPump = `ptt.aliases = ["sip:pump@` + labtest.Domain + `"]`

var (
	aliasAsked       = regexp.MustCompile(`:functionalAlias functionalAliasID="sip:(\w+)@` + labtest.Domain + `"/>|:(take-over)>true<`)
	aliasPublication = regexp.MustCompile(`:p-id-fa>([^<]+)<`)
)

// An AliasServer is the server's end of the client's subscription to its aliases.
type AliasServer struct {
	*Rig

	Subscribe peer.Message
	dialog    *peer.Dialog
}

// IsAliasChange matches a PUBLISH of the user's functional aliases.
func IsAliasChange(m peer.Message) bool {
	return IsAffiliation(m) && aliasPublication.MatchString(m.Body)
}

// AliasServer takes the client's subscription to its aliases.
func (r *Rig) AliasServer() AliasServer {
	r.t.Helper()
	m := r.Server.Await("a subscription to the aliases", func(m peer.Message) bool {
		return m.Method() == "SUBSCRIBE" && strings.Contains(m.Body, "functional-alias")
	})
	return AliasServer{r, m, r.Server.Callee(m, m.Reply(200, "scripted"))}
}

// Asked waits for a PUBLISH of just these names, which may end with "take-over".
func (s AliasServer) Asked(names string) peer.Message {
	s.t.Helper()
	return s.Server.Await("a PUBLISH of the aliases: "+names, func(m peer.Message) bool {
		var got []string
		for _, match := range aliasAsked.FindAllStringSubmatch(m.Body, -1) {
			got = append(got, match[1]+match[2])
		}
		return IsAliasChange(m) && strings.Join(got, " ") == names
	})
}

// Tell notifies NAME=STATUS pairs, in answer to a PUBLISH or, with the zero one, to nothing.
func (s AliasServer) Tell(publish peer.Message, aliases ...string) {
	s.t.Helper()
	var states strings.Builder
	for _, alias := range aliases {
		name, state, _ := strings.Cut(alias, "=")
		fmt.Fprintf(&states, `<f:functionalAlias functionalAliasID="sip:%s@%s" status="%s"/>`, name, labtest.Domain, state)
	}
	text := `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:f="urn:3gpp:ns:mcpttPresInfoFA:1.0">` +
		`<tuple id="x"><status>` + states.String() + `</status></tuple>`
	if id := aliasPublication.FindStringSubmatch(publish.Body); id != nil {
		text += `<f:p-id-fa>` + id[1] + `</f:p-id-fa>`
	}
	s.Server.Ask(200, s.dialog.Request("NOTIFY").With("Event: presence", "Subscription-State: active").
		WithBody(peer.Body{Type: PIDFType, Text: text + `</presence>`}))
}

// ShowsAliases waits for just these NAME=STATE pairs, and for the alias that calls are made as.
func (r *Rig) ShowsAliases(want, callingAs string) {
	r.t.Helper()
	short := strings.NewReplacer("sip:", "", "@"+labtest.Domain, "")
	r.Await("the aliases "+want+" and calls as "+callingAs, func(p status.PTT) bool {
		var got []string
		for _, a := range p.Aliases {
			got = append(got, short.Replace(a.ID)+"="+a.State)
		}
		return strings.Join(got, " ") == want && short.Replace(p.CallingAs) == callingAs
	})
}

// CarriesAlias checks the name of the alias that a request is made as, which is "" for none.
func CarriesAlias(t *testing.T, m peer.Message, want string) {
	t.Helper()
	got := ""
	if match := regexp.MustCompile(`<functional-alias-URI[^>]*><mcpttURI>sip:(\w+)@`).FindStringSubmatch(m.Part(InfoType)); match != nil {
		got = match[1]
	}
	labtest.Equal(t, "the alias of "+m.StartLine, got, want)
}
