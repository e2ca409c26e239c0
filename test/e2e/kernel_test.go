package e2e_test

import (
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// rulePattern matches the rules, and the chains that are not built in, of iptables-save.
var rulePattern = regexp.MustCompile(`(?m)^(-A .*|:\S+ -)`)

func (r *rig) rules() string {
	r.t.Helper()
	return strings.Join(rulePattern.FindAllString(r.Run(r.Gateway, "iptables-save"), -1), "\n")
}

// kernelState returns the gateway's rules, and its IPv4 and conntrack settings.
func (r *rig) kernelState() string {
	r.t.Helper()
	return r.rules() + "\n" + r.Run(r.Gateway, "sh", "-c",
		`cd /proc/sys/net && grep -r . ipv4/ip_forward ipv4/ip_local_reserved_ports ipv4/conf netfilter/nf_conntrack_acct`)
}

func TestCallOutlivesTheDaemon(t *testing.T) {
	for name, end := range map[string]func(*labtest.Daemon){
		"SIGTERM": (*labtest.Daemon).Stop,
		"SIGKILL": (*labtest.Daemon).Kill,
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			c := r.outgoing(r.alice).connect()
			rules := r.rules()

			end(r.gateway)
			equal(t, "the rules", r.rules(), rules)
			c.talk()
		})
	}
}

func TestStartAfterACrashDoublesNoRule(t *testing.T) {
	r := start(t)
	rules := r.rules()
	r.gateway.Kill()

	r.serve()
	equal(t, "the rules", r.rules(), rules)
	r.outgoing(r.alice).connect().talkInKernel()
}

func TestCleanupRemovesWhatIsOursAndNothingElse(t *testing.T) {
	r := prepare(t)
	for _, rule := range []string{
		"-N FOREIGN",
		"-A FOREIGN -p tcp --dport 23 -j DROP",
		"-A INPUT -j FOREIGN",
		"-A FORWARD -p tcp --dport 25 -j DROP",
		"-t nat -A PREROUTING -p udp --dport 53 -j REDIRECT --to-ports 5353",
		"-t raw -A OUTPUT -p udp --dport 123 -j CT --notrack",
	} {
		r.Run(r.Gateway, "iptables", strings.Fields(rule)...)
	}
	foreignRules, before := r.rules(), r.kernelState()
	labtest.Must(t, r.Gateway.Sysctl("net.netfilter.nf_conntrack_udp_timeout", "3600"))
	dns := peer.NewSocket(t, r.Gateway, netip.AddrPortFrom(lab.GatewayLAN, 5353))
	asker := peer.NewSocket(t, r.alice.Host, onPort(r.alice.Addr, 3000))
	asker.Send(onPort(dns.Addr, 53), "query")
	dns.Expect(asker.Addr, "query")

	r.serve()
	r.outgoing(r.alice).connect().talk()
	contains(t, "the rules in service", r.rules(), append(strings.Split(foreignRules, "\n"), ":MCPTTGW-")...)
	equal(t, "the number of media flows", len(r.mediaFlows()), 3)
	r.gateway.Stop()

	for range 2 {
		equal(t, "the exit status of cleanup", r.gateway.Command("cleanup").Status, 0)
		equal(t, "the kernel's state", r.kernelState(), before)
		equal(t, "the number of media flows", len(r.mediaFlows()), 0)
	}
	dns.Send(asker.Addr, "reply") // only the foreign flow can give it port 53
	asker.Expect(onPort(dns.Addr, 53), "reply")
}

func TestNoSIPHelperTouchesOurFlows(t *testing.T) {
	r := prepare(t)
	// Router firmware commonly attaches the helper to all SIP.
	for _, chain := range []string{"PREROUTING", "OUTPUT"} {
		for _, protocol := range []string{"udp", "tcp"} {
			r.Run(r.Gateway, "iptables", "-t", "raw", "-A", chain, "-p", protocol, "--dport", "5060", "-j", "CT", "--helper", "sip")
		}
	}
	r.serve()

	r.alice.Proxy = r.core.Addr // interception is NAT, where the helper rewrites
	for _, r.alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
		r.outgoing(r.alice).connect().talkInKernel()
	}
	equal(t, "the number of media flows", len(r.mediaFlows()), 6)
	for _, flow := range r.Flows() {
		if flow.Helper != "" {
			t.Errorf("a helper is attached to %+v", flow)
		}
	}
}

func TestNoLANAddressReachesTheCore(t *testing.T) {
	r := prepare(t)
	uplink := r.Capture(r.Core, lab.HostInterface)
	r.serve()
	bob := r.bob()
	bob.Transport, bob.Proxy = peer.TCP, r.core.Addr

	// Both use the same ports, for SIP and for media.
	var calls []*call
	for _, client := range []*peer.Agent{r.alice, bob} {
		r.granted(client, authorisation(client, authorisationInfo))
		for i, c := range []*call{r.outgoing(client), r.incoming(client)} {
			media := peer.NewMedia(t, client.Host, onPort(client.Addr, uint16(6000+4*i)))
			if c.caller.Agent == client {
				c.caller.media, c.invite = media, c.invite.WithBody(media.SDP())
			} else {
				c.callee.media = media
			}
			calls = append(calls, c.connect())
		}
	}
	for _, c := range calls {
		c.talkInKernel()
		c.reinvite(c.callee)
		c.talk()
	}
	for _, c := range calls {
		c.hangUp(c.caller)
	}
	// Late media, media aimed past the gateway, and a late FIN.
	first := calls[0]
	first.caller.media.RTP.Send(first.caller.audio().Addr, "late")
	first.caller.media.RTP.Send(first.callee.media.RTP.Addr, "direct")
	r.Run(r.Gateway, "conntrack", "--flush")
	bob.Disconnect()
	r.stillRelays()

	packets := uplink.Packets()
	if len(packets) < 6*len(calls) {
		t.Fatalf("the capture has only %d packets", len(packets))
	}
	for _, p := range packets {
		lacks(t, "a packet on the uplink", p.From.String()+" to "+p.To.String()+"\n"+string(p.Payload), lanSubnet)
	}
}

func TestUplinkCannotReachIntoTheLAN(t *testing.T) {
	r := start(t)
	labtest.Must(t, r.Core.SetDefaultRoute(lab.HostInterface, lab.GatewayUplink))
	c := r.outgoing(r.alice).connect()

	c.callee.media.RTP.Send(c.caller.media.RTP.Addr, "past the anchor")
	c.talk() // which fails on any other packet

	r.core.Proxy = peer.GatewayLAN
	posing := r.core.Request("MESSAGE", labtest.PSI).With("From: <" + aliceID + ">;tag=1")
	r.core.Send(posing)
	r.stillRelays()
	r.neverReaches(r.core, posing)
}
