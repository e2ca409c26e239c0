package labtest_test

import (
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestMain(m *testing.M) { labtest.Main(m) }

func TestCaptureAndFlowsShowAPacket(t *testing.T) {
	l := labtest.New(t)
	l.Run(l.Gateway, "iptables", "-A", "OUTPUT", "-m", "conntrack", "--ctstate", "NEW") // turns tracking on
	capture := l.Capture(l.Core, lab.HostInterface)

	want := labtest.Tuple{From: netip.AddrPortFrom(lab.GatewayUplink, 4000), To: netip.AddrPortFrom(lab.CoreAddr, 9)}
	labtest.Must(t, l.Gateway.Do(func() error {
		conn, err := net.DialUDP("udp", net.UDPAddrFromAddrPort(want.From), net.UDPAddrFromAddrPort(want.To))
		if err != nil {
			return err
		}
		defer conn.Close()
		_, err = conn.Write([]byte("hello"))
		return err
	}))

	labtest.Await(t, "the packet", func() bool {
		return slices.ContainsFunc(capture.Packets(), func(p labtest.Packet) bool {
			return p.From == want.From && p.To == want.To && string(p.Payload) == "hello"
		})
	})
	if flows := l.Flows(); len(flows) != 1 || flows[0].Original != want || flows[0].Timeout == 0 {
		t.Errorf("the flows are %+v, want one of %v", flows, want)
	}
	if out := l.Run(l.Core, "tshark", "-n", "-r", capture.Pcap()); !strings.Contains(out, "Len=5") {
		t.Errorf("tshark does not find the packet:\n%s", out)
	}
}

func TestOverridesMergeReplaceAndRemove(t *testing.T) {
	l := labtest.New(t)
	text, err := os.ReadFile(l.Config(`lan.port = 5070`, `identity.password = ""`, `client = [{name = "carol"}]`))
	labtest.Must(t, err)
	for word, want := range map[string]bool{"5070": true, "lan0": true, "carol": true, "alice": false, "password": false} {
		if strings.Contains(string(text), word) != want {
			t.Errorf("%q is in the file: %t, want %t\n%s", word, !want, want, text)
		}
	}
}

func TestSpawnGivesOutputAndStatus(t *testing.T) {
	l := labtest.New(t)
	p := l.Spawn(l.Core, exec.Command("sh", "-c", "echo out; echo err >&2; exit 3"))
	if status := p.Wait(); status != 3 || p.Log() != "out\nerr\n" || p.Running() {
		t.Errorf("status %d, output %q, running %t; want 3, both lines, false", status, p.Log(), p.Running())
	}
}
