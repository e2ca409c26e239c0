package e2e_test

import (
	"net/netip"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func (r *rig) dropUplink() {
	r.t.Helper()
	labtest.Must(r.t, r.Gateway.RemoveAddress(lab.UplinkInterface, lab.OnLink(r.uplink.gatewayUplink)))
}

// restoreUplink gives the uplink an address, and waits for the gateway's REGISTER from it.
func (r *rig) restoreUplink(addr netip.Addr) {
	r.t.Helper()
	r.uplink.gatewayUplink, r.core.Proxy = addr, netip.AddrPortFrom(addr, 5060)
	labtest.Must(r.t, r.Gateway.AddAddress(lab.UplinkInterface, lab.OnLink(addr)))
	labtest.Must(r.t, r.Gateway.SetDefaultRoute(lab.UplinkInterface, r.uplink.core))
	r.core.Await("the gateway's REGISTER of "+addr.String(), func(m peer.Message) bool {
		return isOwnRegister(m) && strings.Contains(m.Header("Contact"), r.core.Proxy.String())
	})
}

func TestNewUplinkAddressEndsCallsAndBringsClientsBack(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		r.serve(f.destination())
		bob := r.bob()
		bob.Transport = peer.TCP
		r.register(bob)
		register := r.alice.Request("REGISTER", domainURI)
		r.granted(r.alice, register)
		c := r.outgoing(r.alice).connect()
		client, server := r.socket(r.alice.Host, f.alice, 0), r.socket(r.Core, f.server, 0)
		r.reaches(client, server)

		r.dropUplink()
		c.expectByes(c.caller)
		capture := r.Capture(r.Core, lab.HostInterface)
		moved := f.gatewayUplink.Next()
		r.restoreUplink(moved)
		c.expectByes(c.callee)
		r.gateway.AwaitService()
		r.expectNothingLeft()

		// One client notices its connection close, and the other's refresh goes through.
		bob.AwaitHangUp()
		equal(r.t, "bob's contact", peer.HostPort(r.register(bob)), r.core.Proxy.String())
		contact := peer.URI(r.granted(r.alice, r.alice.Again(register)).Header("Contact"))
		equal(r.t, "alice's contact", peer.HostPort(contact), r.core.Proxy.String())
		r.newCall(r.core, r.alice, contact).connect().talkInKernel()
		equal(r.t, "the source of an old connection", r.reaches(client, server).Addr(), moved)

		for _, p := range capture.Packets() {
			if p.From.Addr() == f.gatewayUplink {
				r.t.Errorf("a packet left from the old address: %+v", p)
			}
		}
		r.expectNoLANAddress(capture)
	})
}

func TestCallThatIsRingingFailsWhenTheUplinkGoes(t *testing.T) {
	r := start(t)
	out, in := r.outgoing(r.alice).ring(), r.incoming(r.alice).ring()
	out.respond(out.reply(183))
	in.respond(in.reply(183))

	r.dropUplink()
	if code := r.alice.AwaitFinal(out.invite).Code(); code < 400 {
		t.Errorf("alice's INVITE got %d, want a failure", code)
	}
	r.alice.AwaitInCall("CANCEL", in.invite)
	r.alice.Send(r.alice.Reply(487, in.offered))
	r.expectNothingLeft()
}

// refresh sends a REGISTER, and returns the expiry granted and whether the core saw it.
func (r *rig) refresh(register peer.Message) (expires string, relayed bool) {
	r.t.Helper()
	ok := r.alice.Ask(200, register)
	r.stillRelays()
	return peer.Param(ok.Header("Contact"), "expires"), len(r.core.Received(register.SameAs)) > 0
}

