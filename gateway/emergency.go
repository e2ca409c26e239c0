package gateway

import (
	"cmp"
	"slices"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipmsg"
)

// An emergency that passes through the gateway shows in its status and its events. A
// call shows its own. This file also keeps those that have no call: alerts, and a
// client's emergency calls that have failed.

const (
	// maxEmergencies bounds them; the latest stay.
	maxEmergencies = 32
	// emergencyShows is how long one does, since the gateway may miss its cancelling.
	emergencyShows = time.Hour
)

type emergency struct {
	status.Emergency
	peril bool // it is a call for an imminent peril
	at    time.Time
}

func (c *call) setEmergency(on bool) {
	if on && !c.emergency {
		c.logEmergency()
	}
	c.emergency = on
}

func (c *call) logEmergency() {
	c.g.opt.Log.Warn("A LAN client is in an EMERGENCY call.", "client", c.device.client.Name, "peer", truncate(c.peer))
}

// callsInEmergency reports whether a request asks for an emergency call, or makes a call one.
// priority is the system's Resource-Priority for that.
func (r *request) callsInEmergency(priority string) bool {
	sos := r.Method == sipmsg.INVITE && r.ToTag() == "" && !r.endsEmergency() &&
		(r.callsSOS() || slices.Contains(r.List("Resource-Priority"), priority))
	return sos || r.Method != sipmsg.MESSAGE && (r.body.info.True(mcpttinfo.Emergency) || r.referral.emergency)
}

// followEmergency notes what a request says of one, and returns what takes the status of
// its final response, or nil.
func (x *exchange) followEmergency(req *request) (answered func(status int)) {
	g, info := x.g, req.body.info
	urgent := req.callsInEmergency(g.cfg.PTT.EmergencyPriority)
	peril := !urgent && req.Method == sipmsg.INVITE && req.ToTag() == "" && info.True(mcpttinfo.ImminentPeril)
	raises, calls := info.True(mcpttinfo.Alert), x.from == lanSide && (peril || urgent)
	// An emergency call says false if it comes with no alert, and does not cancel one by that.
	cancels := !raises && !calls && !info.True(mcpttinfo.Emergency) && (info.False(mcpttinfo.Alert) || info.False(mcpttinfo.Emergency))
	if !raises && !calls && !cancels || info.True(mcpttinfo.AlertReceived) {
		return nil
	}
	e := emergency{peril: peril && !raises, Emergency: status.Emergency{
		Client: x.device.client.Name, Peer: truncate(withoutPassword(peerOf(req, x.from))), Alert: raises,
		User: truncate(withoutPassword(info.Text(mcpttinfo.OriginatedBy))),
	}}
	if x.from == coreSide {
		e.User = cmp.Or(e.User, truncate(withoutPassword(info.Text(mcpttinfo.CallingUser))), e.Peer)
	}
	// A client may cancel another's emergency, but raises only its own.
	if x.from == lanSide && !cancels || x.device.client.May("<"+e.User+">") {
		e.User = ""
	}
	e.Alert = raises || cancels && info.False(mcpttinfo.Alert)
	switch {
	case x.from == coreSide && cancels:
		g.dropEmergencies(e)
	case x.from == coreSide:
		g.showEmergency(e)
	default:
		return func(code int) { g.emergencyAnswered(e, cancels, code) }
	}
	return nil
}

func (g *Gateway) emergencyAnswered(e emergency, cancels bool, code int) {
	switch {
	case code == 401, code == 407:
	case code < 300 && (cancels || !e.Alert):
		g.dropEmergencies(e)
	case code < 300:
		e.Delivery = status.EmergencyDelivered
		g.showEmergency(e)
	case !cancels:
		e.Delivery = status.EmergencyFailed
		g.showEmergency(e)
	}
}

// ofSameUser reports whether two emergencies are one user's. That of a user elsewhere
// reaches several clients.
func ofSameUser(a, b emergency) bool {
	return a.User == b.User && (a.User != "" || a.Client == b.Client)
}

// dropEmergencies ends a user's failed call, and the alert too if e is about that. A call
// for an imminent peril does not stand in for an emergency call.
func (g *Gateway) dropEmergencies(e emergency) {
	g.emergencies = slices.DeleteFunc(g.emergencies, func(old emergency) bool {
		return ofSameUser(old, e) && (e.Alert || !old.Alert) && (old.peril || !e.peril)
	})
}

func (g *Gateway) showEmergency(e emergency) {
	i := slices.IndexFunc(g.emergencies, func(old emergency) bool { return ofSameUser(old, e) && old.Alert == e.Alert })
	switch {
	case i >= 0 && g.emergencies[i].Delivery == e.Delivery:
	case e.Delivery == status.EmergencyFailed:
		g.opt.Log.Warn("A LAN client's EMERGENCY has not been delivered.", "client", e.Client, "peer", e.Peer)
	default:
		g.opt.Log.Warn("An EMERGENCY ALERT passes through the gateway.", "client", e.Client, "user", cmp.Or(e.User, e.Client), "peer", e.Peer)
	}
	if e.at = time.Now(); i >= 0 {
		e.peril = e.peril && g.emergencies[i].peril
		g.emergencies = slices.Delete(g.emergencies, i, i+1)
	}
	g.emergencies = append(g.emergencies[max(0, len(g.emergencies)+1-maxEmergencies):], e)
}

func (g *Gateway) emergencyStatus() []status.Emergency {
	shown := []status.Emergency{}
	for _, e := range g.emergencies {
		if time.Since(e.at) < emergencyShows {
			shown = append(shown, e.Emergency)
		}
	}
	return shown
}
