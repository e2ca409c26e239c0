//go:build cgo && tools

package talk

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/audiotest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/siptest"
)

func TestTsharkDecodesWhatWeSend(t *testing.T) {
	for _, c := range []struct {
		speech, packing string
		want            []string // the frame types of packets
	}{
		{octetAligned, "RFC 3267 octet aligned", []string{"8", "9"}},
		{efficient, "RFC 3267 BW-efficient", []string{"2,2,2", "9"}},
	} {
		t.Run(c.packing, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, audiotest.Speak(t, audiotest.Word), func(c *config.Config) { c.Audio.DTX = true })
				r.call(c.speech, "mc_queueing")
				r.Press()
				r.expect(floor.Request)
				r.send(floor.QueuePositionInfo)
				r.expect(floor.QueuePositionRequest)
				r.sendForAck(floor.Granted)
				r.expect(floor.Ack)
				for comfortNoise := 0; comfortNoise < 4; {
					if len(r.take(1)[0].Payload) < 10 {
						comfortNoise++
					}
				}
				r.Release()
				r.untilRelease()

				lines := r.decodeWithTshark(c.packing)
				want := []string{"201,202||||", "204|0|1||", "204|8|||", "204|10|||", "204|4|||"}
				for _, types := range c.want {
					want = append(want, "|||15|"+types)
				}
				for _, line := range want {
					if !slices.Contains(lines, "||"+line) {
						t.Errorf("no packet decodes as %s:\n%s", line, strings.Join(lines, "\n"))
					}
				}
			})
		})
	}
}

// decodeWithTshark returns a line of fields for each packet that the session has sent.
// Each must be decoded cleanly.
func (r *rig) decodeWithTshark(packing string) []string {
	r.t.Helper()
	pcap := filepath.Join(r.t.TempDir(), "talk.pcap")
	labtest.Must(r.t, os.WriteFile(pcap, siptest.Pcap(r.network.Packets()), 0o600))
	cmd := exec.Command("tshark", "-n", "-r", pcap, "-Y", fmt.Sprintf("ip.src==%s && udp.length>8", lab.GatewayUplink),
		"-d", fmt.Sprintf("udp.port==%d,rtp", serverPort), "-d", fmt.Sprintf("udp.port==%d,rtcp", serverPort+1),
		"-d", fmt.Sprintf("rtp.pt==%d,amr", r.agreed.Send.PayloadType), "-o", "amr.mode:Wideband AMR", "-o", "amr.encoding.version:"+packing,
		"-T", "fields", "-E", "separator=|")
	for _, field := range []string{"_ws.expert.message", "_ws.malformed", "rtcp.pt", "rtcp.app.subtype", "rtcp.app_data.mcptt.priority", "amr.wb.cmr", "amr.wb.toc.ft"} {
		cmd.Args = append(cmd.Args, "-e", field)
	}
	cmd.Env = append(os.Environ(), "WIRESHARK_CONFIG_DIR="+r.t.TempDir())
	out, err := cmd.Output()
	labtest.Must(r.t, err)
	lines := strings.Split(strings.TrimSpace(string(out)), "\n")
	for _, line := range lines {
		if !strings.HasPrefix(line, "||") || strings.HasSuffix(line, "|||||") {
			r.t.Errorf("not decoded cleanly: %s", line)
		}
	}
	return lines
}
