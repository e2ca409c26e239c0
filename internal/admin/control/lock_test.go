package control

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

// copyDescriptor copies this process's descriptor of dir, as a fork does.
func copyDescriptor(t *testing.T, dir string) {
	t.Helper()
	want, err := os.Stat(dir)
	if err != nil {
		t.Fatal(err)
	}
	paths, _ := filepath.Glob("/proc/self/fd/*")
	for _, path := range paths {
		if found, err := os.Stat(path); err != nil || !os.SameFile(found, want) {
			continue
		}
		number, _ := strconv.Atoi(filepath.Base(path))
		copied, err := unix.Dup(number)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = unix.Close(copied) })
		return
	}
	t.Fatalf("%s is not open", dir)
}

func TestUnlockDoesNotWaitForAChildThatIsBeingStarted(t *testing.T) {
	runDir := t.TempDir()
	unlock, err := Lock(runDir)
	if err != nil {
		t.Fatal(err)
	}
	copyDescriptor(t, runDir)
	if !Locked(runDir) {
		t.Error("run_dir is not locked")
	}
	unlock()
	if unlock, err = Lock(runDir); err != nil {
		t.Fatalf("the daemon cannot restart: %v", err)
	}
	unlock()
}
