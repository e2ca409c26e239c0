package arbiter

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/mcptt/floor"
)

// A rig is an arbiter with a clock, a ten-second talk limit, and a and b in the call.
type rig struct {
	*Arbiter
	t   *testing.T
	now time.Time
}

func newRig(t *testing.T) *rig {
	t.Helper()
	r := &rig{New(10*time.Second, 0), t, time.Unix(0, 0)}
	r.expect(r.Join("a", false, r.now), "a<Idle")
	r.expect(r.Join("b", false, r.now), "b<Idle")
	return r
}

func (r *rig) expect(actions []Action, want string) {
	r.t.Helper()
	var got []string
	for _, action := range actions {
		switch a := action.(type) {
		case Decision:
			got = append(got, fmt.Sprint(a.User, ":", a.Outcome))
		case Send:
			text := a.To + "<" + strings.TrimPrefix(a.Message.Type.String(), "Floor ")
			if reject, ok := floor.Get[floor.RejectCause](a.Message); ok {
				text += fmt.Sprint(reject.Cause)
			}
			if info, ok := floor.Get[floor.QueueInfo](a.Message); ok {
				text = fmt.Sprint(a.To, "<Position", info.Position)
			}
			got = append(got, text)
		}
	}
	if strings.Join(got, " ") != want {
		r.t.Fatalf("at %v: got %q, want %q", r.now.Sub(time.Unix(0, 0)), got, want)
	}
}

func (r *rig) send(user string, t floor.Type, want string) {
	r.t.Helper()
	r.expect(r.Receive(user, floor.New(t), r.now), want)
}

// after lets time pass to the deadline, which must be that far off.
func (r *rig) after(d time.Duration, want string) {
	r.t.Helper()
	if got := r.Deadline().Sub(r.now); got != d {
		r.t.Fatalf("the deadline is in %v, want %v", got, d)
	}
	r.now = r.now.Add(d)
	r.expect(r.Expire(r.now.Add(-time.Nanosecond)), "")
	r.expect(r.Expire(r.now), want)
}

func (r *rig) talk(user string, seconds int) {
	r.t.Helper()
	for range seconds {
		r.now = r.now.Add(time.Second)
		if !r.Voice(user, r.now) {
			r.t.Fatalf("%s's voice is dropped", user)
		}
	}
}

const grantedToA = "a:granted a<Granted b<Taken"

func TestTurns(t *testing.T) {
	r := newRig(t)
	r.send("a", floor.Request, grantedToA)
	r.send("a", floor.Request, "a<Granted")
	r.send("b", floor.Request, "b:denied b<Deny1")
	r.send("b", floor.Release, "b<Taken")
	r.send("stranger", floor.Release, "")
	if r.Voice("b", r.now) || !r.Voice("a", r.now) {
		t.Error("voice does not pass from the holder alone")
	}
	r.expect(r.Receive("a", floor.Message{Type: floor.Release, WantAck: true}, r.now), "a<Ack a:released a<Idle b<Idle")
	r.send("a", floor.Release, "a<Idle")
	if r.Voice("a", r.now) || !r.Deadline().IsZero() {
		t.Error("the floor is not idle")
	}
	r.send("b", floor.Request, "b:granted b<Granted a<Taken")
}

func TestGrantAndTakenAgree(t *testing.T) {
	r := newRig(t)
	actions := r.Receive("a", floor.New(floor.Request), r.now)
	granted, _ := actions[1].(Send)
	taken, _ := actions[2].(Send)
	seconds, _ := floor.Get[floor.Duration](granted.Message)
	given, _ := floor.Get[floor.AudioSSRC](granted.Message)
	told, _ := floor.Get[floor.AudioSSRC](taken.Message)
	party, _ := floor.Get[floor.GrantedParty](taken.Message)
	if !granted.Message.WantAck || seconds != 10 || given == 0 || given != told || party != "a" {
		t.Errorf("got %+v and %+v", granted, taken)
	}
}

func TestGrantIsRepeatedAndSilenceEndsIt(t *testing.T) {
	r := newRig(t)
	r.send("a", floor.Request, grantedToA)
	r.after(time.Second, "a<Granted")
	r.after(time.Second, "a<Granted")
	r.after(2*time.Second, "a:lost a<Idle b<Idle")
}

func TestAckStopsTheRepeats(t *testing.T) {
	r := newRig(t)
	r.send("a", floor.Request, grantedToA)
	r.expect(r.Receive("a", floor.New(floor.Granted).Ack(floor.FromParticipant), r.now), "")
	r.after(4*time.Second, "a:lost a<Idle b<Idle")
}

func TestLongBurstIsRevoked(t *testing.T) {
	r := newRig(t)
	r.send("a", floor.Request, grantedToA)
	r.talk("a", 10)
	r.expect(r.Expire(r.now), "a:revoked a<Revoke2")
	r.send("a", floor.Request, "a:denied a<Deny4")
	r.after(time.Second, "a<Revoke2")
	r.after(time.Second, "a<Revoke2")
	r.after(time.Second, "a:lost a<Idle b<Idle")
}

func TestJoinAndLeave(t *testing.T) {
	r := newRig(t)
	r.expect(r.Join("c", true, r.now), "c:granted c<Granted a<Taken b<Taken")
	r.expect(r.Join("d", true, r.now), "d<Taken")
	r.expect(r.Leave("d", r.now), "")
	r.expect(r.Leave("c", r.now), "c:lost a<Idle b<Idle")
	r.expect(r.Leave("b", r.now), "")
	r.send("a", floor.Request, "a:denied a<Deny3")
}

func TestQueue(t *testing.T) {
	r := newRig(t)
	r.SetTerms("b", Terms{Queueing: true})
	r.SetTerms("c", Terms{Queueing: true})
	r.send("a", floor.Request, grantedToA)
	r.send("b", floor.Request, "b:queued b<Position1")
	r.expect(r.Join("c", true, r.now), "c<Taken c:queued c<Position2")
	r.send("b", floor.Request, "b<Position1")
	r.send("b", floor.Release, "b<Taken c<Position1")
	r.send("b", floor.QueuePositionRequest, "b<Position254")
	r.send("b", floor.Request, "b:queued b<Position2")
	r.send("a", floor.Release, "a:released c:granted c<Granted a<Taken b<Taken b<Position1")
	r.expect(r.Leave("b", r.now), "")
	r.send("c", floor.Release, "c:released a<Idle c<Idle")
}

func TestEmergencyPreempts(t *testing.T) {
	r := newRig(t)
	r.send("a", floor.Request, grantedToA)
	r.SetTerms("b", Terms{Emergency: true})
	r.send("b", floor.Request, "a:revoked a<Revoke4 b:queued")
	r.send("a", floor.Release, "a:released b:granted b<Granted a<Taken")
	r.SetTerms("a", Terms{Emergency: true})
	r.send("a", floor.Request, "a:denied a<Deny1")
}

func TestOnlyTheBroadcasterTalks(t *testing.T) {
	r := newRig(t)
	r.Broadcast("a")
	r.send("b", floor.Request, "b:denied b<Deny5")
	r.send("a", floor.Request, grantedToA)
}
