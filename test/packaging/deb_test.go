package packaging_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mcpttgw/internal/testbed/lab/labtest"
)

// buildDeb builds this machine's package into the system, and returns its path there.
func buildDeb(s system, version string) string {
	s.t.Helper()
	folder := "/tmp/" + version
	arch := strings.TrimSpace(run(s.t, "dpkg", "--print-architecture"))
	cmd := exec.CommandContext(s.t.Context(), filepath.Join(labtest.Root(), "packaging/build-deb"), arch, s.path(folder))
	cmd.Env = append(os.Environ(), "VERSION="+version, "SOURCE_DATE_EPOCH=1700000000")
	output(s.t, cmd)
	debs, err := os.ReadDir(s.path(folder))
	labtest.Must(s.t, err)
	return filepath.Join(folder, debs[0].Name())
}

func TestPackageFromInstallToPurge(t *testing.T) {
	s := newSystem(t)
	asks := func(when, got, want string) {
		t.Helper()
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("systemctl's calls on %s (-want +got):\n%s", when, diff)
		}
	}
	const (
		restartIfRunning = "daemon-reload\nreload dbus.service\ntry-restart mcpttgw.service\n"
		settings         = "/etc/mcpttgw/mcpttgw.toml"
		state            = "/var/lib/mcpttgw/client.json"
	)
	firewalled := func() bool { return strings.Contains(run(t, "iptables-save"), "MCPTTGW-") }

	asks("install", s.dpkg("--install", buildDeb(s, "v1.0.0-rc1")), restartIfRunning)
	contains(t, "the user's groups", s.run("id", "mcpttgw"), "(gpio)")
	if files := s.run("ls", "-A", "/etc/mcpttgw"); files != "" {
		t.Errorf("the package brings settings: %s", files)
	}
	relaysACall(t, s.path("/usr/bin/mcpttgw"))

	// The daemon leaves its rules and its state behind.
	s.run("cp", "/usr/share/doc/mcpttgw/docs/mcpttgw.toml", settings)
	for _, secret := range []string{"password", "access-token"} {
		write(t, s.path("/etc/mcpttgw/"+secret), "a-secret\n", 0o600)
	}
	s.run("mcpttgw", "check")
	daemon := s.command("mcpttgw", "run")
	daemon.Stderr = t.Output()
	labtest.Must(t, daemon.Start())
	labtest.Await(t, "the daemon's rules and status", func() bool { return firewalled() && s.command("mcpttgw", "status").Run() == nil })
	labtest.Must(t, daemon.Process.Signal(syscall.SIGTERM))
	labtest.Must(t, daemon.Wait())
	kept := func() string { return s.run("cat", settings, "/etc/mcpttgw/password", state) }
	before := kept()

	asks("upgrade", s.dpkg("--refuse-downgrade", "--install", buildDeb(s, "v1.0.0")), restartIfRunning)
	contains(t, "the version", s.run("mcpttgw", "version"), "mcpttgw v1.0.0 ")
	if kept() != before || !firewalled() {
		t.Error("the upgrade changed the settings, the state or the firewall")
	}

	asks("removal", s.dpkg("--remove", "mcpttgw"), "stop mcpttgw.service\n--quiet disable mcpttgw.service\ndaemon-reload\n")
	if firewalled() {
		t.Error("the removal left the gateway's rules")
	}
	if kept() != before {
		t.Error("the removal changed the settings or the state")
	}

	s.dpkg("--purge", "mcpttgw")
	if left := s.run("find", "/etc", "/var/lib", "/run", "-name", "mcpttgw*"); left != "" {
		t.Errorf("the purge left:\n%s", left)
	}
}
