package interop_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

// lanText starts every LAN address.
const lanText = "192.168.77."

// A packet is one frame of the uplink, as tshark decodes it.
type packet struct {
	summary    string
	protocols  []string
	source     string
	status     string // of a SIP response
	method     string // in CSeq
	algorithm  string // of a digest challenge or answer
	malformed  bool
	lanAddress bool // in an IP header, in ARP, or anywhere as text
}

func (r *rig) decodeUplink() []packet {
	r.t.Helper()
	cmd := exec.Command("tshark", "-n", "-r", r.uplink.Pcap(), "-T", "fields")
	for _, field := range []string{
		"_ws.col.Info", "frame.protocols", "ip.src", "sip.Status-Code", "sip.CSeq.method", "sip.auth.algorithm",
		"_ws.malformed", "_ws.expert.group", "ip.addr", "arp.src.proto_ipv4",
	} {
		cmd.Args = append(cmd.Args, "-e", field)
	}
	cmd.Env = append(os.Environ(), "WIRESHARK_CONFIG_DIR="+r.t.TempDir()) // the user's preferences change what is decoded
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		r.t.Fatalf("tshark: %v\n%s", err, &stderr)
	}

	const malformedGroup = "117440512" // PI_MALFORMED
	frames := r.uplink.Frames()
	var packets []packet
	for line := range strings.Lines(string(out)) {
		f := strings.Split(line, "\t")
		packets = append(packets, packet{
			summary: f[0], protocols: strings.Split(f[1], ":"), source: f[2], status: f[3], method: f[4], algorithm: f[5],
			malformed:  f[6] != "" || strings.Contains(f[7], malformedGroup),
			lanAddress: strings.Contains(f[8]+f[9]+string(frames[len(packets)].Data), lanText),
		})
	}
	return packets
}

// checkUplink checks that the gateway has sent each of the protocols, that no
// packet is malformed, and that none has a LAN address.
func (r *rig) checkUplink(protocols ...string) []packet {
	r.t.Helper()
	packets := r.decodeUplink()
	for i, p := range packets {
		if p.malformed || p.lanAddress {
			r.t.Errorf("uplink frame %d, %s: malformed: %t, has a LAN address: %t\n%q",
				i+1, p.summary, p.malformed, p.lanAddress, r.uplink.Frames()[i].Data)
		}
	}
	for _, protocol := range protocols {
		if !slices.ContainsFunc(packets, func(p packet) bool {
			return p.source == lab.GatewayUplink.String() && slices.Contains(p.protocols, protocol)
		}) {
			r.t.Errorf("tshark found no %s from the gateway", protocol)
		}
	}
	return packets
}

// routeWithoutGateway makes the gateway's host a plain router.
func (r *rig) routeWithoutGateway() {
	r.t.Helper()
	labtest.Must(r.t, r.Gateway.Sysctl("net.ipv4.ip_forward", "1"))
	labtest.Must(r.t, r.Core.SetDefaultRoute(lab.HostInterface, lab.GatewayUplink))
}
