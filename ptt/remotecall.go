package ptt

import (
	"errors"
	"regexp"
	"slices"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sys/loop"
)

// A remoteCall is a call that another user has the client place and talk in
// (10.1.5.2.2, 11.1.7.2.2). Nobody holds a button for it, so a timer lets go.
type remoteCall struct {
	remoteRequest

	call   *call
	placed bool // for this request, and not already going on
	keyed  bool
	limit  *loop.Timer
}

func (c *Client) callFor(r remoteRequest) {
	err := c.startRemoteCall(&remoteCall{remoteRequest: r})
	text := r.from + " has this radio call " + r.about + ", with its microphone open."
	if err != nil {
		text = r.from + " may not have this radio call " + r.about + ": " + err.Error() + "."
		c.tellOutcome(r, false)
	}
	if r.info.False(notifyRemoteUser) { // the transmit LED is lit even so
		c.opt.Log.Info(text, "part", "client")
	} else {
		c.notify(text)
	}
}

func (c *Client) startRemoteCall(rc *remoteCall) (err error) {
	g, known := c.group(rc.about)
	if g = c.reached(g); !known || rc.remoteProcedure == remotePrivateCall {
		g = group{ID: rc.about}
	}
	rc.call = c.callWith(g.ID)
	switch {
	case !c.cfg.PTT.Remote.Calls:
		return errors.New("ptt.remote_calls is off")
	case c.buttons.down():
		return errors.New("the user is talking")
	case c.runningRemoteCall() != nil:
		return errors.New("another such call is going on")
	case c.urgentBesides(rc.call):
		return errors.New("a more urgent call is going on")
	case rc.call == nil && len(c.calls) >= c.cfg.PTT.Calls:
		return errors.New("the client has as many calls as ptt.calls allows")
	case rc.call != nil && !rc.call.session.confirmed:
		return errors.New("that call is being set up")
	}
	c.stopRemoteCall()
	switch rc.placed = rc.call == nil; {
	case rc.placed && rc.remoteProcedure == remotePrivateCall:
		rc.call, err = c.callPrivate(g.ID, c.remoteWish(rc))
	case rc.placed:
		rc.call, err = c.callGroup(g, c.remoteWish(rc))
	}
	if err != nil {
		return err
	}
	c.remote.call = rc
	if rc.placed {
		rc.limit = c.opt.Loop.After(64*c.cfg.SIP.T1+ringFor, c.remoteTimeUp)
	} else {
		c.remoteCallPlaced(rc, true)
	}
	return nil
}

var (
	priorityValue     = regexp.MustCompile(`^mcptt[pq]\.\d{1,2}$`) // RFC 8101
	commencementModes = map[string]string{"force-auto-mode": commenceForced, "auto-mode": commenceAuto, "manual-mode": commenceManual}
)

func (c *Client) remoteWish(rc *remoteCall) call {
	wish := call{
		extra:   mcpttinfo.Params{mcpttinfo.RemotelyInitiated: mcpttinfo.True},
		outcome: func(up bool) { c.remoteCallPlaced(rc, up) },
	}
	if rc.remoteProcedure == remotePrivateCall {
		wish.commencement = commencementModes[rc.info.Text(mcpttinfo.Root("ric-commencement-mode"))]
	}
	urgent := c.memory.Emergency || c.condition(rc.about) != normal // and so has a priority of its own
	if value := rc.info.Text(mcpttinfo.Root("ric-app-level-priority")); priorityValue.MatchString(value) && !urgent {
		wish.headers = [][2]string{{"Resource-Priority", value}}
	}
	return wish
}

// remoteCallPlaced keys the microphone only now, so that nothing said before the
// call was up is sent. A call that was forwarded is not the one asked for, and is
// not keyed.
func (c *Client) remoteCallPlaced(rc *remoteCall, up bool) {
	if !up || rc.remoteProcedure != remotePrivateCall || !same(rc.about, rc.from) { // or else the call itself tells
		c.tellOutcome(rc.remoteRequest, up)
	}
	if up && c.runningRemoteCall() == rc && !c.buttons.down() {
		rc.keyed = true
		rc.limit.Stop()
		rc.limit = c.opt.Loop.After(c.cfg.PTT.Remote.Talk, c.remoteTimeUp)
		c.setFocus(rc.call)
		rc.call.session.media.Press()
	}
}

func (c *Client) remoteTimeUp() {
	c.stopRemoteCall()
	c.update()
}

// runningRemoteCall returns nil once the call has ended, by whoever's doing.
func (c *Client) runningRemoteCall() *remoteCall {
	if rc := c.remote.call; rc != nil && slices.Contains(c.calls, rc.call) {
		return rc
	}
	return nil
}

func (c *Client) urgentBesides(k *call) bool {
	return c.findCall(func(other *call) bool { return other != k && other.urgency() != normal }) != nil
}

// yieldRemoteCall frees the speaker for an urgent call, which it would keep from the user.
func (c *Client) yieldRemoteCall() {
	if rc := c.runningRemoteCall(); rc != nil && c.urgentBesides(rc.call) {
		c.stopRemoteCall()
	}
}

// stopRemoteCall closes the microphone. It also leaves a call that the user would
// not otherwise be in, which could take the button from the selected group,
// unless that has become urgent.
func (c *Client) stopRemoteCall() {
	if c.remote.call != nil {
		c.remote.call.limit.Stop()
	}
	rc := c.runningRemoteCall()
	if c.remote.call = nil; rc == nil {
		return
	}
	if rc.keyed {
		rc.call.session.media.Release()
	}
	if _, own := c.group(rc.call.peer); rc.placed && !own && rc.call.urgency() == normal {
		rc.call.leave()
	}
}

func (c *Client) remoteCallStatus() *status.RemoteCall {
	if rc := c.runningRemoteCall(); rc != nil {
		return &status.RemoteCall{By: rc.from, Peer: rc.call.peer}
	}
	return nil
}
