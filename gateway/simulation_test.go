package gateway_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of TestSimulatedDays")
	seeds     = flag.Uint64("seeds", 2, "how many seeds it runs")
)

// The times that docs/testing.md states, for the default timers.
const (
	// noticeWithin is how long a fault may go unnoticed while nobody calls.
	noticeWithin = 6 * time.Minute
	// recoverWithin is how long after the end of a fault that it has noticed the gateway is back.
	recoverWithin = 2 * time.Minute
	// deliverWithin is how long after the end of a fault an emergency that waits is delivered.
	deliverWithin = 75 * time.Second
)

// Each seed is a day and a night of faults, with some quiet in between.
func TestSimulatedDays(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, seed)
				for began := time.Now(); time.Since(began) < 24*time.Hour && !t.Failed(); {
					time.Sleep(time.Minute + w.upTo(20*time.Minute))
					e := episode{world: w}
					e.play()
				}
			})
		})
	}
}

// An episode is one or two faults, what the users do meanwhile, and the recovery.
type episode struct {
	*world
	byChance bool
	hides    int  // the most of any fault
	mayFail  int  // calls while health is green, for all the faults together
	lossy    bool // byChance, also once the faults are over

	changed   time.Time // when a fault last began or ended
	failed    int       // calls of the hosted client's in a row
	emergency bool
	delivered int // the core's count of the hosted client's emergencies, before this one
}

func (e *episode) play() {
	if e.chance(0.4) {
		e.expect("a call before the fault", e.hostedCalls())
	}
	for _, c := range e.clients {
		if e.chance(0.3) {
			e.outcome(c.name+" calls before the fault", c.dial)
		}
	}
	ends := e.beginFaults()
	for range 1 + e.random.IntN(4) {
		time.Sleep(e.upTo(oneOf(e.world, time.Second, 30*time.Second, 8*time.Minute)))
		oneOf(e.world, e.tryCall, e.tryCall, e.tryCall, e.raiseEmergency, e.lanAlert, e.restart, func() {})()
		e.checkEmergency()
	}
	for _, end := range slices.Backward(ends) {
		end()
	}
	e.note("the faults are over")
	e.changed, e.lossy, e.byChance, e.hides = time.Now(), e.byChance, false, 0
	e.recover()
}

func (e *episode) beginFaults() (ends []func()) {
	for _, i := range e.random.Perm(len(faults))[:oneOf(e.world, 1, 1, 2)] {
		time.Sleep(e.upTo(10 * time.Second))
		f := faults[i]
		e.note("FAULT: %s", f.name)
		if end := f.begin(e.world); end != nil {
			ends = append(ends, end)
		}
		e.changed, e.byChance, e.hides = time.Now(), e.byChance || f.byChance, max(e.hides, f.hides)
		e.mayFail += max(1, f.hides)
	}
	return ends
}

func (e *episode) expect(what string, ok bool) {
	e.t.Helper()
	if !ok {
		r, _ := e.status()
		e.t.Fatalf("%s has failed, with\n%+v\n%+v", what, r.Health, r.Relay)
	}
}

func (e *episode) hangUp() {
	for e.command("call end") {
	}
}

// hostedCalls has the hosted client make a new call, and stay in it.
func (e *episode) hostedCalls() (up bool) {
	e.hangUp()
	if e.command("call group") {
		e.await("the call is up or has failed", 4*time.Minute, func(r status.Report) bool {
			up = len(r.PTT.Calls) > 0 && r.PTT.Calls[0].State == "confirmed"
			return up || len(r.PTT.Calls) == 0
		})
	}
	e.note("the hosted client calls: %t", up)
	return up
}

// tryCall checks that health is not green while calls fail: once one has, or once the
// fault has lasted for noticeWithin.
func (e *episode) tryCall() {
	if e.emergency {
		return
	}
	for range e.mayFail + 2 {
		green, noticed := e.green(), e.hides == 0 && time.Since(e.changed) > noticeWithin
		if e.hostedCalls() {
			e.failed = 0
			return
		}
		e.expect("a call while health was green", !green || e.byChance || !noticed && e.failed < e.mayFail)
		if green {
			e.failed++
		}
		time.Sleep(e.upTo(oneOf(e.world, time.Second, time.Minute)))
	}
}

func (e *episode) restart() {
	e.note("the gateway restarts")
	e.stop()
	time.Sleep(e.upTo(oneOf(e.world, time.Second, 3*time.Minute)))
	e.start()
	e.changed, e.failed = time.Now(), 0
}

func (e *episode) coreHasEmergencies(identity string) (count int) {
	e.do(func() { count = e.core.emergencies[identity] })
	return count
}

func (e *episode) raiseEmergency() {
	if !e.emergency {
		e.emergency, e.delivered = true, e.coreHasEmergencies(labtest.PublicID)
	}
	e.note("the emergency button is pressed")
	e.daemon.loop.Do(e.daemon.client.EmergencyButton)
}

