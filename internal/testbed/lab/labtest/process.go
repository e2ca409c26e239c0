package labtest

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"syscall"
	"time"

	"mcpttgw/internal/testbed/lab"
)

// crash matches what the Go runtime prints of a data race, a panic or a deadlock.
var crash = regexp.MustCompile(`(?m)^(WARNING: DATA RACE|panic: |fatal error: )`)

// A Process is a program that runs on a host of a Lab.
type Process struct {
	lab    *Lab
	name   string
	cmd    *exec.Cmd
	output transcript
	ended  chan struct{}
}

// Spawn starts cmd on a host and collects its output, which is shown if the
// test fails. When the test ends, its whole process group is killed.
func (l *Lab) Spawn(host *lab.Host, cmd *exec.Cmd) *Process {
	l.t.Helper()
	p := &Process{lab: l, name: filepath.Base(cmd.Path), cmd: cmd, ended: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.output, &p.output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.WaitDelay = time.Second // a child may hold the output open
	Must(l.t, host.Start(cmd))
	go func() {
		defer close(p.ended)
		_ = cmd.Wait() // the outcome is in ProcessState
	}()
	l.t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // fails if all have ended
		<-p.ended
		if crash.MatchString(p.Log()) {
			l.t.Errorf("%s panicked or has a data race", p.name)
		}
		if l.t.Failed() {
			l.t.Logf("the output of %s on %s:\n%s", p.name, host.Name, p.Log())
		}
	})
	return p
}

// Log returns what the process has written to standard output and error so far.
func (p *Process) Log() string { return p.output.String() }

// PID returns the process's ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Running reports whether the process has yet to end.
func (p *Process) Running() bool {
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

// Signal sends a signal to the process.
func (p *Process) Signal(signal syscall.Signal) {
	p.lab.t.Helper()
	Must(p.lab.t, p.cmd.Process.Signal(signal))
}

// Wait returns the exit status once the process has ended; -1 if by a signal.
func (p *Process) Wait() int {
	p.lab.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(Patience):
		p.lab.t.Fatalf("gave up waiting for %s to end", p.name)
	}
	return p.cmd.ProcessState.ExitCode()
}

// A transcript is output that may be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}
