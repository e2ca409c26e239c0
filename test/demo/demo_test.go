// Package demo_test runs `mcpttsim demo` as a user would, on the real programs.
// The tests are in a lab of their own, which stands for the user's machine: with
// nothing else in it, whatever the demo leaves behind shows.
package demo_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/lab/labtest"
)

func TestMain(m *testing.M) { labtest.Main(m, "mcpttgw", "mcpttsim") }

const success = "The voice arrived both ways"

// A run is one `mcpttsim demo`.
type run struct {
	t       *testing.T
	cmd     *exec.Cmd
	logPath string
}

// start runs the demo with home as its working, home and temporary folder.
func start(t *testing.T, home string, args ...string) *run {
	t.Helper()
	return startOn(t, nil, home, args...)
}

// startOn is start in the foreground of a terminal, unless that is nil.
func startOn(t *testing.T, terminal *os.File, home string, args ...string) *run {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "output"))
	labtest.Must(t, err)
	defer log.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 3*labtest.Patience)
	t.Cleanup(cancel)

	cmd := exec.CommandContext(ctx, labtest.Program("mcpttsim"), append([]string{"demo"}, args...)...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = home, log, log
	if terminal != nil {
		cmd.Stdin, cmd.SysProcAttr = terminal, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	}
	// An ordinary user's PATH, and no sign that this is already a lab.
	cmd.Env = []string{"PATH=/usr/bin:/bin", "HOME=" + home, "TMPDIR=" + home, "GORACE=" + os.Getenv("GORACE")}
	labtest.Must(t, cmd.Start())
	r := &run{t, cmd, log.Name()}
	t.Cleanup(func() { t.Logf("the demo said:\n%s", r.output()) })
	return r
}

func (r *run) output() string {
	r.t.Helper()
	text, err := os.ReadFile(r.logPath)
	labtest.Must(r.t, err)
	return string(text)
}

func (r *run) await(text string, times int) {
	r.t.Helper()
	labtest.Await(r.t, "the demo to say "+text, func() bool { return strings.Count(r.output(), text) >= times })
}

// ends waits for the demo, which must have said these things in this order.
func (r *run) ends(status int, says ...string) {
	r.t.Helper()
	_ = r.cmd.Wait() // the status tells
	if got := r.cmd.ProcessState.ExitCode(); got != status {
		r.t.Errorf("status %d, want %d", got, status)
	}
	rest := r.output()
	if status != 0 && strings.Contains(rest, success) {
		r.t.Error("it claims success")
	}
	for _, text := range says {
		var found bool
		if _, rest, found = strings.Cut(rest, text); !found {
			r.t.Fatalf("it did not go on to say %q", text)
		}
	}
}

// gateway returns a program that runs a shell command on the gateway's host, in
// the demo's namespaces, before it becomes the real daemon.
func gateway(t *testing.T, first string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "gateway")
	script := fmt.Sprintf("#!/bin/sh -e\nif [ \"$1\" = run ]; then %s; fi\nexec %q \"$@\"\n", first, labtest.Program("mcpttgw"))
	// A fork while the file is open for writing would make it "text file busy".
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	labtest.Must(t, os.WriteFile(path, []byte(script), 0o700))
	return path
}

func TestOnce(t *testing.T) {
	t.Parallel()
	r := start(t, t.TempDir(), "--once")
	r.ends(0,
		"SIMULATED", "authorises gw1",
		"authorises alice, behind gw1", "has marked alice for QoS", "authorises bob, behind gw1", "has marked bob for QoS",
		"would request bearers for", "would request bearers for",
		"grants alice the floor", "denies bob the floor", "hears alice: 75 of 75", "the kernel carries all 4 streams",
		"grants bob the floor", "hears bob: 75 of 75", "has had all 150 voice packets",
		"grants gw1 the floor", "alice    hears gw1", "decode to the tune", "bob      hears gw1", "decode to the tune",
		"ends the call", "de-registers bob", success, "both heard its tune")
	// Alice joins before bob if gw1 is the first to answer her.
	for _, name := range []string{"alice", "bob"} {
		if !strings.Contains(r.output(), "would request bearers for "+name+": 198.51.100.2") {
			t.Errorf("no bearers are wanted for %s at the gateway's address", name)
		}
	}
}

