package lanservice

import (
	"bufio"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// nobody is the user and group that own nothing.
const nobody = 65534

// A process is one run of dnsmasq.
type process struct {
	cmd     *exec.Cmd
	started chan struct{} // closed once it has its sockets, and can take a SIGHUP
	ended   chan struct{}
	err     error // why it ended
}

// prepare makes the folder, and returns the user for dnsmasq to run as: nobody,
// or the daemon's own (nil) if the daemon may not act for another.
func prepare(dir string) (*syscall.Credential, error) {
	leases := filepath.Join(dir, leasesFile)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	if err := unix.Mknod(leases, unix.S_IFREG|0o600, 0); err != nil && !errors.Is(err, unix.EEXIST) {
		return nil, fmt.Errorf("making %s: %w", leases, err)
	}
	// In a user namespace, nobody may not exist.
	if given := mayActForOthers() && os.Chown(leases, nobody, nobody) == nil; !given {
		return nil, nil
	}
	// It may pass through run_dir, whose files are private, but not list it.
	for _, dir := range []string{dir, filepath.Dir(dir)} {
		info, err := os.Stat(dir)
		if err == nil {
			err = os.Chmod(dir, info.Mode()|0o001)
		}
		if err != nil {
			return nil, err
		}
	}
	groups, _ := os.ReadFile("/proc/self/setgroups") // only a user namespace denies it
	return &syscall.Credential{Uid: nobody, Gid: nobody, NoSetGroups: string(groups) == "deny\n"}, nil
}

// mayActForOthers reports whether the daemon can start another user's process, and end it.
func mayActForOthers() bool {
	const needed = 1<<unix.CAP_CHOWN | 1<<unix.CAP_KILL | 1<<unix.CAP_SETGID | 1<<unix.CAP_SETUID
	var has [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &has[0])
	return err == nil && has[0].Effective&needed == needed
}

func start(log *slog.Logger, args []string, user *syscall.Credential) (*process, error) {
	p := &process{cmd: exec.Command("dnsmasq", args...), started: make(chan struct{}), ended: make(chan struct{})}
	p.cmd.Env = []string{"LC_ALL=C"}
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: unix.SIGKILL, Setpgid: true, Credential: user}
	if user != nil {
		p.cmd.SysProcAttr.AmbientCaps = []uintptr{unix.CAP_NET_BIND_SERVICE, unix.CAP_NET_ADMIN, unix.CAP_NET_RAW}
	}
	output, input, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer input.Close()
	p.cmd.Stderr = input

	result := make(chan error)
	go func() {
		defer close(p.ended)
		defer output.Close()
		// The kernel sends Pdeathsig when the parent thread ends, not its process.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := p.cmd.Start()
		if result <- err; err != nil {
			return
		}
		lastWords := make(chan string)
		go func() { lastWords <- p.relay(log, output) }()
		_ = p.cmd.Wait() // the outcome is in ProcessState
		// Its children, one for each TCP query, hold its sockets and its output.
		_ = unix.Kill(-p.cmd.Process.Pid, unix.SIGKILL)
		if words := <-lastWords; p.cmd.ProcessState.ExitCode() > 0 && words != "" {
			p.err = errors.New(words)
		} else {
			p.err = fmt.Errorf("it ended (%s)", p.cmd.ProcessState)
		}
	}()
	if err := <-result; err != nil {
		return nil, err
	}
	return p, nil
}

// relay logs what dnsmasq writes, and returns the last line that says anything.
func (p *process) relay(log *slog.Logger, output *os.File) (last string) {
	started := p.started
	for lines := bufio.NewScanner(output); lines.Scan(); {
		_, text, _ := strings.Cut(lines.Text(), ": ") // after "dnsmasq-dhcp[123]"
		if text == "" || text == "FAILED to start up" {
			continue
		}
		last = text
		if strings.HasPrefix(text, "DHCPACK") || strings.HasPrefix(text, "DHCPNAK") {
			log.Info("dnsmasq", "says", text)
		} else {
			log.Debug("dnsmasq", "says", text)
		}
		if started != nil && strings.HasPrefix(text, "started, ") {
			close(started)
			started = nil
		}
	}
	return last
}

// reload has dnsmasq read its files again. If it has ended, that is told by ended.
func (p *process) reload() { _ = p.cmd.Process.Signal(unix.SIGHUP) }

// stop need not be gentle: each lease is on file as soon as it is granted.
func (p *process) stop() {
	_ = p.cmd.Process.Kill()
	<-p.ended
}
