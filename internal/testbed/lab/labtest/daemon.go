package labtest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"mcpttgw/internal/admin/control"
	"mcpttgw/internal/config"
	"mcpttgw/internal/report/status"
)

// A Result is how a command ended.
type Result struct {
	Status         int
	Stdout, Stderr string
}

// Command runs mcpttgw on the gateway to its end.
func (l *Lab) Command(args ...string) Result {
	l.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, Program("mcpttgw"), args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	Must(l.t, l.Gateway.Start(cmd))
	if err := cmd.Wait(); err != nil && (!cmd.ProcessState.Exited() || crash.MatchString(stderr.String())) {
		l.t.Fatalf("mcpttgw %q: %v\n%s", args, errors.Join(err, ctx.Err()), stderr.String())
	}
	return Result{Status: cmd.ProcessState.ExitCode(), Stdout: stdout.String(), Stderr: stderr.String()}
}

// A Daemon is a running `mcpttgw run`.
type Daemon struct {
	*Process

	ConfigPath string

	runDir    string
	expectEnd bool
}

// Start starts the daemon on the file that Config makes of overrides.
func (l *Lab) Start(overrides ...string) *Daemon {
	l.t.Helper()
	return l.StartOn(l.Config(overrides...))
}

// StartOn starts the daemon on a configuration file, and returns once it answers
// `status`. Unless the test ends it, it must run until the test is over, and then
// stop cleanly.
func (l *Lab) StartOn(configPath string) *Daemon {
	l.t.Helper()
	runDir, err := config.RunDir(configPath)
	Must(l.t, err)
	cmd := exec.Command(Program("mcpttgw"), "run", "--config", configPath)
	d := &Daemon{Process: l.Spawn(l.Gateway, cmd), ConfigPath: configPath, runDir: runDir}
	l.t.Cleanup(func() {
		if !d.expectEnd {
			d.Stop()
		}
	})
	Await(l.t, "the daemon to answer", func() bool {
		if !d.Running() {
			d.expectEnd = true
			l.t.Fatalf("the daemon ended at its start, with status %d", d.Wait())
		}
		_, err := control.Status(context.Background(), runDir)
		return err == nil
	})
	return d
}

// Command runs mcpttgw with the daemon's configuration.
func (d *Daemon) Command(args ...string) Result {
	d.lab.t.Helper()
	return d.lab.Command(append([]string{"--config", d.ConfigPath}, args...)...)
}

// Reload replaces the daemon's file with the one that Config makes of overrides,
// and sends SIGHUP. It does not wait for the outcome.
func (d *Daemon) Reload(overrides ...string) {
	d.lab.t.Helper()
	Must(d.lab.t, os.Rename(d.lab.Config(overrides...), d.ConfigPath))
	d.Signal(syscall.SIGHUP)
}

// Stop ends the daemon with SIGTERM, to which it must exit with status 0.
func (d *Daemon) Stop() {
	d.lab.t.Helper()
	d.StopWith(syscall.SIGTERM)
}

// StopWith is Stop with another signal.
func (d *Daemon) StopWith(signal syscall.Signal) {
	d.lab.t.Helper()
	d.expectEnd = true
	if !d.Running() {
		d.lab.t.Errorf("the daemon had ended by itself, with status %d", d.Wait())
		return
	}
	d.Resume()
	d.Signal(signal)
	if code := d.Wait(); code != 0 {
		d.lab.t.Errorf("on the signal %q the daemon exited with status %d, want 0", signal, code)
	}
}

// Kill ends the daemon as a crash would, and returns once another may start. A child
// that the daemon was just starting holds its lock and its sockets a little longer.
func (d *Daemon) Kill() {
	d.lab.t.Helper()
	d.expectEnd = true
	d.Signal(syscall.SIGKILL)
	d.Wait()
	Await(d.lab.t, "the killed daemon's lock to go", func() bool { return !control.Locked(d.runDir) })
}

// Freeze sends SIGSTOP, and returns once every thread of the daemon stands still.
func (d *Daemon) Freeze() {
	d.lab.t.Helper()
	d.Signal(syscall.SIGSTOP)
	Await(d.lab.t, "the daemon to stand still", func() bool {
		threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", d.PID()))
		Must(d.lab.t, err)
		for _, thread := range threads {
			if text, err := os.ReadFile(thread); err != nil || !strings.Contains(string(text), "T (stopped)") {
				return false
			}
		}
		return len(threads) > 0
	})
}

// Resume undoes Freeze.
func (d *Daemon) Resume() {
	d.lab.t.Helper()
	d.Signal(syscall.SIGCONT)
}

// Status returns what `mcpttgw status --json` prints.
func (d *Daemon) Status() status.Report {
	d.lab.t.Helper()
	result := d.Command("status", "--json")
	if result.Status != 0 {
		d.lab.t.Fatalf("status --json exited with %d: %s", result.Status, result.Stderr)
	}
	var report status.Report
	decoder := json.NewDecoder(strings.NewReader(result.Stdout))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&report); err != nil {
		d.lab.t.Fatalf("reading status --json: %v\n%s", err, result.Stdout)
	}
	return report
}

// Await returns the first status for which holds is true. what completes "gave
// up waiting for". It asks as `status` does, but starts no process each time.
func (d *Daemon) Await(what string, holds func(status.Report) bool) status.Report {
	d.lab.t.Helper()
	var report status.Report
	if !poll(func() bool {
		var err error
		report, err = control.Status(context.Background(), d.runDir)
		Must(d.lab.t, err)
		return holds(report)
	}) {
		d.lab.t.Fatalf("gave up waiting for %s; the status is\n%+v", what, report)
	}
	return report
}

// AwaitService returns once the gateway is authorised and carries calls.
func (d *Daemon) AwaitService() status.Report {
	d.lab.t.Helper()
	return d.Await("the gateway to be in service", func(r status.Report) bool { return r.InService })
}
