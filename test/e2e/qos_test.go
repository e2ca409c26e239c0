package e2e_test

import (
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// expectMarks checks the DSCP of the packets with a payload that have come to
// each port, of which there must be some.
func (r *rig) expectMarks(capture *labtest.Capture, dscp uint8, receivers ...netip.AddrPort) {
	r.T.Helper()
	for _, to := range receivers {
		count := 0
		for _, p := range capture.Packets() {
			if p.To == to && len(p.Payload) > 0 {
				count++
				labtest.Equal(r.T, fmt.Sprintf("the DSCP from %s to %s", p.From, to), p.DSCP, dscp)
			}
		}
		if count == 0 {
			r.T.Errorf("the capture has no packet to %s", to)
		}
	}
}

func TestVoiceAndSIPAreMarkedWhateverTheirSendersSay(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		lan, uplink       family
		framed            bool
		settings          string
		voice, signalling uint8
	}{
		"IPv4":            {ipv4, ipv4, false, "", 46, 40},
		"IPv6":            {ipv6, ipv6, false, "", 46, 40},
		"through sockets": {ipv4, ipv6, false, "", 46, 40},
		"framed":          {ipv4, ipv4, true, "", 46, 40},
		"as configured":   {ipv4, ipv4, false, "qos = {voice = 34, signalling = 26}", 34, 26},
	} {
		t.Run(name, func(t *testing.T) {
			r := prepareWith(t, c.lan, c.uplink)
			uplink, lan := r.Capture(r.Lab.Core, lab.HostInterface), r.Capture(r.Alice.Host, lab.HostInterface)
			if c.framed {
				r.serveFramed()
			} else {
				r.serve(c.settings)
			}
			call := r.Outgoing(r.Alice)
			for _, e := range []*relaytest.End{call.Caller, call.Callee} {
				e.Media.RTP.Mark(56)
				e.Media.RTCP.Mark(8)
			}
			call.Connect().Talk()
			for capture, e := range map[*labtest.Capture]*relaytest.End{uplink: call.Callee, lan: call.Caller} {
				r.expectMarks(capture, c.voice, e.Media.RTP.Addr, e.Media.RTCP.Addr, e.Media.Floor.Addr)
			}

			// Over TCP too: a large request goes that way to the core.
			r.Alice.Transport = peer.TCP
			request, _ := relaytest.Exchange(r.Alice, r.Core, r.Alice.Request("MESSAGE", labtest.PSI).WithBody(relaytest.Filler(1400)))
			labtest.Equal(t, "the large request's transport", request.Transport, peer.TCP)
			r.expectMarks(uplink, c.signalling, r.Core.Addr)
			for _, p := range lan.Packets() {
				if p.From == r.Alice.Proxy && len(p.Payload) > 0 {
					r.expectMarks(lan, c.signalling, p.To)
				}
			}
		})
	}
}

func TestClientCannotMarkOtherTrafficAsVoice(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		uplink := r.Capture(r.Lab.Core, lab.HostInterface)
		r.serve(f.destination())
		client, server := r.socket(r.Alice.Host, f.alice, 0), r.socket(r.Lab.Core, f.server, 0)
		client.Mark(46)
		r.reaches(client, server)

		c := r.Outgoing(r.Alice)
		const video = `v=0
			o=- 1 1 IN IP4 HOST
			s=-
			c=IN IP4 HOST
			t=0 0
			m=video RTP_PORT RTP/AVP 96`
		c.Caller.Media.RTP.Mark(46)
		c.ConnectWith(video).Voice(c.Caller)
		r.expectMarks(uplink, 0, server.Addr, c.Callee.Media.RTP.Addr)
	})
}

var classPattern = regexp.MustCompile(`class htb \S+ parent .* prio (\d).*\n Sent \d+ bytes (\d+) pkt`)

// shaped returns how many packets the uplink's classes have sent, first served first.
func (r *rig) shaped() (packets [3]int) {
	r.T.Helper()
	text := r.Run(r.Gateway, "tc", "-s", "class", "show", "dev", lab.UplinkInterface)
	classes := classPattern.FindAllStringSubmatch(text, -1)
	if len(classes) != len(packets) {
		r.T.Fatalf("the uplink has the classes\n%s\nwant %d leaves", text, len(packets))
	}
	for _, class := range classes {
		rank := 0
		for _, other := range classes {
			if other[1] < class[1] {
				rank++
			}
		}
		packets[rank], _ = strconv.Atoi(class[2])
	}
	return packets
}

func (r *rig) uplinkQueues() string {
	r.T.Helper()
	return r.Run(r.Gateway, "tc", "qdisc", "show", "dev", lab.UplinkInterface)
}

