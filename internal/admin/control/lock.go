package control

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// Locked reports whether a daemon holds the Lock.
func Locked(runDir string) bool {
	dir, err := os.Open(runDir)
	if err != nil {
		return false
	}
	defer release(dir)
	return errors.Is(unix.Flock(int(dir.Fd()), unix.LOCK_SH|unix.LOCK_NB), unix.EWOULDBLOCK)
}

// Lock makes run_dir if it is missing, and keeps any other daemon from using it
// until unlock is called or the process ends.
func Lock(runDir string) (unlock func(), err error) {
	if err := os.MkdirAll(runDir, 0o750); err != nil {
		return nil, fmt.Errorf("making run_dir: %w", err)
	}
	dir, err := os.Open(runDir)
	if err != nil {
		return nil, fmt.Errorf("opening run_dir: %w", err)
	}
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		_ = dir.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, fmt.Errorf("a daemon is already running with run_dir %s: stop it first", runDir)
		}
		return nil, fmt.Errorf("locking %s: %w", runDir, err)
	}
	return func() { release(dir) }, nil
}

// release unlocks dir and closes it. To close it is not enough: a child that is being
// started has a copy of each descriptor until its exec, and the copy keeps the lock.
func release(dir *os.File) {
	_ = unix.Flock(int(dir.Fd()), unix.LOCK_UN) // fails only on a bad descriptor
	_ = dir.Close()
}
