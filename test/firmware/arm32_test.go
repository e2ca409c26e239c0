//go:build firmware

package firmware_test

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

// relayTopics are the files of test/e2e that are run, each with all its tests. The
// others are left out for time: an emulated CPU takes seconds to start each daemon.
var relayTopics = []string{"relay", "identity", "marking", "registration", "sdp", "floor"}

// The guest's processor also runs armv7 programs, and its kernel has the netfilter
// that qemu-arm lacks. The topics relay and identity have Expires: 4294967295.
func TestRelayAs32BitCode(t *testing.T) {
	g := newGuest(t)
	g.commission()
	g.sh("systemctl stop mcpttgw ModemManager && mkdir /tmp/arm32 && mount -t tmpfs tmpfs /tmp/arm32")
	g.copyIn(source("dist/test-arm32.tar"), "/tmp/arm32/all.tar")
	g.sh("cd /tmp/arm32 && tar -x -f all.tar && rm all.tar")
	for _, program := range []string{"mcpttgw", "e2e.test", "sipstack.test"} {
		if class := g.sh("od -A n -t u1 -j 4 -N 1 /tmp/arm32/" + program); class != "1" {
			t.Fatalf("%s has the ELF class %s, and so is not 32-bit code", program, class)
		}
	}

	g.passTests("sipstack.test", g.testsOf("internal/sip/sipstack/sipstack_test.go"))
	var names []string
	for _, topic := range relayTopics {
		names = append(names, g.testsOf("test/e2e/"+topic+"_test.go")...)
	}
	g.passTests("e2e.test", names)
}

func (g *guest) testsOf(file string) (names []string) {
	g.t.Helper()
	text, err := os.ReadFile(source(file))
	g.must(err)
	for _, match := range regexp.MustCompile(`(?m)^func (Test\w+)\(t `).FindAllSubmatch(text, -1) {
		names = append(names, string(match[1]))
	}
	if names == nil {
		g.t.Fatalf("%s has no tests", file)
	}
	return names
}

// passTests runs a test program in the guest. A test that it lacks or skips has not passed.
func (g *guest) passTests(program string, names []string) {
	g.t.Helper()
	out, err := g.ssh("cd /tmp/arm32 && PATH=$PATH:$PWD MCPTTGW_LAB_BIN=$PWD MCPTTGW_LAB_ROOT=$PWD "+
		"./"+program+" -test.v -test.parallel 2 -test.timeout 1h -test.run '^("+strings.Join(names, "|")+")$'", nil)
	if err != nil {
		g.t.Error(err)
	}
	for _, name := range names {
		if !strings.Contains(out, "\n--- PASS: "+name+" ") {
			g.t.Errorf("%s of %s did not pass", name, program)
		}
	}
	g.t.Logf("ran %d tests of %s", len(names), program)
}
