package ptt

import (
	"cmp"
	"fmt"
	"slices"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/location"
	"mcpttgw/ptt/internal/talk"
)

// An alertState is the state of the user's emergency alert. It is stored.
type alertState string

const (
	noAlert         alertState = ""           // MEA 1
	alertPending    alertState = "pending"    // MEA 2, and before it has been sent
	alertSent       alertState = "sent"       // MEA 3
	alertCancelling alertState = "cancelling" // MEA 4
)

// maxAlerts bounds the alerts of others that are listed; the latest stay.
const maxAlerts = 32

// maxEarly is how often an alert is sent again that has overtaken the affiliation,
// or outlived its group.
const maxEarly = 3

// alerts are the sending of the user's alert, and those of other users.
type alerts struct {
	attempt  *attempt
	retry    *loop.Timer
	failures int
	early    int // refusals for want of an affiliation or a group

	received []status.Alert
}

func (a *alerts) stop() {
	a.attempt.abandon()
	a.retry.Stop()
	a.attempt = nil
}

// raiseAlert follows 12.1.1.1. The alert is stored until the server has it, so it
// outlasts a loss of coverage or of power.
func (c *Client) raiseAlert(g group) {
	c.memory.Alert, c.memory.AlertGroup, c.memory.Emergency = alertPending, g.ID, true
	c.alerts.failures, c.alerts.early = 0, 0
	c.sendAlert()
	c.remember()
	if !c.Authorised() {
		c.notify("The emergency alert will be sent when service returns.")
	}
}

// cancelAlert follows 12.1.1.2. Even an alert that is pending may have arrived.
func (c *Client) cancelAlert() {
	if c.memory.Alert != noAlert {
		c.memory.Alert = alertCancelling
		c.sendAlert()
	}
	c.remember()
}

// sendAlert tells the server what it has yet to hear, if it can.
func (c *Client) sendAlert() {
	c.alerts.stop()
	state := c.memory.Alert
	if !c.Authorised() || state != alertPending && state != alertCancelling {
		return
	}
	params := mcpttinfo.Params{mcpttinfo.RequestURI: c.memory.AlertGroup, mcpttinfo.ClientID: c.id, mcpttinfo.Alert: mcpttinfo.True}
	c.addAlias(params)
	var report []mimebody.Part
	if state == alertCancelling {
		params[mcpttinfo.Alert] = mcpttinfo.False
	} else {
		c.locator.machine.Happen(location.Alert)
		report = c.locationParts(emergency)
	}
	c.alerts.attempt = c.sendMessage(params, func(resp sipstack.Response) {
		c.alerts.attempt = nil
		switch {
		case passing(resp):
			c.alerts.retry = c.opt.Loop.After(c.backOff(&c.alerts.failures), c.sendAlert)
		case !resp.Success() && warns(resp, warnNotAffiliated) && c.alerts.early < maxEarly:
			c.alerts.retry = c.opt.Loop.After(c.backOff(&c.alerts.early), c.sendAlert)
			if c.affiliation.settled {
				c.affiliation.renew()
			}
		case state == alertPending && c.alerts.early < maxEarly && c.retargetAlert(resp):
			c.alerts.early++
			c.sendAlert()
		case state == alertPending && resp.Success():
			c.setAlert(alertSent, "The emergency alert is sent to "+c.memory.AlertGroup+".")
		case state == alertPending:
			c.engine.Play(talk.ToneDenied)
			c.setAlert(noAlert, "The emergency alert is REFUSED: "+describe(resp)+".")
		case resp.Success():
			c.setAlert(noAlert, "The emergency alert is cancelled.")
		default:
			c.setAlert(alertSent, "The emergency alert is not cancelled: "+describe(resp)+".")
		}
		c.update()
	}, report...)
}

func (c *Client) setAlert(state alertState, notice string) {
	c.alerts.stop()
	if state == noAlert && c.memory.Alert != alertPending && c.findCall(func(k *call) bool { return k.priority == emergency }) == nil {
		c.memory.Emergency = false
	}
	c.memory.Alert = state
	c.remember()
	c.notify(notice)
}

// cancelAlertOf cancels another user's alert.
func (c *Client) cancelAlertOf(user string) error {
	i := slices.IndexFunc(c.alerts.received, func(a status.Alert) bool { return same(a.User, user) })
	if i < 0 {
		return fmt.Errorf("there is no alert of %s", user)
	}
	alert := c.alerts.received[i]
	params := mcpttinfo.Params{
		mcpttinfo.RequestURI: alert.Group, mcpttinfo.ClientID: c.id, mcpttinfo.Alert: mcpttinfo.False, mcpttinfo.OriginatedBy: alert.User,
	}
	c.addAlias(params)
	c.sendMessage(params, func(resp sipstack.Response) {
		if resp.Success() {
			c.dropAlert(alert.User)
		} else {
			c.notify("The alert of " + alert.User + " is not cancelled: " + describe(resp) + ".")
		}
		c.update()
	})
	return nil
}

func (c *Client) dropAlert(user string) {
	if i := slices.IndexFunc(c.alerts.received, func(a status.Alert) bool { return same(a.User, user) }); i >= 0 {
		c.alerts.received = slices.Delete(c.alerts.received, i, i+1)
		c.notify("The emergency alert of " + user + " is cancelled.")
	}
}

// alertNews takes what the server says of an alert (12.1.1.2, 12.1.1.3).
func (c *Client) alertNews(info *mcpttinfo.Document, group string) {
	originator := info.Text(mcpttinfo.OriginatedBy)
	user, raised := cmp.Or(originator, info.Text(mcpttinfo.CallingUser)), info.True(mcpttinfo.Alert)
	switch {
	case !info.Has(mcpttinfo.Alert):
	case info.True(mcpttinfo.AlertReceived): // the outcome of a request of ours
		if raised && c.memory.Alert != alertSent && c.memory.Alert != alertPending && originator == "" {
			c.setAlert(alertSent, "The server has not cancelled the emergency alert.")
		}
	case same(originator, c.cfg.Identity.MCPTTID) && !raised:
		if c.memory.Alert != noAlert {
			c.setAlert(noAlert, "The emergency alert is cancelled by "+cmp.Or(info.Text(mcpttinfo.CallingUser), "the server")+".")
		}
	case user == "" || same(user, c.cfg.Identity.MCPTTID):
	case raised:
		alert := status.Alert{User: clip(user), Group: clip(group), Organisation: clip(info.Text(mcpttinfo.Organisation))}
		others := slices.DeleteFunc(c.alerts.received, func(a status.Alert) bool { return same(a.User, user) })
		c.alerts.received = slices.Concat(others[max(0, len(others)+1-maxAlerts):], []status.Alert{alert})
		c.engine.Play(talk.ToneAlert)
		c.notify("EMERGENCY ALERT from " + user + " on " + group + ".")
	case !info.True(mcpttinfo.Emergency): // with that, it only says that the call comes with no alert
		c.dropAlert(user)
	}
}
