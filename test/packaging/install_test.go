package packaging_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
)

// This installs the last commit, not the work tree.
func TestMakeInstallFromAClone(t *testing.T) {
	clone, prefix, stage := t.TempDir(), t.TempDir(), t.TempDir()
	run(t, "git", "clone", "--depth=1", "file://"+labtest.Root(), clone)
	run(t, "make", "-C", clone, "install", "PREFIX="+prefix, "DESTDIR=")

	// A second install builds nothing, and passes over the settings.
	settings := stage + "/etc/mcpttgw/mcpttgw.toml"
	write(t, settings, "# mine\n", 0o600)
	run(t, "make", "-C", clone, "install", "PREFIX=/usr/local", "DESTDIR="+stage, "GO=false")
	if got := read(t, settings); got != "# mine\n" {
		t.Errorf("the settings became %q", got)
	}
	contains(t, "the staged unit", read(t, stage+"/usr/local/lib/systemd/system/mcpttgw.service"), "\nExecStart=/usr/local/bin/mcpttgw run\n")
	contains(t, "the staged polkit rule", read(t, stage+"/etc/polkit-1/rules.d/70-mcpttgw.rules"), "ModemManager1")

	labtest.Must(t, os.RemoveAll(clone))
	program := prefix + "/bin/mcpttgw"
	contains(t, "the unit", read(t, prefix+"/lib/systemd/system/mcpttgw.service"), "\nExecStart="+program+" run\n")
	relaysACall(t, program)
}

func TestPrefixThatAUnitCannotHoldIsRefused(t *testing.T) {
	for _, prefix := range []string{"opt", "/my programs"} {
		cmd := exec.CommandContext(t.Context(), filepath.Join(labtest.Root(), "packaging/install"), "/bin/true")
		cmd.Env = append(os.Environ(), "PREFIX="+prefix, "DESTDIR="+t.TempDir()+"/")
		out, err := cmd.CombinedOutput()
		if err == nil {
			t.Errorf("%q is accepted", prefix)
		}
		contains(t, "the refusal", string(out), "must be an absolute path")
	}
}
