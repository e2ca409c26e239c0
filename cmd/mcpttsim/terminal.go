package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/lab"
)

// keysVariable tells the process inside the lab that its input is a user's keys.
const keysVariable = "MCPTTSIM_KEYS"

// foregroundTerminal returns the modes of the standard input, or nil unless that
// is a terminal which this process may read.
func foregroundTerminal() *unix.Termios {
	if group, err := unix.IoctlGetInt(unix.Stdin, unix.TIOCGPGRP); err != nil || group != unix.Getpgrp() {
		return nil
	}
	modes, _ := unix.IoctlGetTermios(unix.Stdin, unix.TCGETS) // nil if it fails
	return modes
}

// runWithKeys runs the demo in its lab, and passes it each key as it is pressed. The
// terminal stays with this process, which the shell's job control reaches, and which
// restores it however the other ends.
func runWithKeys(modes *unix.Termios) (status int, err error) {
	keys, typed, err := os.Pipe()
	if err != nil {
		return 0, fmt.Errorf("making a pipe for the keys: %w", err)
	}
	single := *modes
	single.Lflag &^= unix.ICANON | unix.ECHO
	single.Cc[unix.VMIN], single.Cc[unix.VTIME] = 1, 0
	if err := errors.Join(os.Setenv(keysVariable, "1"), unix.IoctlSetTermios(unix.Stdin, unix.TCSETSF, &single)); err != nil {
		return 0, fmt.Errorf("setting up the terminal: %w", err)
	}
	defer func() { _ = unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, modes) }() // fails only if it has gone

	terminal := os.Stdin
	os.Stdin = keys
	go func() { _, _ = io.Copy(typed, terminal) }()
	return lab.RunInside()
}
