package e2e_test

import (
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestEachContactOfARegisterIsMappedThereAndBack(t *testing.T) {
	r := start(t, `lan.expires = "1h"`)
	second := peer.NewAgent(t, r.Alice.Host, relaytest.OnPort(r.Alice.Addr, 5062), relaytest.AliceID, peer.GatewayLAN)
	const elsewhere = "<sip:alice@203.0.113.9>;expires=50"
	r.Core.Handle("REGISTER", func(m peer.Message) peer.Message { return peer.Registrar(m).Plus("Contact: " + elsewhere) })

	own := []string{
		"<sip:alice@192.168.77.10:5060;line=1>;q=0.9;expires=600",
		"<sip:alice@192.168.77.10:5062>;+g.3gpp.mcptt;expires=300",
		"<sip:data@192.168.77.10:5060>;expires=100",
	}
	sent := r.Alice.Request("REGISTER", relaytest.DomainURI).With("Contact: "+own[0]+" , "+own[1], "m: "+own[2])
	ok := r.Alice.Ask(200, sent)
	labtest.EqualLists(t, "the contacts in the 200", ok.List("Contact"), append(own, elsewhere)...)

	relayed := r.Core.Await("the REGISTER", sent.SameAs)
	labtest.Lacks(t, "the REGISTER", relayed.String(), relaytest.LANSubnet)
	mapped := relayed.List("Contact")
	if len(mapped) != len(own) {
		t.Fatalf("the core got the contacts %q, want %d", mapped, len(own))
	}
	for i, device := range []*peer.Agent{r.Alice, second, r.Alice} {
		labtest.EqualLists(t, "the contact's parameters", peer.Params(mapped[i]), peer.Params(own[i])...)
		got, _ := relaytest.Exchange(r.Core, device, r.Core.Request("MESSAGE", peer.URI(mapped[i])))
		labtest.Equal(t, "the target on the LAN", got.URI(), peer.URI(own[i]))
	}
}

func TestSecurityAgreementIsRefusedAndStatusSaysWhatToDo(t *testing.T) {
	r := start(t)
	register := r.Alice.Request("REGISTER", relaytest.DomainURI).
		Plus("Require: sec-agree", "Proxy-Require: sec-agree", "Security-Client: ipsec-3gpp;alg=hmac-sha-1-96")
	labtest.Equal(t, "Unsupported", r.Refused(r.Alice, 420, register).Header("Unsupported"), "sec-agree")

	shown := relaytest.ClientIn(r.gateway.Status(), "alice").Unsupported
	if shown == nil || shown.Code != "sec_agree" || shown.Remedy == "" {
		t.Fatalf("status has %+v, want sec_agree with a remedy", shown)
	}
	labtest.Contains(t, "status", r.gateway.Command("status").Stdout, "alice: "+shown.Text, shown.Remedy)

	r.Register(r.Alice)
	labtest.Equal(t, "what is unsupported once she does without", relaytest.ClientIn(r.gateway.Status(), "alice").Unsupported, nil)
}

func TestEndOfARegistrationNamesTheClientsContactAndSendsItsRefreshThrough(t *testing.T) { // RFC 3680
	r := start(t)
	register := r.Alice.Request("REGISTER", relaytest.DomainURI).Plus("Expires: 600000")
	public := peer.URI(r.Granted(r.Alice, register).Header("Contact"))
	subscribe := r.Alice.Pass(r.Core, r.Alice.Request("SUBSCRIBE", relaytest.AliceID).Plus("Event: reg"))
	ok := r.Core.Reply(200, subscribe).Plus("Expires: 600000")
	r.Core.Pass(r.Alice, ok)
	register = r.Alice.Again(register)
	_, relayed := r.Refresh(register)
	labtest.Equal(t, "whether a refresh is relayed before the NOTIFY", relayed, false)

	ended := func(contact string) string {
		return `<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="0" state="full">` +
			`<registration aor="` + relaytest.AliceID + `" id="r" state="terminated">` +
			`<contact id="c" state="terminated" event="deactivated"><uri>` + contact + `</uri></contact></registration></reginfo>`
	}
	notify := r.Core.Callee(subscribe, ok).Request("NOTIFY").Plus("Event: reg", "Subscription-State: active;expires=600000")
	got, _ := relaytest.Exchange(r.Core, r.Alice, notify.WithBody(peer.Body{Type: "application/reginfo+xml", Text: ended(public)}))
	labtest.Equal(t, "the reginfo", got.Body, ended(peer.URI(r.Alice.Contact)))
	_, relayed = r.Refresh(r.Alice.Again(register))
	labtest.Equal(t, "whether one is relayed after it", relayed, true)
}
