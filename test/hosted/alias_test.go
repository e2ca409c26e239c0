package hosted_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const withPump = `ptt.aliases = ["sip:pump@` + labtest.Domain + `"]`

var (
	aliasAsked       = regexp.MustCompile(`:functionalAlias functionalAliasID="sip:(\w+)@` + labtest.Domain + `"/>|:(take-over)>true<`)
	aliasPublication = regexp.MustCompile(`:p-id-fa>([^<]+)<`)
)

// An aliasServer is the server's end of the client's subscription to its aliases.
type aliasServer struct {
	*rig

	subscribe peer.Message
	dialog    *peer.Dialog
}

func isAliasChange(m peer.Message) bool {
	return isAffiliation(m) && aliasPublication.MatchString(m.Body)
}

func (r *rig) aliasServer() aliasServer {
	r.t.Helper()
	m := r.server.Await("a subscription to the aliases", func(m peer.Message) bool {
		return m.Method() == "SUBSCRIBE" && strings.Contains(m.Body, "functional-alias")
	})
	return aliasServer{r, m, r.server.Callee(m, m.Reply(200, "scripted"))}
}

// asked waits for a PUBLISH of just these names, which may end with "take-over".
func (s aliasServer) asked(names string) peer.Message {
	s.t.Helper()
	return s.server.Await("a PUBLISH of the aliases: "+names, func(m peer.Message) bool {
		var got []string
		for _, match := range aliasAsked.FindAllStringSubmatch(m.Body, -1) {
			got = append(got, match[1]+match[2])
		}
		return isAliasChange(m) && strings.Join(got, " ") == names
	})
}

// tell notifies NAME=STATUS pairs, in answer to a PUBLISH or, with the zero one, to nothing.
func (s aliasServer) tell(publish peer.Message, aliases ...string) {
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
	s.server.Ask(200, s.dialog.Request("NOTIFY").With("Event: presence", "Subscription-State: active").
		WithBody(peer.Body{Type: pidfType, Text: text + `</presence>`}))
}

func (r *rig) showsAliases(want, callingAs string) {
	r.t.Helper()
	short := strings.NewReplacer("sip:", "", "@"+labtest.Domain, "")
	r.await("the aliases "+want+" and calls as "+callingAs, func(p status.PTT) bool {
		var got []string
		for _, a := range p.Aliases {
			got = append(got, short.Replace(a.ID)+"="+a.State)
		}
		return strings.Join(got, " ") == want && short.Replace(p.CallingAs) == callingAs
	})
}

func carriesAlias(t *testing.T, m peer.Message, want string) {
	t.Helper()
	got := ""
	if match := regexp.MustCompile(`<functional-alias-URI[^>]*><mcpttURI>sip:(\w+)@`).FindStringSubmatch(m.Part(infoType)); match != nil {
		got = match[1]
	}
	equal(t, "the alias of "+m.StartLine, got, want)
}

// 9A.2.1.2, 9A.2.1.3 and 12.1.1.1.
func TestAliasesAreActivatedUsedAndDeactivated(t *testing.T) {
	r := start(t, withPump)
	s := r.aliasServer()
	publish := s.asked("pump")
	for _, m := range []peer.Message{publish, s.subscribe} {
		equal(t, "the Request-URI", m.URI(), labtest.PSI)
		r.hasHeaders(m, "Event: presence", "Expires: 4294967295", "P-Preferred-Service: "+icsi)
	}
	r.hasHeaders(s.subscribe, "Accept: "+pidfType)
	r.hasInfo(s.subscribe, "mcptt-request-uri="+labtest.MCPTTID, "request-type=functional-alias-status-determination")
	r.hasInfo(publish, "mcptt-request-uri="+labtest.MCPTTID)
	contains(t, "the presence", publish.Part(pidfType), `"urn:3gpp:ns:mcpttPresInfoFA:1.0"`, `entity="`+labtest.MCPTTID+`"`,
		`<tuple id="`+r.gateway.Status().Identity.ClientID+`">`)
	s.tell(peer.Message{}) // as things stood before
	r.showsAliases("pump=activating", "")
	s.tell(publish, "pump=activating")
	s.tell(peer.Message{}, "pump=activated")
	r.showsAliases("pump=activated", "pump")
	r.do("call group")
	call := r.called()
	carriesAlias(t, call.invite, "pump")
	call.refuse(call.invite, 403)

	r.fails("call as chief", 1, "activate it first")
	r.fails("call deactivate chief", 1, "not one of the user's")
	r.fails(`call activate tel:"1`, 1, "not a functional alias")
	r.do("call activate chief")
	r.do("call as chief")
	r.showsAliases("pump=activated chief=activating", "")
	s.tell(s.asked("pump chief"), "pump=activated", "chief=activated")
	r.do("call alert")
	alert := r.server.AwaitRequest("MESSAGE")
	carriesAlias(t, alert, "chief")
	r.server.Send(alert.Reply(200, "x"))
	r.awaitAlert("sent")

	r.do("call deactivate pump")
	r.hasHeaders(s.asked("chief"), "Expires: 4294967295")
	r.restart()
	s = r.aliasServer()
	s.tell(s.asked("chief"), "chief=activated")
	r.showsAliases("chief=activated", "chief")
	r.do("call as")
	r.loseUplink()
	r.regainUplink()
	s = r.aliasServer()
	s.tell(s.asked("chief"), "chief=activated")
	r.showsAliases("chief=activated", "")
	r.do("call deactivate chief")
	r.hasHeaders(s.asked(""), "Expires: 0")
	r.showsAliases("", "")
}

