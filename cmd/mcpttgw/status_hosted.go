package main

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"mcpttgw/internal/report/status"
)

func (t table) hostedClient(p status.PTT) {
	t.section("GROUP", "AFFILIATION", "CONDITION")
	for _, g := range p.Groups {
		t.row(g.ID+choose(g.ID == p.Selected, " (selected)", ""), g.Affiliation, g.Priority)
	}
	if len(p.Aliases) > 0 {
		t.section("FUNCTIONAL ALIAS", "STATE")
	}
	for _, a := range p.Aliases {
		t.row(a.ID+choose(a.ID == p.CallingAs, " (calls carry it)", ""), a.State)
	}
	if len(p.Calls) > 0 {
		t.section("OWN CALL WITH", "STATE", "FLOOR", "CODEC")
	}
	for _, c := range p.Calls {
		t.row(c.Peer, c.Type+", "+c.State+", "+c.Priority, choose(c.FullDuplex, "full duplex", strings.TrimSpace(c.Floor+" "+c.Talker)), c.Codec)
	}
	t.row()
	for _, line := range hostedNews(p) {
		t.row(line)
	}
	for _, n := range p.Notices[max(0, len(p.Notices)-5):] {
		t.row(n.Time.Local().Format(time.TimeOnly) + "  " + n.Text)
	}
}

var deliveries = map[string]string{
	status.EmergencyNotSent:   ": NOT SENT, retrying",
	status.EmergencyDelivered: ": delivered",
	status.EmergencyFailed:    ": NOT DELIVERED",
}

// hostedNews is what stands until somebody ends it, most urgent first.
func hostedNews(p status.PTT) (lines []string) {
	if p.Emergency || p.Alert != "none" {
		lines = append(lines, "This client is in an EMERGENCY"+deliveries[p.Delivery]+". Its alert: "+p.Alert+".")
	}
	for _, a := range p.Alerts {
		lines = append(lines, "EMERGENCY ALERT from "+a.User+" on "+a.Group+".")
	}
	if r := p.RemoteCall; r != nil {
		lines = append(lines, r.By+" has opened the microphone, toward "+r.Peer+".")
	}
	for _, c := range p.Calls {
		for _, f := range c.Forwardings {
			lines = append(lines, fmt.Sprintf("Forwarding %d of the call with %s: by %s to %s (%s).",
				f.Number, c.Peer, cmp.Or(f.ByAlias, f.By), cmp.Or(f.ToAlias, f.To), cmp.Or(f.Reason, "no reason given")))
		}
	}
	for _, b := range p.CallBacks {
		lines = append(lines, b.User+" asks to be called back, with "+b.Urgency+" urgency.")
	}
	for _, b := range p.CallBacksAsked {
		lines = append(lines, b.User+" is asked to call back: "+b.State+".")
	}
	for _, r := range p.Regroups {
		lines = append(lines, "Regrouped into "+r.ID+".")
	}
	if p.PreEstablished != "" {
		lines = append(lines, "The pre-established session is "+strings.ReplaceAll(p.PreEstablished, "_", " ")+
			choose(p.PreEstablishedFault != "", ": "+p.PreEstablishedFault, "")+".")
	}
	return lines
}
