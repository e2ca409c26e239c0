package ptt_test

import (
	"testing"
	"testing/synctest"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// What is left of 6.2.0.1, and 9.2.1.5 and 14.3.2.
func TestOtherMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		message := func(code int, body peer.Body) peer.Message {
			t.Helper()
			return r.Server.Ask(code, r.Request("MESSAGE").WithBody(body))
		}
		mbms := peer.Body{Type: "application/vnd.3gpp.mcptt-mbms-usage-info+xml", Text: "<mcptt-mbms-usage-info><announcement/></mcptt-mbms-usage-info>"}
		r.HasHeaders(message(415, peer.Multipart(hostedtest.Info(), mbms)), "Accept: "+hostedtest.InfoType)
		labtest.Contains(t, "the warning", message(403, hostedtest.Extended(hostedtest.Info(), "request-type=unheard-of")).Header("Warning"),
			"does not support")

		command := peer.Body{Type: "application/vnd.3gpp.mcptt-affiliation-command+xml", Text: "<command-list>"}
		message(400, command)
		command.Text += "<affiliate><group>" + police + "</group></affiliate></command-list>"
		message(200, peer.Multipart(hostedtest.Info("mcptt-calling-user-id="+carol), command))
		labtest.Equal(t, "the number of groups", len(r.AwaitNotice(carol+" asks the client to join "+police).Groups), 1)

		r.AffiliatesTo(fire)
		message(400, hostedtest.Extended(hostedtest.Info(), "group-geo-area-ind=true"))
		message(200, hostedtest.Extended(hostedtest.Info("associated-group-id="+hostedtest.Rescue), "group-geo-area-ind=true"))
		r.AffiliatesTo(fire, hostedtest.Rescue)
		r.Do("call select rescue")
		message(200, hostedtest.Extended(hostedtest.Info("associated-group-id="+hostedtest.Rescue), "group-geo-area-ind=false"))
		r.AffiliatesTo(fire)
		labtest.Equal(t, "the selected group", r.Status().Selected, fire)

		adhoc := hostedtest.Info("mcptt-calling-user-id="+carol, "mcptt-calling-group-id="+hostedtest.Rescue)
		message(200, hostedtest.Extended(adhoc, "adhoc-alert-ind=true"))
		r.Await("the alert", func(p status.PTT) bool {
			return len(p.Alerts) == 1 && p.Alerts[0].User == carol && p.Alerts[0].Group == hostedtest.Rescue
		})
		message(200, hostedtest.Extended(adhoc, "adhoc-alert-ind=false", "adhoc-emergency-ind=false"))
		labtest.Equal(t, "the number of alerts", len(r.AwaitNotice("is over").Alerts), 0)

		message(200, hostedtest.Extended(hostedtest.Info(), "emergency-alert-area-ind=true"))
		r.Server.Send(r.Server.Reply(200, r.Alerted(fire, "true")))
		r.AwaitAlert("sent")
		message(200, hostedtest.Extended(hostedtest.Info(), "emergency-alert-area-ind=false"))
		labtest.Equal(t, "the emergency state", r.AwaitNotice("has left an emergency alert area").Emergency, true)
	})
}

func TestAnsweringAnEarlierCallLeavesTheWarningOfProtection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.RungByCarol()
		r.Server.Ask(403, r.Request("MESSAGE").WithBody(hostedtest.Encrypted(hostedtest.Info(), "alert-ind")))
		r.Do("call answer")
		r.AwaitHealth(health.Protection, health.Warning, "body_encrypted")
	})
}
