package e2e_test

import (
	"net/netip"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func (r *rig) dropUplink() {
	r.T.Helper()
	labtest.Must(r.T, r.Gateway.RemoveAddress(lab.UplinkInterface, lab.OnLink(r.uplink.gatewayUplink)))
}

// restoreUplink gives the uplink an address, and waits for the gateway's REGISTER from it.
func (r *rig) restoreUplink(addr netip.Addr) {
	r.T.Helper()
	r.uplink.gatewayUplink, r.Core.Proxy = addr, netip.AddrPortFrom(addr, 5060)
	labtest.Must(r.T, r.Gateway.AddAddress(lab.UplinkInterface, lab.OnLink(addr)))
	labtest.Must(r.T, r.Gateway.SetDefaultRoute(lab.UplinkInterface, r.uplink.core))
	r.Core.Await("the gateway's REGISTER of "+addr.String(), func(m peer.Message) bool {
		return isOwnRegister(m) && strings.Contains(m.Header("Contact"), r.Core.Proxy.String())
	})
}

func TestNewUplinkAddressEndsCallsAndBringsClientsBack(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		r.serve(f.destination())
		bob := r.bob()
		bob.Transport = peer.TCP
		r.Register(bob)
		register := r.Alice.Request("REGISTER", relaytest.DomainURI)
		r.Granted(r.Alice, register)
		c := r.Outgoing(r.Alice).Connect()
		client, server := r.socket(r.Alice.Host, f.alice, 0), r.socket(r.Lab.Core, f.server, 0)
		r.reaches(client, server)

		r.dropUplink()
		c.ExpectByes(c.Caller)
		capture := r.Capture(r.Lab.Core, lab.HostInterface)
		moved := f.gatewayUplink.Next()
		r.restoreUplink(moved)
		c.ExpectByes(c.Callee)
		r.gateway.AwaitService()
		r.ExpectNothingLeft()

		// One client notices its connection close, and the other's refresh goes through.
		bob.AwaitHangUp()
		labtest.Equal(r.T, "bob's contact", peer.HostPort(r.Register(bob)), r.Core.Proxy.String())
		contact := peer.URI(r.Granted(r.Alice, r.Alice.Again(register)).Header("Contact"))
		labtest.Equal(r.T, "alice's contact", peer.HostPort(contact), r.Core.Proxy.String())
		r.NewCall(r.Core, r.Alice, contact).Connect().TalkInKernel()
		labtest.Equal(r.T, "the source of an old connection", r.reaches(client, server).Addr(), moved)

		for _, p := range capture.Packets() {
			if p.From.Addr() == f.gatewayUplink {
				r.T.Errorf("a packet left from the old address: %+v", p)
			}
		}
		r.expectNoLANAddress(capture)
	})
}

func TestCallThatIsRingingFailsWhenTheUplinkGoes(t *testing.T) {
	r := start(t)
	out, in := r.Outgoing(r.Alice).Ring(), r.Incoming(r.Alice).Ring()
	out.Respond(out.Reply(183))
	in.Respond(in.Reply(183))

	r.dropUplink()
	if code := r.Alice.AwaitFinal(out.Invite).Code(); code < 400 {
		t.Errorf("alice's INVITE got %d, want a failure", code)
	}
	r.Alice.AwaitInCall("CANCEL", in.Invite)
	r.Alice.Send(r.Alice.Reply(487, in.Offered))
	r.ExpectNothingLeft()
}

func TestRefreshGoesUpstreamBeforeTheRegistrationThereLapses(t *testing.T) {
	r := start(t, `lan.expires = "1s"`)
	register := r.Alice.Request("REGISTER", relaytest.DomainURI).Plus("Expires: 4")
	expires, _ := r.Refresh(register)
	labtest.Equal(t, "the expiry", expires, "1")
	labtest.Await(t, "a refresh to reach the core", func() (relayed bool) {
		register = r.Alice.Again(register)
		_, relayed = r.Refresh(register)
		return relayed
	})
}

func TestRefreshIsNotAnsweredLocallyAfterThePathWasDead(t *testing.T) {
	r := start(t, quickProbes)
	register := r.Alice.Request("REGISTER", relaytest.DomainURI)
	r.Granted(r.Alice, register)

	r.Run(r.Lab.Core, "iptables", "-A", "INPUT", "-j", "DROP")
	r.AwaitFault("core_unreachable")
	r.Run(r.Lab.Core, "iptables", "-F", "INPUT")
	r.gateway.AwaitService()
	r.Granted(r.Alice, r.Alice.Again(register))
}

func TestHundredUplinkDropsLeakNothing(t *testing.T) {
	r := prepareWith(t, ipv4, ipv4)
	capture := r.Capture(r.Lab.Core, lab.HostInterface)
	r.Core.Handle("BYE", peer.Answer(200))
	r.serve(`uplink.rate = "100Mbit"`, ipv4.destination())
	client, server := r.socket(r.Alice.Host, ipv4.alice, 0), r.socket(r.Lab.Core, ipv4.server, 0)
	media := [2]*peer.Media{r.NewMedia(r.Alice), r.NewMedia(r.Core)}

	drop := func(round int) {
		c := r.Outgoing(r.Alice)
		c.Caller.Media, c.Callee.Media = media[0], media[1]
		c.Invite = c.Invite.WithBody(media[0].SDP())
		c.Connect().Talk()
		r.dropUplink()
		c.ExpectByes(c.Caller)
		client.Send(server.Addr, "with no uplink")
		r.restoreUplink(netip.AddrFrom4([4]byte{198, 51, 100, byte(100 + round)}))
		client.Send(server.Addr, "with a new one")
		labtest.Await(t, "clients to be served again", func() bool {
			register := r.Alice.Request("REGISTER", relaytest.DomainURI)
			r.Alice.Send(register)
			return r.Alice.AwaitFinal(register).Code() == 200
		})
		r.Core.AwaitInCall("BYE", c.Invite)
	}
	drop(0)
	r.ExpectNothingLeft()
	before, rules := r.gateway.Status().Process, r.rules()
	if before.Goroutines == 0 || before.Descriptors == 0 {
		t.Fatalf("the status counts %+v", before)
	}

	for round := range 100 {
		drop(1 + round)
	}
	r.ExpectNothingLeft()
	r.gateway.Await("the daemon to hold no more than before", func(report status.Report) bool {
		return report.Process.Goroutines <= before.Goroutines && report.Process.Descriptors <= before.Descriptors
	})
	labtest.Equal(t, "the rules", r.rules(), rules)
	for _, flow := range r.Flows() {
		if flow.Original.From == client.Addr && flow.Reply.To.Addr() != r.uplink.gatewayUplink {
			t.Errorf("a flow is left from an old address: %+v", flow)
		}
	}
	r.expectNoLANAddress(capture)
}