func TestVoiceAndSIPOvertakeAFullQueue(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		r.serve(f.destination(), `uplink.rate = "64kbit"`)
		c := r.Outgoing(r.Alice).Connect()
		client, server := r.socket(r.Alice.Host, f.alice, 0), r.socket(r.Lab.Core, f.server, 0)
		r.reaches(client, server)
		uplink := r.Capture(r.Lab.Core, lab.HostInterface)
		before := r.shaped()

		// The queue holds ten of these, and takes a second and a half to empty.
		for range 20 {
			client.Send(server.Addr, relaytest.Filler(1200).Text)
		}
		c.Voice(c.Caller)
		r.StillRelays()
		for payload := ""; payload != "last"; {
			client.Send(server.Addr, "last") // each time, since a queue that is still full drops it
			payload, _ = server.Next("the queue to empty")
		}

		var order []netip.AddrPort
		for _, p := range uplink.Packets() {
			if p.From.Addr() == f.gatewayUplink && len(p.Payload) > len("last") {
				order = append(order, p.To)
			}
		}
		for _, first := range []netip.AddrPort{c.Callee.Media.RTP.Addr, r.Core.Addr} {
			if at := slices.Index(order, first); at < 0 || !slices.Contains(order[at:], server.Addr) {
				r.T.Errorf("packets left for %v; want that for %s ahead of bulk that was sent before it", order, first)
			}
		}
		labtest.Equal(r.T, "the packets of the first class", r.shaped()[0]-before[0], 2)
	})
}

func TestVoiceNeverWaitsForMoreThanOneFrameOfAnUpload(t *testing.T) {
	r := prepareWith(t, ipv4, ipv4)
	r.serve(ipv4.destination(), `uplink.rate = "1Mbit"`)
	lan, uplink := r.Capture(r.Gateway, lab.LANInterface), r.Capture(r.Lab.Core, lab.HostInterface)
	near, far := r.stream(r.Alice, r.Lab.Core, netip.AddrPortFrom(ipv4.server, 443))
	upload := make([]byte, 10_000)
	_, err := near.Write(upload)
	labtest.Must(t, err)
	_, err = io.ReadFull(far, upload)
	labtest.Must(t, err)

	offloaded := func(p labtest.Packet) bool { return len(p.Payload) > 1500 }
	labtest.Equal(t, "an offloaded packet on the LAN", slices.ContainsFunc(lan.Packets(), offloaded), true)
	labtest.Equal(t, "an offloaded packet on the uplink", slices.ContainsFunc(uplink.Packets(), offloaded), false)
}

func TestRestartKeepsWhatIsQueued(t *testing.T) {
	r := prepareWith(t, ipv4, ipv4)
	r.serve(ipv4.destination(), `uplink.rate = "64kbit"`)
	client, server := r.socket(r.Alice.Host, ipv4.alice, 0), r.socket(r.Lab.Core, ipv4.server, 0)
	seenAs := r.reaches(client, server)
	r.gateway.Kill()

	const packets = 8 // over a second's worth
	for i := range packets {
		client.Send(server.Addr, fmt.Sprintf("%1300d", i))
	}
	r.serve(ipv4.destination(), `uplink.rate = "64kbit"`)
	for i := range packets {
		server.Expect(seenAs, fmt.Sprintf("%1300d", i))
	}
}

func TestShaperFollowsTheSettingsAndSparesAnotherQueue(t *testing.T) {
	r := prepare(t)
	plain := r.uplinkQueues()
	r.serve(`uplink.rate = "2Mbit"`)
	awaitRate := func(rate string) {
		labtest.Await(t, "four classes under "+rate, func() bool {
			classes := r.Run(r.Gateway, "tc", "class", "show", "dev", lab.UplinkInterface)
			return strings.Count(classes, "class htb") == 4 && strings.Count(classes, "ceil "+rate) == 3
		})
	}
	awaitRate("1900Kbit")
	r.gateway.Reload(`uplink.rate = "4Mbit"`)
	awaitRate("3800Kbit")
	r.gateway.Reload()
	labtest.Await(t, "the queue that it had", func() bool { return r.uplinkQueues() == plain })

	r.gateway.Reload(`uplink.rate = "2Mbit"`)
	awaitRate("1900Kbit")
	r.gateway.Stop()
	labtest.Contains(t, "the queues of a stopped gateway", r.uplinkQueues(), "htb")
	r.gateway.Command("cleanup")
	labtest.Equal(t, "the queues after cleanup", r.uplinkQueues(), plain)

	r.Run(r.Gateway, "tc", "qdisc", "add", "dev", lab.UplinkInterface, "root", "handle", "1:", "htb")
	r.serve()
	r.gateway.Stop()
	r.gateway.Command("cleanup")
	labtest.Contains(t, "the queues", r.uplinkQueues(), "qdisc htb 1: root")
}
