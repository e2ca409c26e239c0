package e2e_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func (r *rig) floorMessage(kind floor.Type, fields ...floor.Field) string {
	r.t.Helper()
	datagram, err := floor.New(kind, fields...).Marshal()
	labtest.Must(r.t, err)
	return string(datagram)
}

// signal sends a floor message, which must reach the other end unchanged.
func (c *call) signal(from *end, kind floor.Type, fields ...floor.Field) {
	c.t.Helper()
	to, datagram := c.other(from), c.floorMessage(kind, fields...)
	from.media.Floor.Send(from.floor().Addr, datagram)
	to.media.Floor.Expect(to.floor().Addr, datagram)
}

func (c *call) awaitFloor(state, talker string) {
	c.t.Helper()
	c.gateway.Await(fmt.Sprintf("the floor to be %q, by %q", state, talker), func(report status.Report) bool {
		return slices.ContainsFunc(report.Calls, func(s status.Call) bool {
			return s.CallID == c.invite.CallID() && s.Floor == state && s.Talker == talker
		})
	})
}

func TestFloorChangesHands(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"nat", "framed"} {
		t.Run(mode, func(t *testing.T) {
			eachFamily(t, func(r *rig, _ family) {
				if mode == "framed" {
					r.serveFramed()
				} else {
					r.serve()
				}
				c, other := r.outgoing(r.alice).connect(), r.incoming(r.alice).connect()
				c.talk()
				c.awaitFloor("", "")
				c.signal(c.callee, floor.Granted)
				c.awaitFloor("taken", "alice")
				other.awaitFloor("", "")
				other.signal(other.caller, floor.Idle)
				c.signal(c.callee, floor.Taken, floor.GrantedParty(bobID))
				c.awaitFloor("taken", bobID)
				other.awaitFloor("idle", "")
				contains(r.t, "status", r.gateway.Command("status").Stdout, "taken by "+bobID)

				c.callee.media = r.newMedia(r.core)
				c.reinvite(c.callee)
				c.signal(c.callee, floor.Idle)
				c.awaitFloor("idle", "")
			})
		})
	}
}

func TestFloorGrantedInTheAnswerAndSeenAgainAfterARestart(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).ring()
	answer := c.callee.media.SDP()
	answer.Text = strings.Replace(answer.Text, "mc_queueing", "mc_granted", 1)
	c.accept(c.reply(200).WithBody(answer)).awaitFloor("taken", "alice")

	r.gateway.Stop()
	r.serve()
	c.awaitFloor("", "")
	c.signal(c.callee, floor.Idle)
	c.awaitFloor("idle", "")
}

// A packet socket's queue holds what its filter has passed.
func TestVoiceNeverReachesTheFloorObserver(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()
	queued := func() string {
		lines := strings.Split(strings.TrimSpace(r.Run(r.Gateway, "cat", "/proc/thread-self/net/packet")), "\n")
		equal(t, "the number of packet sockets", len(lines)-1, 1)
		return strings.Fields(lines[len(lines)-1])[6]
	}
	r.gateway.Freeze()
	c.talk()
	equal(t, "what is queued after RTP and RTCP", queued(), "0")
	c.signal(c.callee, floor.Idle)
	equal(t, "whether a floor message is queued", queued() != "0", true)
	r.gateway.Resume()
	c.awaitFloor("idle", "")
}

func TestClientCannotSetTheFloorOrFloodItOutOfSight(t *testing.T) {
	r := start(t, pageSetting)
	c := r.outgoing(r.alice).connect()
	forged := r.floorMessage(floor.Taken, floor.GrantedParty("sip:forged@example.net"))
	for range 20_000 {
		c.caller.media.Floor.Send(c.caller.floor().Addr, forged)
	}
	c.awaitFloor("", "")
	labtest.Await(t, "the server's word to be seen", func() bool {
		c.signal(c.callee, floor.Idle)
		return r.gateway.Status().Calls[0].Floor == "idle"
	})
	v := r.loggedIn()
	labtest.Await(t, "the client to be heard again", func() bool {
		c.caller.media.Floor.Send(c.caller.floor().Addr, r.floorMessage(floor.Request))
		return slices.Contains(v.ladder(c.invite), "client > core: Floor Request")
	})
	equal(t, "the first step", v.ladder(c.invite)[0], "client > gateway: INVITE")
	r.stillRelays()
}

func (v *visitor) ladder(of peer.Message) (rungs []string) {
	v.r.t.Helper()
	var steps []trace.Step
	text := v.ask(200, "GET /api/v1/trace?call_id="+url.QueryEscape(of.CallID()), "").text
	labtest.Must(v.r.t, json.Unmarshal([]byte(text), &steps))
	for _, s := range steps {
		label, _, _ := strings.Cut(s.Label, " ")
		if s.Kind == "floor" {
			label = s.Label
		}
		// A message that a busy machine has had to repeat counts once.
		if rung := fmt.Sprintf("%s > %s: %s", s.From, s.To, label); !slices.Contains(rungs, rung) {
			rungs = append(rungs, rung)
		}
	}
	return rungs
}

// With br_netfilter, a client's packets are translated before the LAN's bridge has them.
func TestLadderHasBothSidesAndTheFloor(t *testing.T) {
	t.Parallel()
	for _, filtering := range []string{"0", "1"} {
		t.Run("nf_call_iptables "+filtering, func(t *testing.T) {
			r := prepare(t)
			r.Run(r.Gateway, "sh", "-c", `f=/proc/sys/net/bridge/bridge-nf-call-iptables; [ ! -e $f ] || echo 0 >$f`)
			r.IP(r.Gateway, "link set "+lab.LANInterface+" type bridge nf_call_iptables "+filtering)
			r.expectLadder()
		})
	}
}

func (r *rig) expectLadder() {
	t := r.t
	r.serve(pageSetting)
	c := r.outgoing(r.alice).connect()
	c.signal(c.caller, floor.Request)
	c.signal(c.callee, floor.Granted)
	c.awaitFloor("taken", "alice")
	c.hangUp(c.callee)

	v := r.loggedIn()
	equalLists(t, "the ladder", v.ladder(c.invite),
		"client > gateway: INVITE", "gateway > core: INVITE", "gateway > client: 100", "core > gateway: 200", "gateway > client: 200",
		"client > gateway: ACK", "gateway > core: ACK", "client > core: Floor Request", "core > client: Floor Granted",
		"core > gateway: BYE", "gateway > client: BYE", "client > gateway: 200", "gateway > core: 200")
	contains(t, "the list", v.ask(200, "GET /api/v1/traces", "").text, "INVITE alice → "+groupID, "REGISTER gw1")
}