func TestOnlyARefreshThatChangesNothingIsAnsweredLocally(t *testing.T) {
	r := start(t)
	register := r.alice.Request("REGISTER", domainURI).Plus("Expires: 600")
	equal(t, "the expiry asked of the core", r.granted(r.alice, register).Header("Expires"), "600")

	for _, c := range []struct {
		name    string
		change  func(peer.Message) peer.Message
		relayed bool
	}{
		{"nothing", func(m peer.Message) peer.Message { return m }, false},
		{"a contact's parameter", func(m peer.Message) peer.Message { return m.With("Contact: " + r.alice.Contact + ";+g.3gpp.mcptt") }, true},
		{"a header", func(m peer.Message) peer.Message { return m.Plus("Supported: path") }, true},
		{"the body", func(m peer.Message) peer.Message { return m.WithBody(authorisationInfo) }, true},
		{"the Call-ID", func(m peer.Message) peer.Message { return m.With("Call-ID: after-a-reboot") }, true},
		{"the transport", func(m peer.Message) peer.Message { r.alice.Transport = peer.TCP; return m }, true},
		{"nothing since", func(m peer.Message) peer.Message { return m }, false},
	} {
		register = r.alice.Again(c.change(register))
		expires, relayed := r.refresh(register)
		equal(t, "the expiry after a change of "+c.name, expires, "30")
		equal(t, "relayed after a change of "+c.name, relayed, c.relayed)
	}

	r.granted(r.alice, r.alice.Again(register).With("Expires: 0"))
	r.granted(r.alice, r.alice.Again(r.alice.Again(register)))
}

func TestRefreshGoesUpstreamBeforeTheRegistrationThereLapses(t *testing.T) {
	r := start(t, `lan.expires = "1s"`)
	register := r.alice.Request("REGISTER", domainURI).Plus("Expires: 4")
	expires, _ := r.refresh(register)
	equal(t, "the expiry", expires, "1")
	labtest.Await(t, "a refresh to reach the core", func() (relayed bool) {
		register = r.alice.Again(register)
		_, relayed = r.refresh(register)
		return relayed
	})
}

func TestRefreshIsNotAnsweredLocallyAfterThePathWasDead(t *testing.T) {
	r := start(t, quickProbes)
	register := r.alice.Request("REGISTER", domainURI)
	r.granted(r.alice, register)

	r.Run(r.Core, "iptables", "-A", "INPUT", "-j", "DROP")
	r.awaitFault("core_unreachable")
	r.Run(r.Core, "iptables", "-F", "INPUT")
	r.gateway.AwaitService()
	r.granted(r.alice, r.alice.Again(register))
}

func TestHundredUplinkDropsLeakNothing(t *testing.T) {
	r := prepareWith(t, ipv4, ipv4)
	capture := r.Capture(r.Core, lab.HostInterface)
	r.core.Handle("BYE", peer.Answer(200))
	r.serve(`uplink.rate = "100Mbit"`, ipv4.destination())
	client, server := r.socket(r.alice.Host, ipv4.alice, 0), r.socket(r.Core, ipv4.server, 0)
	media := [2]*peer.Media{r.newMedia(r.alice), r.newMedia(r.core)}

	drop := func(round int) {
		c := r.outgoing(r.alice)
		c.caller.media, c.callee.media = media[0], media[1]
		c.invite = c.invite.WithBody(media[0].SDP())
		c.connect().talk()
		r.dropUplink()
		c.expectByes(c.caller)
		client.Send(server.Addr, "with no uplink")
		r.restoreUplink(netip.AddrFrom4([4]byte{198, 51, 100, byte(100 + round)}))
		client.Send(server.Addr, "with a new one")
		labtest.Await(t, "clients to be served again", func() bool {
			register := r.alice.Request("REGISTER", domainURI)
			r.alice.Send(register)
			return r.alice.AwaitFinal(register).Code() == 200
		})
		r.core.AwaitInCall("BYE", c.invite)
	}
	drop(0)
	r.expectNothingLeft()
	before, rules := r.gateway.Status().Process, r.rules()
	if before.Goroutines == 0 || before.Descriptors == 0 {
		t.Fatalf("the status counts %+v", before)
	}

	for round := range 100 {
		drop(1 + round)
	}
	r.expectNothingLeft()
	r.gateway.Await("the daemon to hold no more than before", func(report status.Report) bool {
		return report.Process.Goroutines <= before.Goroutines && report.Process.Descriptors <= before.Descriptors
	})
	equal(t, "the rules", r.rules(), rules)
	for _, flow := range r.Flows() {
		if flow.Original.From == client.Addr && flow.Reply.To.Addr() != r.uplink.gatewayUplink {
			t.Errorf("a flow is left from an old address: %+v", flow)
		}
	}
	r.expectNoLANAddress(capture)
}
