package e2e_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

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
				c, other := r.Outgoing(r.Alice).Connect(), r.Incoming(r.Alice).Connect()
				c.Talk()
				c.AwaitFloor("", "")
				c.Signal(c.Callee, floor.Granted)
				c.AwaitFloor("taken", "alice")
				other.AwaitFloor("", "")
				other.Signal(other.Caller, floor.Idle)
				c.Signal(c.Callee, floor.Taken, floor.GrantedParty(relaytest.BobID))
				c.AwaitFloor("taken", relaytest.BobID)
				other.AwaitFloor("idle", "")
				labtest.Contains(r.T, "status", r.gateway.Command("status").Stdout, "taken by "+relaytest.BobID)

				c.Callee.Media = r.NewMedia(r.Core)
				c.Reinvite(c.Callee)
				c.Signal(c.Callee, floor.Idle)
				c.AwaitFloor("idle", "")
			})
		})
	}
}

func TestFloorGrantedInTheAnswerAndSeenAgainAfterARestart(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice).Ring()
	answer := c.Callee.Media.SDP()
	answer.Text = strings.Replace(answer.Text, "mc_queueing", "mc_granted", 1)
	c.Accept(c.Reply(200).WithBody(answer)).AwaitFloor("taken", "alice")

	r.gateway.Stop()
	r.serve()
	c.AwaitFloor("", "")
	c.Signal(c.Callee, floor.Idle)
	c.AwaitFloor("idle", "")
}

// A packet socket's queue holds what its filter has passed.
func TestVoiceNeverReachesTheFloorObserver(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice).Connect()
	queued := func() string {
		lines := strings.Split(strings.TrimSpace(r.Run(r.Gateway, "cat", "/proc/thread-self/net/packet")), "\n")
		labtest.Equal(t, "the number of packet sockets", len(lines)-1, 1)
		return strings.Fields(lines[len(lines)-1])[6]
	}
	r.gateway.Freeze()
	c.Talk()
	labtest.Equal(t, "what is queued after RTP and RTCP", queued(), "0")
	c.Signal(c.Callee, floor.Idle)
	labtest.Equal(t, "whether a floor message is queued", queued() != "0", true)
	r.gateway.Resume()
	c.AwaitFloor("idle", "")
}

func TestClientCannotSetTheFloorOrFloodItOutOfSight(t *testing.T) {
	r := start(t, pageSetting)
	c := r.Outgoing(r.Alice).Connect()
	forged := r.FloorMessage(floor.Taken, floor.GrantedParty("sip:forged@example.net"))
	for range 20_000 {
		c.Caller.Media.Floor.Send(c.Caller.Floor().Addr, forged)
	}
	c.AwaitFloor("", "")
	labtest.Await(t, "the server's word to be seen", func() bool {
		c.Signal(c.Callee, floor.Idle)
		return r.gateway.Status().Calls[0].Floor == "idle"
	})
	v := r.loggedIn()
	labtest.Await(t, "the client to be heard again", func() bool {
		c.Caller.Media.Floor.Send(c.Caller.Floor().Addr, r.FloorMessage(floor.Request))
		return slices.Contains(v.ladder(c.Invite), "client > core: Floor Request")
	})
	labtest.Equal(t, "the first step", v.ladder(c.Invite)[0], "client > gateway: INVITE")
	r.StillRelays()
}

func (v *visitor) ladder(of peer.Message) (rungs []string) {
	v.r.T.Helper()
	var steps []trace.Step
	text := v.ask(200, "GET /api/v1/trace?call_id="+url.QueryEscape(of.CallID()), "").text
	labtest.Must(v.r.T, json.Unmarshal([]byte(text), &steps))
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
	t := r.T
	r.serve(pageSetting)
	c := r.Outgoing(r.Alice).Connect()
	c.Signal(c.Caller, floor.Request)
	c.Signal(c.Callee, floor.Granted)
	c.AwaitFloor("taken", "alice")
	c.HangUp(c.Callee)

	v := r.loggedIn()
	labtest.EqualLists(t, "the ladder", v.ladder(c.Invite),
		"client > gateway: INVITE", "gateway > core: INVITE", "gateway > client: 100", "core > gateway: 200", "gateway > client: 200",
		"client > gateway: ACK", "gateway > core: ACK", "client > core: Floor Request", "core > client: Floor Granted",
		"core > gateway: BYE", "gateway > client: BYE", "client > gateway: 200", "gateway > core: 200")
	labtest.Contains(t, "the list", v.ask(200, "GET /api/v1/traces", "").text, "INVITE alice → "+relaytest.GroupID, "REGISTER gw1")
}

func TestFloorControlGoesOnWithoutTheAckThatWasAskedFor(t *testing.T) {
	const (
		grantedAckRequired = "\x91\xcc\x00\x03\x00\x00\x00\x01MCPT\x01\x02\x00\x1e"
		release            = "\x84\xcc\x00\x02\x00\x00\x00\x02MCPT"
	)
	r := start(t)
	c := r.Outgoing(r.Alice).Connect()
	for range 3 { // the server repeats itself, and the gateway neither answers for the client nor filters
		c.Callee.Media.Floor.Send(c.Callee.Floor().Addr, grantedAckRequired)
		c.Caller.Media.Floor.Expect(c.Caller.Floor().Addr, grantedAckRequired)
	}
	c.Voice(c.Caller)
	c.Caller.Media.Floor.Send(c.Caller.Floor().Addr, release)
	c.Callee.Media.Floor.Expect(c.Callee.Floor().Addr, release)
}