func TestOnceFailsUnlessVoiceArrivesBothWays(t *testing.T) {
	t.Parallel()
	for listener, talker := range map[string]string{"bob": "192.168.77.10", "alice": "192.168.77.11"} {
		t.Run(listener+" hears nothing", func(t *testing.T) {
			t.Parallel()
			mute := gateway(t, "iptables -t raw -A PREROUTING -s "+talker+" -p udp --sport 40000 -j DROP")
			start(t, t.TempDir(), "--once", "--gateway", mute).ends(1, "the voice did not reach "+listener+": 0 of 75", "gateway's log")
		})
	}
}

func TestOnceFailsIfTheHostedClientSendsSilence(t *testing.T) {
	t.Parallel()
	silent := gateway(t, "truncate -s 44 /run/demo/tune.wav")
	start(t, t.TempDir(), "--once", "--gateway", silent).ends(1, "gw1's turn: alice decoded the notes [] Hz")
}

func TestKeyWorksTheButton(t *testing.T) {
	t.Parallel()
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	labtest.Must(t, err)
	defer keyboard.Close()
	labtest.Must(t, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(keyboard.Fd()), unix.TIOCGPTN)
	labtest.Must(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	labtest.Must(t, err)
	defer terminal.Close()
	modes := func() unix.Termios {
		modes, err := unix.IoctlGetTermios(int(terminal.Fd()), unix.TCGETS)
		labtest.Must(t, err)
		return *modes
	}
	press := func(key string) {
		_, err := keyboard.WriteString(key)
		labtest.Must(t, err)
	}

	before := modes()
	r := startOn(t, terminal, t.TempDir())
	r.await("grants alice the floor", 1)
	press(" ")
	r.await("grants gw1 the floor", 1)
	press("\r")
	r.await("gw1      has released the floor", 1)
	r.await("hears bob", 1)
	press("\x03")
	r.ends(0, "Space or Enter", "you      press the button", "you      release it", success)
	if after := modes(); after != before {
		t.Errorf("the terminal is left as %+v, and was %+v", after, before)
	}
}

func TestFailedDaemonShowsItsLog(t *testing.T) {
	t.Parallel()
	broken := gateway(t, "echo its last words >&2; exit 3")
	start(t, t.TempDir(), "--gateway", broken).ends(1, "the gateway ended by itself: exit status 3", "its last words")
}

// traces lists all that a demo could leave on the machine.
func traces(t *testing.T, home string) []string {
	t.Helper()
	var all []string
	for _, pattern := range []string{"/proc/[0-9]*", "/run/*", filepath.Join(home, "*")} {
		paths, err := filepath.Glob(pattern)
		labtest.Must(t, err)
		all = append(all, paths...)
	}
	for _, command := range [][]string{{"iptables", "-S"}, {"iptables", "-t", "nat", "-S"}, {"ip", "-brief", "address"}, {"cat", "/proc/mounts"}} {
		out, err := exec.Command(command[0], command[1:]...).Output()
		labtest.Must(t, err)
		all = append(all, string(out))
	}
	return all
}

// It is not parallel, since it counts processes.
func TestSignalLeavesNothing(t *testing.T) {
	home := t.TempDir()
	traces(t, home) // listing rules may take a lock in /run
	before := traces(t, home)

	r := start(t, home)
	r.await("presses the button", 4) // more turns than --once has
	labtest.Must(t, r.cmd.Process.Signal(syscall.SIGINT))
	r.ends(0, "hangs up", success)
	if diff := cmp.Diff(before, traces(t, home)); diff != "" {
		t.Errorf("after SIGINT (-before +after):\n%s", diff)
	}

	r = start(t, home)
	r.await("is in service", 1)
	labtest.Must(t, r.cmd.Process.Kill())
	r.ends(-1)
	labtest.Await(t, "the lab to go after SIGKILL", func() bool { return cmp.Equal(before, traces(t, home)) })
}

func TestInterruptedOnceFails(t *testing.T) {
	t.Parallel()
	// The daemon never comes, so the demo cannot finish before the signal.
	r := start(t, t.TempDir(), "--once", "--gateway", gateway(t, "exec sleep 600"))
	r.await("starts", 1)
	labtest.Must(t, r.cmd.Process.Signal(syscall.SIGINT))
	r.ends(1, "interrupted")
}
