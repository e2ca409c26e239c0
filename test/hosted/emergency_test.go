package hosted_test

import (
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
)

// 12.1.1.3.
func TestAlertsOfOthers(t *testing.T) {
	r := start(t)
	for _, user := range []string{carol, dave} {
		r.Tell("mcptt-calling-user-id="+user, "mcptt-calling-group-id="+fire, "alert-ind=true", "mc-org=Station 4")
	}
	hostedtest.Equal(t, "the first alert", r.status().Alerts[0], status.Alert{User: carol, Group: fire, Organisation: "Station 4"})
	hostedtest.Contains(t, "status", r.gateway.Command("status").Stdout, "EMERGENCY ALERT from "+dave)

	r.Tell("mcptt-calling-user-id="+carol, "mcptt-calling-group-id="+fire, "alert-ind=false")
	hostedtest.Equal(t, "the number of alerts", len(r.status().Alerts), 1)
	r.Do("call cancel-alert dave")
	r.Server.Send(r.Server.Reply(200, r.Alerted(fire, "false", "originated-by="+dave)))
	r.Await("the alerts to go", func(p status.PTT) bool { return len(p.Alerts) == 0 })
}

func TestAlertWithNoCoverageGoesOutAfterARestart(t *testing.T) {
	r := start(t)
	r.LoseUplink()
	r.Do("call alert")
	r.restart()
	hostedtest.Equal(t, "the alert", r.status().Alert, "pending")
	r.RegainUplink()
	r.Server.Send(r.Server.Reply(200, r.Alerted(fire, "true")))
	r.AwaitAlert("sent")
}

func TestEmergencyCallWithNoCoverageIsMadeLater(t *testing.T) {
	r := start(t)
	r.LoseUplink()
	r.Do("call emergency")
	r.RegainUplink()
	r.Called().InvitesGroup("prearranged", fire, "emergency-ind=true", "alert-ind=false")
}
