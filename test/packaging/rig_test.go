// Package packaging_test installs the gateway as a user would, far from the
// checkout, and has the installed program relay a call.
package packaging_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/lab/labtest"
)

func TestMain(m *testing.M) { labtest.Main(m, "mcpttsim") }

// output runs a command that must succeed.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	return output(t, exec.CommandContext(t.Context(), program, args...))
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	labtest.Must(t, err)
	return string(text)
}

func write(t *testing.T, path, text string, mode os.FileMode) {
	t.Helper()
	labtest.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	labtest.Must(t, os.WriteFile(path, []byte(text), mode))
}

func contains(t *testing.T, what, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("%s lacks %q:\n%s", what, want, text)
	}
}

// relaysACall runs the demo on a program. Its tune is AMR-WB, so a build that
// has lost the codec fails too.
func relaysACall(t *testing.T, gateway string) {
	t.Helper()
	home := t.TempDir()
	cmd := exec.CommandContext(t.Context(), labtest.Program("mcpttsim"), "demo", "--once", "--gateway", gateway)
	cmd.Dir, cmd.Env = home, []string{"PATH=/usr/bin:/bin", "HOME=" + home, "TMPDIR=" + home, "GORACE=" + os.Getenv("GORACE")}
	contains(t, "what the demo said", output(t, cmd), "The voice arrived both ways")
}

// A system is a root folder in RAM for the real dpkg. It has this machine's
// programs through an overlay, and an /etc, a /var and a /run of its own. No
// systemd runs in it: its systemctl only writes down what it is asked.
type system struct {
	t    *testing.T
	root string
}

func newSystem(t *testing.T) system {
	t.Helper()
	dir := t.TempDir()
	labtest.Must(t, unix.Mount("tmpfs", dir, "tmpfs", 0, "mode=0755"))
	t.Cleanup(func() { labtest.Must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	s := system{t, dir + "/root"}

	// An ordinary user may write only to those folders of the overlay that are theirs.
	folders := "work upper/bin upper/lib/systemd/system upper/lib/sysusers.d upper/lib/tmpfiles.d upper/lib/udev/rules.d " +
		"root/usr root/tmp root/var/log root/var/lib/dpkg root/run/systemd/system"
	for folder := range strings.FieldsSeq(folders) {
		labtest.Must(t, os.MkdirAll(filepath.Join(dir, folder), 0o755))
	}
	write(t, dir+"/upper/bin/systemctl", "#!/bin/sh\necho \"$*\" >>/run/asked\n", 0o755)
	labtest.Must(t, unix.Mount("overlay", s.path("/usr"), "overlay", 0,
		"userxattr,lowerdir=/usr,upperdir="+dir+"/upper,workdir="+dir+"/work"))
	// Such a user may not even look into polkit's.
	labtest.Must(t, unix.Mount("tmpfs", s.path("/usr/share"), "tmpfs", 0, "mode=0755"))
	for _, name := range []string{"bin", "sbin", "lib", "lib64"} {
		labtest.Must(t, os.Symlink("usr/"+name, s.path(name)))
	}
	for _, shared := range []string{"/dev", "/proc", "/etc/alternatives"} {
		labtest.Must(t, os.MkdirAll(s.path(shared), 0o755))
		labtest.Must(t, unix.Mount(shared, s.path(shared), "", unix.MS_BIND|unix.MS_REC, ""))
	}
	write(t, s.path("/etc/passwd"), "root:x:0:0::/root:/bin/sh\n", 0o644)
	write(t, s.path("/etc/group"), "root:x:0:\ngpio:x:997:\n", 0o644)

	// dpkg refuses the package if it depends on more than these.
	var installed bytes.Buffer
	for _, name := range []string{"iptables", "systemd"} {
		installed.WriteString("Package: " + name + "\nStatus: install ok installed\nVersion: 1\nArchitecture: all\n" +
			"Maintainer: none\nDescription: in the overlay\n\n")
		write(t, s.path("/var/lib/dpkg/info/"+name+".list"), "/.\n/usr\n/usr/share\n", 0o644)
	}
	write(t, s.path("/var/lib/dpkg/status"), installed.String(), 0o644)
	return s
}

// path returns where a file of the system is, seen from outside.
func (s system) path(name string) string { return filepath.Join(s.root, name) }

func (s system) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(s.t.Context(), "/usr/bin/env", append([]string{program}, args...)...)
	cmd.Dir, cmd.Env = "/", []string{"PATH=/usr/sbin:/usr/bin"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Chroot: s.root}
	return cmd
}

func (s system) run(program string, args ...string) string {
	s.t.Helper()
	return output(s.t, s.command(program, args...))
}

// dpkg returns what the package's scripts asked of systemctl, a line for each call.
func (s system) dpkg(args ...string) string {
	s.t.Helper()
	write(s.t, s.path("/run/asked"), "", 0o644)
	s.t.Log(s.run("dpkg", args...))
	return read(s.t, s.path("/run/asked"))
}
