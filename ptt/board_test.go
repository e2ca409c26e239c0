package ptt_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/ptt"
)

func (r *rig) lampsShow(t *testing.T, when string, want ptt.Activity) {
	t.Helper()
	labtest.Equal(t, "the lamps "+when, r.gateway.terminal.lamps(), want)
}

func TestLampsFollowACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.lampsShow(t, "at rest", ptt.Activity{})
		r.Do("ptt press")
		c := r.Called()
		r.lampsShow(t, "while calling", ptt.Activity{Waiting: true})
		c.AcceptWithFloor().Hear()
		r.lampsShow(t, "while talking", ptt.Activity{Transmit: true})
		c.Release()
		r.lampsShow(t, "after the release", ptt.Activity{})
		c.Send(floor.Taken, floor.GrantedParty(carol))
		r.lampsShow(t, "while carol talks", ptt.Activity{Receive: true})
		c.Reinvite("emergency-ind=true")
		r.lampsShow(t, "in her emergency", ptt.Activity{Receive: true, Emergency: true})
		c.HangUp()
		r.lampsShow(t, "after the call", ptt.Activity{})
	})
}

func TestCallRingsForHalfAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.FromCarol("private").Ring("Answer-Mode: Manual").Rings()
		labtest.Pass(29 * time.Second)
		r.lampsShow(t, "while it rings", ptt.Activity{Ringing: true})
		if played := r.gateway.terminal.Played(); len(played) < 5*audio.Rate {
			t.Errorf("the speaker has rung for only %d samples", len(played))
		}
		labtest.Pass(5 * time.Second)
		r.lampsShow(t, "once it is given up", ptt.Activity{})
		r.Server.Send(c.Invite.Ack(r.Server.Expect(480, c.Invite)))
		r.AwaitNotice("it was not answered")
	})
}

func TestEmergencyButton(t *testing.T) {
	for mode, want := range map[string]struct{ alerts, calls int }{"alert": {1, 0}, "call": {0, 1}, "both": {1, 1}} {
		t.Run(mode, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t, `ptt = {emergency_button = "`+mode+`", emergency_group = "`+police+`"}`)
				r.gateway.do(r.gateway.client.EmergencyButton)
				r.lampsShow(t, "after the press", ptt.Activity{Emergency: true, Undelivered: true})
				for range want.alerts {
					r.Server.Send(r.Server.Reply(200, r.Alerted(police, "true")))
				}
				for range want.calls {
					r.CalledInEmergency(police)
				}
				labtest.Pass(time.Minute)
				labtest.Equal(t, "the number of alerts", len(r.sent(peer.IsMethod("MESSAGE"))), want.alerts)
				labtest.Equal(t, "the number of calls", len(r.sent(peer.IsMethod("INVITE"))), want.calls)
				labtest.Equal(t, "that a tone is played", len(r.gateway.terminal.Played()) > 0, true)

				r.restart()
				labtest.Equal(t, "the emergency state after a restart", r.Status().Emergency, true)
			})
		})
	}
}

func TestSelectorAndNextGroupButton(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `ptt.groups = ["`+police+`", "`+hostedtest.Rescue+`"]`)
		client := r.gateway.client
		for _, want := range []string{police, hostedtest.Rescue, fire} {
			r.gateway.do(client.NextGroup)
			labtest.Equal(t, "the next group", r.Status().Selected, want)
		}
		r.gateway.do(func() { client.SelectGroup(1) })
		r.gateway.do(func() { client.SelectGroup(3) })
		labtest.Equal(t, "the selected group", r.AwaitNotice("position 4, which has no group").Selected, police)
		r.ButtonReaches(police)
	})
}

func TestMicrophoneIsKeyedWhileEitherButtonIsHeld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c, client := r.Originate(), r.gateway.client
		c.Press()
		var err error
		r.gateway.do(func() { err = client.Press("board") })
		labtest.Must(t, err)
		r.Do("ptt release")
		labtest.Pass(time.Second)
		c.Media.Floor.ExpectNothing()
		r.lampsShow(t, "with one button held", ptt.Activity{Transmit: true})
		r.gateway.do(func() { client.Release("board") })
		c.Expect(floor.Release)
	})
}

func TestBoardDoesNothingOnAGatewayThatOnlyRelays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := prepare(t)
		r.gateway.configure()
		r.gateway.start()
		client := r.gateway.client
		r.gateway.do(func() {
			client.EmergencyButton()
			client.NextGroup()
			client.SelectGroup(0)
			labtest.Contains(t, "the refusal of a press", fmt.Sprint(client.Press("board")), "add [ptt]")
			client.Release("board")
		})
		if report := r.gateway.Status(); !report.InService || report.PTT != nil {
			t.Errorf("the status is %+v", report)
		}
		r.lampsShow(t, "with no client", ptt.Activity{})
		labtest.Equal(t, "the number of alerts and calls", len(r.sent(peer.IsMethod("MESSAGE")))+len(r.sent(peer.IsMethod("INVITE"))), 0)
	})
}
