package remote

import (
	"errors"
	"regexp"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/ua"
)

// A remoteCall is a call that another user has the client make and talk in
// (10.1.5.2.2, 11.1.7.2.2). Nobody holds a button for it, so a timer lets go.
type remoteCall struct {
	request

	call       *call.Call
	originated bool // for this request, and not already going on
	keyed      bool
	limit      *loop.Timer
}

func (s *Service) callFor(r request) {
	err := s.startCall(&remoteCall{request: r})
	text := r.from + " has this radio call " + r.about + ", with its microphone open."
	if err != nil {
		text = r.from + " may not have this radio call " + r.about + ": " + err.Error() + "."
		s.tellOutcome(r, false)
	}
	if r.info.False(notifyRemoteUser) { // the transmit LED is lit even so
		s.agent.Log.Info(text, "part", "client")
	} else {
		s.agent.Notify(text)
	}
}

func (s *Service) startCall(rc *remoteCall) (err error) {
	g, known := s.groups.Find(rc.about)
	if g = s.groups.Regrouped(g); !known || rc.procedure == privateCallProcedure {
		g = groups.Group{ID: rc.about}
	}
	rc.call = s.calls.With(g.ID)
	switch {
	case !s.agent.Config.PTT.Remote.Calls:
		return errors.New("ptt.remote_calls is off")
	case s.calls.ButtonDown():
		return errors.New("the user is talking")
	case s.runningCall() != nil:
		return errors.New("another such call is going on")
	case s.urgentBesides(rc.call):
		return errors.New("a more urgent call is going on")
	case rc.call == nil && s.calls.Full():
		return errors.New("the client has as many calls as ptt.calls allows")
	case rc.call != nil && !rc.call.Up():
		return errors.New("that call is being set up")
	}
	s.stopCall()
	if rc.originated = rc.call == nil; rc.originated {
		if rc.call, err = s.calls.Originate(s.callRequest(rc, g)); err != nil {
			return err
		}
	}
	s.call = rc
	if rc.originated {
		rc.limit = s.agent.Scope.After(64*s.agent.Config.SIP.T1+call.RingTime, s.stopCall)
	} else {
		s.callSettled(rc, true)
	}
	return nil
}

var (
	priorityValue     = regexp.MustCompile(`^mcptt[pq]\.\d{1,2}$`) // RFC 8101
	commencementModes = map[string]call.Commencement{"force-auto-mode": call.Forced, "auto-mode": call.Auto, "manual-mode": call.Manual}
)

func (s *Service) callRequest(rc *remoteCall, g groups.Group) call.Request {
	r := call.ToGroup(g)
	r.Extra = mcpttinfo.Params{mcpttinfo.RemotelyInitiated: mcpttinfo.True}
	r.Outcome = func(up bool) { s.callSettled(rc, up) }
	if rc.procedure == privateCallProcedure {
		r.Kind, r.Commencement = leg.Private, commencementModes[rc.info.Text(mcpttinfo.Root("ric-commencement-mode"))]
	}
	urgent := s.calls.InEmergency() || s.calls.Condition(rc.about) != call.Normal // and so has a priority of its own
	if value := rc.info.Text(mcpttinfo.Root("ric-app-level-priority")); priorityValue.MatchString(value) && !urgent {
		r.Headers = [][2]string{{"Resource-Priority", value}}
	}
	return r
}

// callSettled keys the microphone only now, so that nothing said before the
// call was up is sent. A call that was forwarded is not the one asked for, and is
// not keyed.
func (s *Service) callSettled(rc *remoteCall, up bool) {
	if !up || rc.procedure != privateCallProcedure || !ua.Same(rc.about, rc.from) { // or else the call itself tells
		s.tellOutcome(rc.request, up)
	}
	if up && s.runningCall() == rc && !s.calls.ButtonDown() {
		rc.keyed = true
		rc.limit.Stop()
		rc.limit = s.agent.Scope.After(s.agent.Config.PTT.Remote.Talk, s.stopCall)
		s.calls.Key(rc.call)
	}
}

// runningCall returns nil once the call has ended, by whoever's doing.
func (s *Service) runningCall() *remoteCall {
	if rc := s.call; rc != nil && s.calls.Find(func(k *call.Call) bool { return k == rc.call }) != nil {
		return rc
	}
	return nil
}

func (s *Service) urgentBesides(k *call.Call) bool {
	return s.calls.Find(func(other *call.Call) bool { return other != k && other.Urgency() != call.Normal }) != nil
}

// yield frees the speaker for an urgent call, which it would keep from the user.
func (s *Service) yield() {
	if rc := s.runningCall(); rc != nil && s.urgentBesides(rc.call) {
		s.stopCall()
	}
}

// stopCall closes the microphone. It also leaves a call that the user would
// not otherwise be in, which could take the button from the selected group,
// unless that has become urgent.
func (s *Service) stopCall() {
	if s.call != nil {
		s.call.limit.Stop()
	}
	rc := s.runningCall()
	if s.call = nil; rc == nil {
		return
	}
	if rc.keyed {
		s.calls.Unkey(rc.call)
	}
	if rc.originated && !s.groups.Has(rc.call.Peer) && rc.call.Urgency() == call.Normal {
		s.calls.Leave(rc.call)
	}
}

// Status says who has the microphone keyed, if another user has.
func (s *Service) Status(report *status.PTT) {
	if rc := s.runningCall(); rc != nil {
		report.RemoteCall = &status.RemoteCall{By: rc.from, Peer: rc.call.Peer}
	}
}
