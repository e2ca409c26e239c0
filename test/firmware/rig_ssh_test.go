//go:build firmware

package firmware_test

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"

	"mcpttgw/internal/testbed/lab"
)

// ssh runs a shell command in the guest, as the owner of the key of allowSSH.
func (g *guest) ssh(command string, input io.Reader) (string, error) {
	cmd := exec.CommandContext(g.t.Context(), "ssh", "-F", "/dev/null", "-i", g.dir+"/key", "-o", "BatchMode=yes",
		"-o", "LogLevel=ERROR", "-o", "ConnectTimeout=30", "-o", "ServerAliveInterval=30", "-o", "StrictHostKeyChecking=accept-new",
		"-o", "UserKnownHostsFile="+g.dir+"/known_hosts", "root@"+lab.GatewayLAN.String(), command)
	var out strings.Builder
	cmd.Stdin, cmd.Stdout, cmd.Stderr = input, &out, &out
	g.must(g.alice.Start(cmd))
	if err := cmd.Wait(); err != nil {
		return out.String(), fmt.Errorf("%s: %w\n%s", command, err, out.String())
	}
	return out.String(), nil
}

func (g *guest) allowSSH() {
	g.t.Helper()
	g.Run(g.Gateway, "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", g.dir+"/key")
	g.putOnFAT("authorized_keys", g.dir+"/key.pub")
}

func (g *guest) awaitSSH() {
	g.t.Helper()
	g.await("SSH", func() bool { _, err := g.ssh("true", nil); return err == nil })
}

// sh returns the output of a command that must succeed.
func (g *guest) sh(command string) string {
	g.t.Helper()
	out, err := g.ssh(command, nil)
	g.must(err)
	return strings.TrimSpace(out)
}

func (g *guest) copyIn(from, to string) {
	g.t.Helper()
	file, err := os.Open(from)
	g.must(err)
	defer file.Close()
	_, err = g.ssh("cat >"+to, file)
	g.must(err)
}
