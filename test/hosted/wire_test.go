package hosted_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// checkWire ends every test that has a scripted server.
func (r *rig) checkWire() {
	if r.t.Failed() {
		return
	}
	r.checkBodies()
	packets := r.uplink.Packets()
	for _, c := range r.calls {
		c.checkVoiceHadTheFloor(packets)
	}
	r.checkDecoding(packets)
}

// The schema of F.1.2 is 3GPP's, and so is kept beside the project and not in it.
func schemaFolder() (dir string, exists bool) {
	dir = filepath.Join(labtest.Root(), "..", "shared", "spec")
	_, err := os.Stat(dir)
	return dir, !errors.Is(err, fs.ErrNotExist)
}

// checkBodies has xmllint read each XML body, and validate each mcptt-info.
func (r *rig) checkBodies() {
	var infos, others []string
	for _, m := range r.server.Received(func(m peer.Message) bool { return m.Body != "" }) {
		for _, part := range m.Parts() {
			if kind := part.Header("Content-Type"); kind == infoType {
				infos = append(infos, r.File("*.xml", part.Body))
			} else if strings.HasSuffix(kind, "+xml") {
				others = append(others, r.File("*.xml", part.Body))
			}
		}
	}
	if dir, exists := schemaFolder(); exists {
		infos = append(infos, "--schema", filepath.Join(dir, "mcpttinfo.xsd"))
	}
	for _, args := range [][]string{infos, others} {
		if out, err := exec.Command("xmllint", append(args, "--noout", "--nonet")...).CombinedOutput(); err != nil {
			r.t.Errorf("xmllint: %v\n%s", err, out)
		}
	}
}

func TestBodiesAreValidatedAgainstTheSchema(t *testing.T) {
	dir, exists := schemaFolder()
	if !exists {
		t.Skipf("the other tests check only that bodies are well-formed: there is no folder %s with mcpttinfo.xsd", dir)
	}
	cmd := exec.Command("xmllint", "--noout", "--nonet", "--schema", filepath.Join(dir, "mcpttinfo.xsd"), "-")
	cmd.Stdin = strings.NewReader(info("alert-ind=true", "session-type=chat").Text)
	out, _ := cmd.CombinedOutput()
	contains(t, "the verdict on elements that are out of order", string(out), "fails to validate")
}

// checkVoiceHadTheFloor finds every voice packet between a Floor Granted and the
// client's next Floor Release.
func (c *call) checkVoiceHadTheFloor(packets []labtest.Packet) {
	permitted := c.grantedInAnswer
	for i, p := range packets {
		switch {
		case len(p.Payload) == 0:
		case p.To == c.media.RTP.Addr && !permitted:
			c.t.Errorf("packet %d is voice, with no floor", i+1)
			return
		case p.To == c.media.Floor.Addr, p.From == c.media.Floor.Addr:
			messages, _ := floor.Parse(p.Payload)
			for _, m := range messages {
				permitted = m.Type == floor.Granted || permitted && m.Type != floor.Release
			}
		}
	}
}

// checkDecoding has tshark decode every floor message and voice packet of the client's.
func (r *rig) checkDecoding(packets []labtest.Packet) {
	args := []string{"-n", "-T", "fields", "-o", "amr.mode:Wideband AMR"}
	var want []string
	for _, p := range packets {
		for _, c := range r.calls {
			switch {
			case len(p.Payload) == 0:
			case p.To == c.media.RTP.Addr:
				// The length shows that the packing is the agreed one: at 23.85 kbit/s they differ by an octet.
				want = append(want, fmt.Sprintf("\t\t8\t%d\t\t", 8+12+map[bool]int{true: 62, false: 61}[c.packing == octetAligned]))
			case p.To == c.media.Floor.Addr:
				want = append(want, fmt.Sprintf("%s\t%d\t\t%d\t\t", p.Payload[8:12], p.Payload[0]&0x1f, 8+len(p.Payload)))
			}
		}
	}
	if want == nil {
		return
	}
	var ports []string
	for _, c := range r.calls {
		voice, control := c.media.RTP.Addr.Port(), c.media.Floor.Addr.Port()
		ports = append(ports, fmt.Sprint(voice), fmt.Sprint(control))
		args = append(args, "-d", fmt.Sprintf("udp.port==%d,rtp", voice), "-d", fmt.Sprintf("udp.port==%d,rtcp", control))
		if c.packing != octetAligned {
			args = append(args, "-o", "amr.encoding.version:RFC 3267 BandWidth-efficient")
		}
	}
	args = append(args, "-Y", "udp.length > 8 && !icmp && udp.dstport in {"+strings.Join(ports, ",")+"}")
	for _, field := range []string{"rtcp.app.name", "rtcp.app.subtype", "amr.wb.toc.ft", "udp.length", "_ws.malformed", "_ws.expert.message"} {
		args = append(args, "-e", field)
	}
	cmd := exec.Command("tshark", append(args, "-r", r.uplink.Pcap())...)
	cmd.Env = append(os.Environ(), "WIRESHARK_CONFIG_DIR="+r.StateDir) // the user's preferences change what is decoded
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if got := strings.Split(strings.TrimSuffix(string(out), "\n"), "\n"); err != nil || !slices.Equal(got, want) {
		r.t.Errorf("tshark: %v %s\n got %q\nwant %q", err, &stderr, slices.Compact(got), slices.Compact(want))
	}
}
