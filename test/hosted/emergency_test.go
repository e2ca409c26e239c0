package hosted_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/admin/control"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// 12.1.1.3.
func TestAlertsOfOthers(t *testing.T) {
	r := start(t)
	for _, user := range []string{carol, dave} {
		r.Tell("mcptt-calling-user-id="+user, "mcptt-calling-group-id="+fire, "alert-ind=true", "mc-org=Station 4")
	}
	labtest.Equal(t, "the first alert", r.status().Alerts[0], status.Alert{User: carol, Group: fire, Organisation: "Station 4"})
	labtest.Contains(t, "status", r.gateway.Command("status").Stdout, "EMERGENCY ALERT from "+dave)

	r.Tell("mcptt-calling-user-id="+carol, "mcptt-calling-group-id="+fire, "alert-ind=false")
	labtest.Equal(t, "the number of alerts", len(r.status().Alerts), 1)
	r.Do("call cancel-alert dave")
	r.Server.Send(r.Server.Reply(200, r.Alerted(fire, "false", "originated-by="+dave)))
	r.Await("the alerts to go", func(p status.PTT) bool { return len(p.Alerts) == 0 })
}

func TestAlertWithNoCoverageGoesOutAfterARestart(t *testing.T) {
	r := start(t)
	r.LoseUplink()
	r.Do("call alert")
	r.restart()
	labtest.Equal(t, "the alert", r.status().Alert, "pending")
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

// awaitDelivery checks what status says of the emergency, as JSON and as text.
func (r *rig) awaitDelivery(delivery, text string) {
	r.t.Helper()
	r.Await("the emergency to be "+delivery, func(p status.PTT) bool { return p.Delivery == delivery })
	labtest.Contains(r.t, "status", r.gateway.Command("status").Stdout, "in an EMERGENCY: "+text)
}

func TestWaitingEmergencyCallIsMadeAfterARestart(t *testing.T) {
	r := start(t)
	r.LoseUplink()
	r.Do("call emergency")
	r.restart()
	r.awaitDelivery(status.EmergencyNotSent, "NOT SENT, retrying")

	r.RegainUplink()
	c := r.Called()
	c.InvitesGroup("prearranged", fire, "emergency-ind=true", "alert-ind=false")
	c.Accept()
	r.awaitDelivery(status.EmergencyDelivered, "delivered")
}

func TestEmergencyIsRepeatedToAServerThatHadForgottenTheUser(t *testing.T) {
	r := start(t)
	r.Do("call emergency")
	refused := r.Called()
	r.Server.TakeAll("REGISTER")
	r.Server.TakeAll("PUBLISH")
	refused.Refuse(refused.Invite, 404, hostedtest.Warning("141 user unknown to the participating function"))

	r.Server.AwaitRequest("REGISTER")
	r.Server.Await("a new authorisation", func(m peer.Message) bool {
		return m.Method() == "PUBLISH" && strings.Contains(m.Body, labtest.AccessToken)
	})
	c := r.Called()
	c.InvitesGroup("prearranged", fire, "emergency-ind=true", "alert-ind=false")
	r.awaitDelivery(status.EmergencyNotSent, "NOT SENT, retrying")
	c.Accept()
	r.awaitDelivery(status.EmergencyDelivered, "delivered")
}

// A FIFO in place of the new file makes a save wait, as a slow card does, until the
// test reads it.
func TestEmergencyCallGoesOutWhileItsSaveWaits(t *testing.T) {
	r := start(t)
	card := filepath.Join(r.StateDir, "ptt.json.new")
	labtest.Must(t, unix.Mkfifo(card, 0o600))
	returned := make(chan error, 1)
	go func() { returned <- control.Command(t.Context(), r.RunDir, command.Request{Name: "call emergency"}) }()

	r.Called().InvitesGroup("prearranged", fire, "emergency-ind=true", "alert-ind=false")
	alice := peer.NewClient(t, r.LANHost(labtest.AliceAddr), "alice")
	alice.Ask(200, alice.Request("REGISTER", "sip:"+labtest.Domain))
	labtest.Equal(t, "the number of commands that have returned", len(returned), 0)

	saved, err := os.ReadFile(card)
	labtest.Must(t, err)
	labtest.Contains(t, "what is saved", string(saved), `"emergency":true`)
	labtest.Must(t, <-returned)
}
