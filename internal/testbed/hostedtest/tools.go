package hostedtest

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"mcpttgw/internal/testbed/siptest"
)

// Schema returns the schema of F.1.2 for the module at root. It is 3GPP's, and so is
// kept beside the project and not in it. exists is about its folder.
func Schema(root string) (path string, exists bool) {
	dir := filepath.Join(root, "..", "shared", "spec")
	_, err := os.Stat(dir)
	return filepath.Join(dir, "mcpttinfo.xsd"), !errors.Is(err, fs.ErrNotExist)
}

// ValidateBodies has xmllint read each XML body, and validate each mcptt-info against
// the Schema. It writes the bodies to dir, in files that are named for their tests.
func ValidateBodies(root, dir string, wires ...Wire) (err error) {
	var infos, others []string
	write := func(w Wire, body string) string {
		path := filepath.Join(dir, fmt.Sprintf("%d-%s.xml", len(infos)+len(others), strings.ReplaceAll(w.test, "/", "-")))
		err = errors.Join(err, os.WriteFile(path, []byte(body), 0o600))
		return path
	}
	for _, w := range wires {
		for _, body := range w.infos {
			infos = append(infos, write(w, body))
		}
		for _, body := range w.others {
			others = append(others, write(w, body))
		}
	}
	if schema, exists := Schema(root); exists {
		return errors.Join(err, xmllint(infos, "--schema", schema), xmllint(others))
	}
	return errors.Join(err, xmllint(append(infos, others...)))
}

func xmllint(paths []string, options ...string) error {
	const perRun = 1000 // which keeps the command line within the kernel's limit
	for some := range slices.Chunk(paths, perRun) {
		if out, err := exec.Command("xmllint", slices.Concat(options, []string{"--noout", "--nonet"}, some)...).CombinedOutput(); err != nil {
			faults := slices.DeleteFunc(strings.Split(string(out), "\n"), func(line string) bool { return strings.HasSuffix(line, " validates") })
			return fmt.Errorf("xmllint: %w\n%s", err, strings.Join(faults, "\n"))
		}
	}
	return nil
}

func (w Wire) bandwidthEfficient() bool {
	return slices.ContainsFunc(w.calls, func(c *Call) bool { return c.Packing != OctetAligned })
}

// DecodeTogether is Decode for wires that have no capture. tshark is slow to start, so
// it runs only once for each packing of AMR-WB.
func DecodeTogether(dir string, wires ...Wire) (err error) {
	byPacking := map[bool][]Wire{}
	for _, w := range wires {
		byPacking[w.bandwidthEfficient()] = append(byPacking[w.bandwidthEfficient()], w)
	}
	for _, alike := range byPacking {
		var packets []siptest.Packet
		for _, w := range alike {
			if w.calls != nil {
				packets = append(packets, w.packets...)
			}
		}
		pcap := filepath.Join(dir, "wires.pcap")
		err = errors.Join(err, os.WriteFile(pcap, siptest.Pcap(packets), 0o600), Decode(dir, pcap, alike...))
	}
	return err
}

// decodedFields are what tshark prints of each packet.
var decodedFields = []string{"rtcp.app.name", "rtcp.app.subtype", "amr.wb.toc.ft", "udp.length", "_ws.malformed", "_ws.expert.message"}

// decoded returns the decodedFields of every floor message and voice packet of the client's.
func (w Wire) decoded() (lines []string) {
	for _, p := range w.packets {
		for _, c := range w.calls {
			switch {
			case len(p.Payload) == 0:
			case p.To == c.Media.RTP.Addr:
				// The length shows that the packing is the agreed one: at 23.85 kbit/s they differ by an octet.
				lines = append(lines, fmt.Sprintf("\t\t8\t%d\t\t", 8+12+map[bool]int{true: 62, false: 61}[c.Packing == OctetAligned]))
			case p.To == c.Media.Floor.Addr:
				lines = append(lines, fmt.Sprintf("%s\t%d\t\t%d\t\t", p.Payload[8:12], p.Payload[0]&0x1f, 8+len(p.Payload)))
			}
		}
	}
	return lines
}

// Decode has tshark decode every floor message and voice packet of the client's. The
// file pcap holds the wires, one after another. dir is for tshark's own use.
func Decode(dir, pcap string, wires ...Wire) error {
	if !slices.ContainsFunc(wires, func(w Wire) bool { return w.decoded() != nil }) {
		return nil
	}
	cmd := exec.Command("tshark", append(decodingOptions(wires), "-r", pcap)...)
	cmd.Env = append(os.Environ(), "WIRESHARK_CONFIG_DIR="+dir) // the user's preferences change what is decoded
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return fmt.Errorf("tshark: %w\n%s", err, &stderr)
	}
	rest := strings.Split(strings.TrimSuffix(string(out), "\n"), "\n")
	for _, w := range wires {
		want := w.decoded()
		got := rest[:min(len(want), len(rest))]
		if rest = rest[len(got):]; !slices.Equal(got, want) {
			return fmt.Errorf("tshark, on %s:\n got %q\nwant %q", w.test, slices.Compact(got), slices.Compact(want))
		}
	}
	if len(rest) > 0 {
		return fmt.Errorf("tshark finds more packets than were sent: %q", slices.Compact(rest))
	}
	return nil
}

func decodingOptions(wires []Wire) []string {
	args := []string{"-n", "-T", "fields", "-o", "amr.mode:Wideband AMR"}
	if slices.ContainsFunc(wires, Wire.bandwidthEfficient) {
		args = append(args, "-o", "amr.encoding.version:RFC 3267 BandWidth-efficient")
	}
	// Every test numbers its calls' ports alike, so the one with most calls has them all.
	var ports []string
	for _, c := range slices.MaxFunc(wires, func(a, b Wire) int { return len(a.calls) - len(b.calls) }).calls {
		voice, control := c.Media.RTP.Addr.Port(), c.Media.Floor.Addr.Port()
		ports = append(ports, fmt.Sprint(voice), fmt.Sprint(control))
		args = append(args, "-d", fmt.Sprintf("udp.port==%d,rtp", voice), "-d", fmt.Sprintf("udp.port==%d,rtcp", control))
	}
	args = append(args, "-Y", "udp.length > 8 && !icmp && udp.dstport in {"+strings.Join(ports, ",")+"}")
	for _, field := range decodedFields {
		args = append(args, "-e", field)
	}
	return args
}