// checkEmergency reports whether the hosted client's emergency shows as delivered, which it
// may only if the core has taken it.
func (e *episode) checkEmergency() (delivered bool) {
	e.t.Helper()
	r, lamps := e.status()
	delivered = r.PTT.Delivery == status.EmergencyDelivered
	switch {
	case !e.emergency:
		e.expect("having no emergency", r.PTT.Delivery == "" && !lamps.Undelivered)
	case delivered:
		e.expect("the emergency that shows as delivered", e.coreHasEmergencies(labtest.PublicID) > e.delivered && !lamps.Undelivered)
	default:
		e.expect("showing the emergency as not sent, and not as "+r.PTT.Delivery+",", r.PTT.Delivery == status.EmergencyNotSent && lamps.Undelivered)
	}
	return delivered
}

// lanAlert checks that a LAN client is told what has come of its alert, and status too.
func (e *episode) lanAlert() {
	c := oneOf(e.world, e.clients...)
	before := e.coreHasEmergencies(c.identity())
	taken := e.outcome(c.name+" raises an alert", func(done func(bool)) { c.alert(true, done) })
	time.Sleep(time.Second) // the client's own time-out may come first
	r, _ := e.status()
	i := slices.IndexFunc(r.Emergencies, func(shown status.Emergency) bool { return shown.Client == c.name && shown.Alert })
	e.expect("showing the alert", i >= 0)
	delivered := r.Emergencies[i].Delivery == status.EmergencyDelivered
	e.expect("showing what has come of the alert", delivered == taken && (!delivered || e.coreHasEmergencies(c.identity()) > before))
}

func (e *episode) recover() {
	if e.emergency {
		e.await("the emergency is delivered", deliverWithin, func(status.Report) bool { return e.checkEmergency() })
		e.expect("cancelling the emergency", e.command("call cancel"))
		e.emergency = false
	}
	e.await("the gateway is authorised", recoverWithin, func(r status.Report) bool { return r.Identity.Authorised })
	if e.chance(0.5) { // a call may be what shows that the core has forgotten the gateway
		for tries := 1; !e.hostedCalls(); tries++ {
			e.expect("each call after the fault", time.Since(e.changed) < recoverWithin || tries < 2)
			time.Sleep(5 * time.Second)
		}
	}
	time.Sleep(noticeWithin)
	e.hangUp()
	e.expect("a call to the hosted client", e.outcome("the core calls the hosted client", func(done func(bool)) { e.core.ring(labtest.PublicID, done) }))
	time.Sleep(time.Second)
	e.expect("a call of the hosted client's", e.hostedCalls())
	e.expect("being green again", e.green())
	e.hangUp()
	for _, c := range e.clients {
		e.checkClient(c)
	}
	e.checkNothingLeft()
}

func (e *episode) checkClient(c *simClient) {
	e.expect("a call to "+c.name, e.outcome("the core calls "+c.name, func(done func(bool)) { e.core.ring(c.identity(), done) }))
	if !e.outcome(c.name+" calls", c.dial) { // only that tells it that the server has forgotten it
		time.Sleep(30 * time.Second)
		e.expect("a second call of "+c.name, e.outcome(c.name+" calls again", c.dial))
	}
	e.expect("carrying the media of "+c.name, len(e.kernel.Flows()) > 0)
	var before, after int
	e.do(func() {
		c.hangUp()
		before = c.notified["conference"]
		e.core.notify(c.identity(), "conference")
	})
	time.Sleep(time.Second)
	e.do(func() { after = c.notified["conference"] })
	e.expect("a NOTIFY to "+c.name, after > before || e.coreHasLost(c))
}

// coreHasLost reports whether a NOTIFY was lost by chance, so that the core has ended its
// subscription with nothing for the gateway to see. The client then subscribes again.
func (e *episode) coreHasLost(c *simClient) (lost bool) {
	e.do(func() {
		if lost = e.lossy; lost {
			clear(c.subscriptions)
		}
	})
	return lost
}

func (e *episode) checkNothingLeft() {
	time.Sleep(sessionInterval + time.Minute)
	r, _ := e.status()
	var atCore int
	e.do(func() { atCore = len(e.core.calls) })
	sockets := len(e.network.Open()) - len(e.endpoints) - 2 // the peers' SIP ports, and the gateway's
	left := fmt.Sprint(len(r.Calls), len(r.PTT.Calls), atCore, len(e.kernel.Flows()), len(e.kernel.MediaPorts()), sockets, len(r.Clients)-len(e.clients))
	e.expect("leaving no calls (relayed, hosted, at the core), flows, ports, sockets or devices, but "+left+",", left == "0 0 0 0 0 0 0")
	e.expect("leaving no emergency", !r.PTT.Emergency && r.PTT.Alert == "none" && r.PTT.Delivery == "")
}
