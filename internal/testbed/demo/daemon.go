package demo

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/agent"
)

// folder is on the lab's own /run, so it goes with the lab however that ends.
const folder = "/run/demo"

var (
	configPath = filepath.Join(folder, "mcpttgw.toml")
	logPath    = filepath.Join(folder, "mcpttgw.log")
	tunePath   = filepath.Join(folder, "tune.wav")
)

const (
	stopLimit = 5 * time.Second
	logLines  = 40
)

// A daemon is a running `mcpttgw run`.
type daemon struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

func configuration() []byte {
	text := fmt.Appendf(nil, `state_dir = %q
run_dir = %q

[lan]
interface = %q

[uplink]
driver = "interface"
interface = %q
access_type = "3GPP-E-UTRAN-FDD"

[core]
proxy = "sip:%v:%d"
domain = %q
psi = %q

[identity]
public_id = %q
mcptt_id = %[9]q
password = %q
access_token = %q

[ptt]
group = %q

[audio]
input = %q

[web]
listen = %q
`, filepath.Join(folder, "state"), filepath.Join(folder, "run"), lab.LANInterface, lab.UplinkInterface,
		lab.CoreAddr, sipPort, domain, agent.ID(sim.PSIUser, domain),
		agent.ID(gatewayUser.Name, domain), gatewayUser.Password, gatewayUser.Token, agent.ID(group, domain), "file:"+tunePath,
		pageAddr)
	for _, u := range users {
		text = fmt.Appendf(text, "\n[[client]]\nname = %q\naddress = %q\nidentities = [%q]\n", u.Name, u.addr, agent.ID(u.Name, domain))
	}
	return text
}

func startDaemon(host *lab.Host, program string) (*daemon, error) {
	err := errors.Join(os.MkdirAll(folder, 0o700), os.WriteFile(configPath, configuration(), 0o600), os.WriteFile(tunePath, tuneFile(), 0o600))
	if err != nil {
		return nil, fmt.Errorf("writing the gateway's configuration: %w", err)
	}
	log, err := os.Create(logPath)
	if err != nil {
		return nil, fmt.Errorf("opening the gateway's log: %w", err)
	}
	defer log.Close()
	d := &daemon{cmd: exec.Command(program, "run", "--config", configPath), exited: make(chan struct{})}
	d.cmd.Stdout, d.cmd.Stderr = log, log
	if err := host.Start(d.cmd); err != nil {
		return nil, err
	}
	go func() {
		_ = d.cmd.Wait() // ProcessState tells how it ended
		close(d.exited)
	}()
	return d, nil
}

// whileRunning returns a context that also ends if the daemon does.
func (d *daemon) whileRunning(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		select {
		case <-d.exited:
			cancel(fmt.Errorf("the gateway ended by itself: %v", d.cmd.ProcessState))
		case <-ctx.Done():
		}
	}()
	return ctx, func() { cancel(nil) }
}

func (d *daemon) status(ctx context.Context) (status.Report, error) {
	var report status.Report
	var complaint bytes.Buffer
	cmd := exec.CommandContext(ctx, d.cmd.Path, "status", "--json", "--config", configPath)
	cmd.Stderr, cmd.WaitDelay = &complaint, time.Second
	out, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(out, &report)
	}
	if err != nil {
		return report, fmt.Errorf("asking the gateway for its status: %w %s", err, bytes.TrimSpace(complaint.Bytes()))
	}
	return report, nil
}

// command runs one of the hosted client's commands.
func (d *daemon) command(ctx context.Context, words ...string) error {
	cmd := exec.CommandContext(ctx, d.cmd.Path, append(words, "--config", configPath)...)
	cmd.WaitDelay = time.Second
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("mcpttgw %s: %w %s", strings.Join(words, " "), err, bytes.TrimSpace(out))
	}
	return nil
}

func (d *daemon) awaitService(ctx context.Context) error {
	err := d.await(ctx, func(report status.Report) bool {
		return report.InService && report.PTT != nil && report.PTT.Groups[0].Affiliation == "affiliated"
	})
	if err != nil {
		return fmt.Errorf("the gateway did not come into service: %w", err)
	}
	return nil
}

// await returns once the status is as holds says, or else what is wrong with the gateway.
func (d *daemon) await(ctx context.Context, holds func(status.Report) bool) error {
	why := errors.New("it gave no status")
	for {
		report, err := d.status(ctx)
		switch {
		case err == nil && holds(report):
			return nil
		case err == nil:
			why = hindrance(report)
		case ctx.Err() == nil:
			why = err
		}
		if err := pause(ctx, 50*time.Millisecond); err != nil {
			return fmt.Errorf("%w: %w", err, why)
		}
	}
}

func hindrance(report status.Report) error {
	for _, s := range report.Health {
		if s.Level != health.OK {
			return fmt.Errorf("%s: %s %s", s.Part, s.Text, s.Remedy)
		}
	}
	return errors.New("its status names no fault")
}

// stop ends the daemon, and returns an error unless it goes quietly.
func (d *daemon) stop() error {
	_ = d.cmd.Process.Signal(syscall.SIGTERM) // fails only if it has ended
	select {
	case <-d.exited:
	case <-time.After(stopLimit):
		_ = d.cmd.Process.Kill()
		<-d.exited
		return fmt.Errorf("the gateway did not stop within %v of SIGTERM", stopLimit)
	}
	// One that is stopped as it starts has not yet taken over the signal.
	wait, _ := d.cmd.ProcessState.Sys().(syscall.WaitStatus)
	if !d.cmd.ProcessState.Success() && wait.Signal() != syscall.SIGTERM {
		return fmt.Errorf("the gateway did not stop cleanly: %v", d.cmd.ProcessState)
	}
	return nil
}

// logTail returns the end of the daemon's log, under a heading.
func (d *daemon) logTail() string {
	log, err := os.ReadFile(logPath)
	text := strings.TrimSpace(string(log))
	switch {
	case err != nil:
		return fmt.Sprint("The gateway's log cannot be read: ", err)
	case text == "":
		return "The gateway's log is empty."
	}
	lines := strings.Split(text, "\n")
	return "The end of the gateway's log:\n  " + strings.Join(lines[max(0, len(lines)-logLines):], "\n  ")
}
