package demo

import (
	"fmt"
	"io"
	"sync"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/arbiter"
)

const (
	gatewayName = "gateway"
	systemName  = "system"
)

// An account tells what happens, a line at a time.
type account struct {
	out   io.Writer
	start time.Time

	mu    sync.Mutex
	muted bool
}

func newAccount(out io.Writer) *account { return &account{out: out, start: time.Now()} }

func (a *account) introduce(once, keys bool) {
	fmt.Fprintf(a.out, `The gateway is the real daemon, and gw1 is its own client.
The MCPTT system and the other clients are SIMULATED.

  %-5s %v ─┐  LAN                    uplink
                       ├────────── gateway ──────────────────── system
  %-5s %v ─┘  %-12v      %-12v      %v

`, users[0].Name, users[0].addr, users[1].Name, users[1].addr, lab.GatewayLAN, lab.GatewayUplink, lab.CoreAddr)
	if keys {
		fmt.Fprintf(a.out, "Space or Enter presses the button of %s, and then releases it. ", gatewayUser.Name)
	}
	if !once {
		fmt.Fprint(a.out, "Ctrl-C ends the demo.\n\n")
	}
}

func (a *account) say(who, format string, args ...any) {
	a.print(fmt.Sprintf("%6.1fs  %-7s  %s", time.Since(a.start).Seconds(), who, fmt.Sprintf(format, args...)))
}

func (a *account) blank() { a.print("") }

func (a *account) print(line string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.muted {
		fmt.Fprintln(a.out, line)
	}
}

// mute keeps the taking down of the lab out of the account.
func (a *account) mute() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.muted = true
}

// observe tells the simulated system's side, less what only a bench would want.
func (a *account) observe(event sim.Event) {
	switch e := event.(type) {
	case sim.Registered:
		a.say(systemName, "registers %s, at %v", e.User, e.Source.Addr())
	case sim.Deregistered:
		a.say(systemName, "de-registers %s", e.User)
	case sim.Authorised:
		switch {
		case e.User == gatewayUser.Name:
			a.say(systemName, "authorises %s, the gateway's own identity", e.User)
		case e.Gateway == "":
			a.say(systemName, "authorises %s, and knows of no gateway", e.User)
		default:
			a.say(systemName, "authorises %s, behind %s on %q", e.User, e.Gateway, e.Access)
		}
	case sim.Affiliated:
		if len(e.Groups) > 0 {
			a.say(systemName, "affiliates %s to group %s", e.User, e.Groups[0])
		}
	case sim.BearersWanted:
		a.say(systemName, "would request bearers for %s: %v, ports %d and %d", e.User, e.Voice.Addr(), e.Voice.Port(), e.Floor.Port())
	case sim.Floor:
		a.observeFloor(e)
	case sim.CallEnded:
		a.say(systemName, "ends the call")
	case sim.Refused, sim.NotReached, sim.Stray:
		a.say(systemName, "%v", e)
	}
}

func (a *account) observeFloor(e sim.Floor) {
	switch e.Outcome {
	case arbiter.Granted:
		a.say(systemName, "grants %s the floor", e.User)
	case arbiter.Denied:
		a.say(systemName, "denies %s the floor: %s", e.User, e.Reason)
	case arbiter.Queued:
		a.say(systemName, "queues the request of %s: %s", e.User, e.Reason)
	case arbiter.Released:
		a.say(e.User, "has released the floor")
	case arbiter.Revoked, arbiter.Lost:
		a.say(systemName, "takes the floor from %s: %s", e.User, e.Reason)
	}
}

func (a *account) conclude(actors [2]*actor, tunes int) {
	first, second := actors[0], actors[1]
	if first.delivered == 0 || second.delivered == 0 {
		fmt.Fprintln(a.out, "\nStopped before both had talked.")
		return
	}
	fmt.Fprintf(a.out, "\nThe voice arrived both ways: %d packets from %s, %d from %s.\n",
		first.delivered, first.Name(), second.delivered, second.Name())
	if tunes > 0 {
		fmt.Fprintf(a.out, "The gateway's own client heard both, and both heard its tune.\n")
	}
}
