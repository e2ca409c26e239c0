package gateway

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"mcpttgw/gateway/internal/anchor"
	"mcpttgw/gateway/internal/observe"
	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
)

// An observer follows the floor of the LAN's calls, only to show it. No call
// depends on it.
type observer struct {
	calls   map[*anchor.Session]*call
	ifindex int
	stop    context.CancelFunc
	running sync.WaitGroup
}

// observeFloor moves the observer to an interface, or with 0, stops it.
func (g *Gateway) observeFloor(ifindex int) {
	o := &g.observer
	if ifindex == o.ifindex {
		return
	}
	if o.stop != nil {
		o.stop()
	}
	if o.ifindex = ifindex; ifindex == 0 {
		return
	}
	tap, err := observe.Open(g.opt.Network, ifindex)
	if err != nil {
		g.opt.Log.Warn("Who has the floor cannot be shown. Calls are not affected.", "err", err,
			"mend", "Give the daemon CAP_NET_RAW, on a kernel with PACKET.")
		return
	}
	ctx, stop := context.WithCancel(context.Background())
	o.stop = stop
	o.running.Go(func() { tap.Run(ctx, g.takeFloorPacket) })
}

// takeFloorPacket runs off the loop, so that a packet which belongs to no call never
// delays signalling.
func (g *Gateway) takeFloorPacket(p observe.Packet) {
	media := g.media.Find(p.Leg)
	if media == nil {
		return
	}
	messages, _ := floor.Parse(p.Datagram) // the client, too, acts on what it can read
	if len(messages) == 0 {
		return
	}
	g.opt.Loop.Do(func() {
		switch c := g.observer.calls[media]; {
		case c == nil:
		case p.Down:
			g.opt.Trace.Floor(c.id, trace.Core, trace.Client, p.Datagram)
			for _, m := range messages {
				c.floor.follow(m, c.device.client.Name)
				c.followControl(m)
			}
			c.watchTalker()
		default:
			g.opt.Trace.Floor(c.id, trace.Client, trace.Core, p.Datagram)
		}
	})
}

// talkerSilence is longer than any server lets a talker keep the floor without voice
// (T1 of TS 24.380).
const talkerSilence = 8 * time.Second

// watchTalker forgets the floor's state once its talker has fallen silent, since the
// Floor Idle may have been lost.
func (c *call) watchTalker() {
	if c.talkTimer.Stop(); c.floor.state != status.FloorTaken {
		return
	}
	c.talkTimer = c.g.opt.Loop.After(talkerSilence, func() {
		from := coreSide
		if c.floor.own {
			from = lanSide
		}
		if c.media.Silence()[from] >= talkerSilence {
			c.floor = floorView{}
		}
		c.watchTalker()
	})
}

// A floorView is what the server has told a client of the floor.
type floorView struct {
	state   string
	talkers []string
	own     bool // the talker is the client
}

// follow takes a message to the client whose name is own.
func (v *floorView) follow(m floor.Message, own string) {
	switch m.Type {
	case floor.Granted:
		v.grant(own)
	case floor.Taken:
		talkers, several := floor.Get[floor.GrantedUsers](m)
		if talker, named := floor.Get[floor.GrantedParty](m); named && !several {
			talkers = []string{string(talker)}
		}
		*v = floorView{state: status.FloorTaken, talkers: talkers}
	case floor.ReleaseMultiTalker:
		user, _ := floor.Get[floor.UserID](m)
		v.talkers = slices.DeleteFunc(v.talkers, func(talker string) bool { return talker == string(user) })
	case floor.Idle:
		*v = floorView{state: status.FloorIdle}
	default:
	}
}

func (v *floorView) grant(own string) { *v = floorView{status.FloorTaken, []string{own}, true} }

func (v *floorView) talker() string { return truncate(strings.Join(v.talkers, ", ")) }

// noteImplicitGrant reads the core's answer to a client's first offer, in which
// mc_granted stands for a Floor Granted.
func (c *call) noteImplicitGrant(sdp string, from side) {
	isAnswer := from == coreSide && c.caller == lanSide && c.invite != nil && c.offer != nil
	if isAnswer && c.floor.state == "" && strings.Contains(sdp, "mc_granted") {
		c.floor.grant(c.device.client.Name)
		c.watchTalker()
	}
}
