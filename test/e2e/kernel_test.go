package e2e_test

import (
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// rulePattern matches the rules, and the chains that are not built in, of iptables-save.
var rulePattern = regexp.MustCompile(`(?m)^(-A .*|:\S+ -)`)

func (r *rig) rules() string {
	r.T.Helper()
	return strings.Join(rulePattern.FindAllString(r.Run(r.Gateway, "iptables-save"), -1), "\n")
}

// kernelState returns the gateway's rules, and its IPv4 and conntrack settings.
func (r *rig) kernelState() string {
	r.T.Helper()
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
			c := r.Outgoing(r.Alice).Connect()
			rules := r.rules()

			end(r.gateway)
			labtest.Equal(t, "the rules", r.rules(), rules)
			c.Talk()
		})
	}
}

func TestStartAfterACrashDoublesNoRule(t *testing.T) {
	r := start(t)
	rules := r.rules()
	r.gateway.Kill()

	r.serve()
	labtest.Equal(t, "the rules", r.rules(), rules)
	r.Outgoing(r.Alice).Connect().TalkInKernel()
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
	asker := peer.NewSocket(t, r.Alice.Host, relaytest.OnPort(r.Alice.Addr, 3000))
	asker.Send(relaytest.OnPort(dns.Addr, 53), "query")
	dns.Expect(asker.Addr, "query")

	r.serve()
	r.Outgoing(r.Alice).Connect().Talk()
	labtest.Contains(t, "the rules in service", r.rules(), append(strings.Split(foreignRules, "\n"), ":MCPTTGW-")...)
	labtest.Equal(t, "the number of media flows", len(r.mediaFlows()), 3)
	r.gateway.Stop()

	for range 2 {
		labtest.Equal(t, "the exit status of cleanup", r.gateway.Command("cleanup").Status, 0)
		labtest.Equal(t, "the kernel's state", r.kernelState(), before)
		labtest.Equal(t, "the number of media flows", len(r.mediaFlows()), 0)
	}
	dns.Send(asker.Addr, "reply") // only the foreign flow can give it port 53
	asker.Expect(relaytest.OnPort(dns.Addr, 53), "reply")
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

	r.Alice.Proxy = r.Core.Addr // interception is NAT, where the helper rewrites
	for _, r.Alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
		r.Outgoing(r.Alice).Connect().TalkInKernel()
	}
	labtest.Equal(t, "the number of media flows", len(r.mediaFlows()), 6)
	for _, flow := range r.Flows() {
		if flow.Helper != "" {
			t.Errorf("a helper is attached to %+v", flow)
		}
	}
}

func TestNoLANAddressReachesTheCore(t *testing.T) {
	r := prepare(t)
	uplink := r.Capture(r.Lab.Core, lab.HostInterface)
	r.serve()
	bob := r.bob()
	bob.Transport, bob.Proxy = peer.TCP, r.Core.Addr

	// Both use the same ports, for SIP and for media.
	var calls []*relaytest.Call
	for _, client := range []*peer.Agent{r.Alice, bob} {
		r.Granted(client, relaytest.Authorisation(client, relaytest.AuthorisationInfo))
		for i, c := range []*relaytest.Call{r.Outgoing(client), r.Incoming(client)} {
			media := peer.NewMedia(t, client.Host, relaytest.OnPort(client.Addr, uint16(6000+4*i)))
			if c.Caller.Agent == client {
				c.Caller.Media, c.Invite = media, c.Invite.WithBody(media.SDP())
			} else {
				c.Callee.Media = media
			}
			calls = append(calls, c.Connect())
		}
	}
	for _, c := range calls {
		c.TalkInKernel()
		c.Reinvite(c.Callee)
		c.Talk()
	}
	for _, c := range calls {
		c.HangUp(c.Caller)
	}
	// Late media, media aimed past the gateway, and a late FIN.
	first := calls[0]
	first.Caller.Media.RTP.Send(first.Caller.Audio().Addr, "late")
	first.Caller.Media.RTP.Send(first.Callee.Media.RTP.Addr, "direct")
	r.Run(r.Gateway, "conntrack", "--flush")
	bob.Disconnect()
	r.StillRelays()

	packets := uplink.Packets()
	if len(packets) < 6*len(calls) {
		t.Fatalf("the capture has only %d packets", len(packets))
	}
	for _, p := range packets {
		labtest.Lacks(t, "a packet on the uplink", p.From.String()+" to "+p.To.String()+"\n"+string(p.Payload), relaytest.LANSubnet)
	}
}

func TestUplinkCannotReachIntoTheLAN(t *testing.T) {
	r := start(t)
	labtest.Must(t, r.Lab.Core.SetDefaultRoute(lab.HostInterface, lab.GatewayUplink))
	c := r.Outgoing(r.Alice).Connect()

	c.Callee.Media.RTP.Send(c.Caller.Media.RTP.Addr, "past the anchor")
	c.Talk() // which fails on any other packet

	r.Core.Proxy = peer.GatewayLAN
	posing := r.Core.Request("MESSAGE", labtest.PSI).With("From: <" + relaytest.AliceID + ">;tag=1")
	r.Core.Send(posing)
	r.StillRelays()
	r.NeverReaches(r.Core, posing)
}
