package hosted_test

import (
	"testing"

	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// 9A.2.1.2, 9A.2.1.3 and 12.1.1.1.
func TestAliasesAreActivatedUsedAndDeactivated(t *testing.T) {
	r := start(t, hostedtest.WithPump)
	s := r.AliasServer()
	publish := s.Asked("pump")
	for _, m := range []peer.Message{publish, s.Subscribe} {
		labtest.Equal(t, "the Request-URI", m.URI(), labtest.PSI)
		r.HasHeaders(m, "Event: presence", "Expires: 4294967295", "P-Preferred-Service: "+hostedtest.ICSI)
	}
	r.HasHeaders(s.Subscribe, "Accept: "+hostedtest.PIDFType)
	r.HasInfo(s.Subscribe, "mcptt-request-uri="+labtest.MCPTTID, "request-type=functional-alias-status-determination")
	r.HasInfo(publish, "mcptt-request-uri="+labtest.MCPTTID)
	labtest.Contains(t, "the presence", publish.Part(hostedtest.PIDFType), `"urn:3gpp:ns:mcpttPresInfoFA:1.0"`, `entity="`+labtest.MCPTTID+`"`,
		`<tuple id="`+r.gateway.Status().Identity.ClientID+`">`)
	s.Tell(peer.Message{}) // as things stood before
	r.ShowsAliases("pump=activating", "")
	s.Tell(publish, "pump=activating")
	s.Tell(peer.Message{}, "pump=activated")
	r.ShowsAliases("pump=activated", "pump")
	r.Do("call group")
	call := r.Called()
	hostedtest.CarriesAlias(t, call.Invite, "pump")
	call.Refuse(call.Invite, 403)

	r.Fails("call as chief", 1, "activate it first")
	r.Fails("call deactivate chief", 1, "not one of the user's")
	r.Fails(`call activate tel:"1`, 1, "not a functional alias")
	r.Do("call activate chief")
	r.Do("call as chief")
	r.ShowsAliases("pump=activated chief=activating", "")
	s.Tell(s.Asked("pump chief"), "pump=activated", "chief=activated")
	r.Do("call alert")
	alert := r.Server.AwaitRequest("MESSAGE")
	hostedtest.CarriesAlias(t, alert, "chief")
	r.Server.Send(alert.Reply(200, "x"))
	r.AwaitAlert("sent")

	r.Do("call deactivate pump")
	r.HasHeaders(s.Asked("chief"), "Expires: 4294967295")
	r.restart()
	s = r.AliasServer()
	s.Tell(s.Asked("chief"), "chief=activated")
	r.ShowsAliases("chief=activated", "chief")
	r.Do("call as")
	r.LoseUplink()
	r.RegainUplink()
	s = r.AliasServer()
	s.Tell(s.Asked("chief"), "chief=activated")
	r.ShowsAliases("chief=activated", "")
	r.Do("call deactivate chief")
	r.HasHeaders(s.Asked(""), "Expires: 0")
	r.ShowsAliases("", "")
}