func TestAliasesAreTakenOverBothWays(t *testing.T) {
	r := start(t, withPump)
	s := r.aliasServer()
	s.tell(s.asked("pump"), "pump=take-over-possible")
	contains(t, "the warning", r.awaitHealth(health.Aliases, health.Warning, "alias_in_use").Text, "sip:pump@")
	equal(t, "in_service", r.gateway.Status().InService, true)

	r.do("call take-over chief")
	s.tell(s.asked("pump chief"), "pump=take-over-possible", "chief=take-over-possible")
	s.tell(s.asked("chief take-over"), "chief=activated") // and pump is left to whoever has it
	s.tell(s.asked("pump chief"), "pump=activated", "chief=activated")
	r.awaitHealth(health.Aliases, health.OK, "")

	s.tell(peer.Message{}, "pump=activated")
	contains(t, "the warning", r.awaitHealth(health.Aliases, health.Warning, "alias_taken_over").Text, "sip:chief@")
	r.gateway.Kill()
	before := r.server.Received(isAliasChange)
	r.gateway = r.StartOn(r.gateway.ConfigPath)
	s = r.aliasServer()
	s.tell(peer.Message{}, "pump=activated")
	r.showsAliases("pump=activated chief=taken-over", "pump")
	again := r.server.Await("a PUBLISH since the restart", func(m peer.Message) bool {
		return isAliasChange(m) && !slices.ContainsFunc(before, m.SameExchange)
	})
	equal(t, "asking for chief", strings.Contains(again.Body, "sip:chief@"), false)
	r.do("call deactivate chief")
	r.awaitHealth(health.Aliases, health.OK, "")
}

func TestRefusedAliasIsShownAndAskedForAgain(t *testing.T) {
	r := prepare(t)
	r.server.Handle("PUBLISH", func(m peer.Message) peer.Message {
		if isAliasChange(m) {
			return m.Reply(403, "x").Plus(warning("not for this user"))
		}
		return m.Reply(200, "x")
	})
	stored := filepath.Join(r.StateDir, "aliases.json")
	labtest.Must(t, os.MkdirAll(r.StateDir, 0o700))
	labtest.Must(t, os.WriteFile(stored, []byte(`{"version":1,"da`), 0o600))
	r.launch(withPump)
	s := r.aliasServer()
	contains(t, "the warning", r.awaitHealth(health.Aliases, health.Warning, "alias_refused").Text, "sip:pump@", "not for this user")
	_, err := os.Stat(stored + ".damaged")
	labtest.Must(t, err)

	r.server.Handle("PUBLISH", peer.Answer(200))
	labtest.Await(t, "another try", func() bool {
		return strings.Contains(r.awaitHealth(health.Aliases, health.Warning, "alias_refused").Text, "no reason")
	})
	s.tell(peer.Message{}, "pump=activated")
	r.showsAliases("pump=activated", "pump")

	r.gateway.Reload(base)
	r.hasHeaders(s.asked(""), "Expires: 0")
}
