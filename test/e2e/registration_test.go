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
