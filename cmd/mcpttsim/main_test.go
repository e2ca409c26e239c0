package main

import (
	"bufio"
	"context"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestCommandLine(t *testing.T) {
	for _, c := range []struct {
		args   string
		status int
		says   string
	}{
		{"--help", 0, "Commands:"},
		{"system --help", 0, "--talk-limit TIME"},
		{"client -h", 0, "--proxy ADDRESS"},
		{"demo --help", 0, "--once"},
		{"", 2, "Usage:"},
		{"serve", 2, `no command "serve"`},
		{"demo --twice", 2, "not defined: -twice"},
		{"demo now", 2, `unexpected argument "now"`},
		{"system --listen 0.0.0.0", 2, "one interface"},
		{"system --listen core", 2, "want an IP address"},
		{"system --digest CRC", 2, "neither MD5 nor SHA-256"},
		{"system --group fire=zoe", 2, `member "zoe"`},
		{"system --alias chief=zoe", 2, `"zoe", who is not a user`},
		{"client --user alice", 2, "--proxy are required"},
		{"client --user a<b --proxy 127.0.0.1", 2, "must be made of"},
		{"client --user a --proxy 127.0.0.1 --media-port 5001", 2, "must be even"},
		{"client --user a --proxy 127.0.0.1 --media-port 65536", 2, "not a port"},
		{"demo --gateway /no/such/mcpttgw", 1, "make build"},
	} {
		var stdout, stderr strings.Builder
		status := run(t.Context(), strings.Fields(c.args), &stdout, &stderr)
		said := stderr.String()
		if c.status == 0 {
			said = stdout.String()
		}
		if status != c.status || !strings.Contains(said, c.says) {
			t.Errorf("mcpttsim %s: status %d, want %d and %q; it said:\n%s", c.args, status, c.status, c.says, said)
		}
	}
}

// A job is a command that runs in the background.
type job struct {
	t      *testing.T
	lines  chan string
	status chan int
	stop   context.CancelFunc
}

func start(t *testing.T, args string) *job {
	t.Helper()
	ctx, stop := context.WithTimeout(t.Context(), 30*time.Second)
	j := &job{t, make(chan string, 1000), make(chan int, 1), stop}
	r, w := io.Pipe()
	go func() {
		j.status <- run(ctx, strings.Fields(args), w, w)
		w.Close()
	}()
	go func() {
		defer close(j.lines)
		for scanner := bufio.NewScanner(r); scanner.Scan(); {
			j.lines <- scanner.Text()
		}
	}()
	t.Cleanup(func() {
		stop()
		for line := range j.lines {
			t.Log(line)
		}
	})
	return j
}

// says returns the next match of a pattern.
func (j *job) says(pattern string) []string {
	j.t.Helper()
	re := regexp.MustCompile(pattern)
	for line := range j.lines {
		j.t.Log(line)
		if match := re.FindStringSubmatch(line); match != nil {
			return match
		}
	}
	j.t.Fatalf("it ended without saying %q", pattern)
	return nil
}

func (j *job) exits(want int) {
	j.t.Helper()
	if got := <-j.status; got != want {
		j.t.Fatalf("status %d, want %d", got, want)
	}
}

func TestBenchByHand(t *testing.T) {
	system := start(t, "system --listen 127.0.0.1:0 --user alice:secret --user bob --digest SHA-256")
	addr := system.says(`^SIMULATED .* on (\S+)`)[1]

	taken := start(t, "system --listen "+addr)
	taken.says("address already in use")
	taken.exits(1)

	wrong := start(t, "client --user alice --proxy "+addr)
	wrong.says(`REGISTER refused: 403 Forbidden "wrong username or password"`)
	wrong.exits(1)

	// The caller has the floor first, and bob waits for his turn.
	bob := start(t, "client --user bob --tcp --once --talk 200ms --stay 1ms --proxy "+addr)
	bob.says("affiliated to fire")
	alice := start(t, "client --user alice --password secret --call --talk 500ms --proxy "+addr)
	alice.says("sent 25 voice packets")
	bob.says(`heard \d+ voice packets from "alice"`)
	alice.says(`heard \d+ voice packets from "bob"`)
	alice.exits(0)
	bob.exits(0)

	system.says("the call of fire is over")
	system.stop()
	system.exits(0)
}
