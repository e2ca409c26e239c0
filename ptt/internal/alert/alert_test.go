package alert_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt/internal/alert"
	"mcpttgw/ptt/internal/alias"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/location"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
	"mcpttgw/ptt/internal/ua/uatest"
)

type rig struct {
	*uatest.Rig
	alerts *alert.Service
	saved  alert.Own
	ends   int
}

// newRig returns a rig that has started with own as its stored alert.
func newRig(t *testing.T, own alert.Own) *rig {
	t.Helper()
	r := &rig{Rig: uatest.New(t)}
	reporter := location.New(r.Agent, func() bool { return true })
	r.alerts = alert.New(r.Agent, alert.Options{
		Own:    &own,
		Groups: groups.New(r.Agent, new(groups.Selection), func() {}), Aliases: alias.New(r.Agent, reporter), Location: reporter,
	})
	r.alerts.Observe(alert.Observer{Changed: func() { r.saved = own }, Delivered: func() {}, Ended: func() { r.ends++ }})
	r.Services = service.List{adhoc{r.alerts}}
	return r
}

// adhoc passes MESSAGEs to the Service, as the calls do.
type adhoc struct{ *alert.Service }

func (a adhoc) Message(tx *sipstack.ServerTx, body ua.Body) bool { return a.AdhocMessage(tx, body) }

func (r *rig) raise(group string) { r.Do(func() { r.alerts.Raise(groups.Group{ID: group}) }) }

func (r *rig) news(t *testing.T, params mcpttinfo.Params) {
	t.Helper()
	info, err := mcpttinfo.Parse(params.String(), "", r.Agent.Config.Limits.XMLDepth)
	labtest.Must(t, err)
	r.Do(func() { r.alerts.Indicated(info, uatest.Fire) })
}

func alertOf(user string) mcpttinfo.Params {
	return mcpttinfo.Params{mcpttinfo.Alert: mcpttinfo.True, mcpttinfo.CallingUser: user}
}

func TestAlertIsSavedAndWaitsForService(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, alert.Own{})
		r.SignOff()
		r.raise(uatest.Fire)
		r.Server.TakeNone("MESSAGE")
		labtest.Equal(t, "what is saved", r.saved, alert.Own{State: "pending", Group: uatest.Fire})
		r.Authorise()
		m := r.Server.TakeOne("MESSAGE")
		labtest.Contains(t, "the location", m.Part(location.ContentType), `ReportType="Emergency"`)
		r.Reply(200, m)
		labtest.Equal(t, "the saved state", r.saved.State, "sent")
		r.Authorise()
		r.Server.TakeNone("MESSAGE")
	})
}

func TestStoredCancellationIsSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, alert.Own{State: "cancelling", Group: uatest.Police})
		r.Authorise()
		m := r.Server.TakeOne("MESSAGE")
		r.Says(m, mcpttinfo.Params{mcpttinfo.Alert: mcpttinfo.False, mcpttinfo.RequestURI: uatest.Police})
		r.Reply(200, m)
		labtest.Equal(t, "the number of ends", r.ends, 1)
		labtest.Equal(t, "being raised", r.alerts.Raised(), false)
	})
}

func TestTransientFailuresDoNotEndAnAlert(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, alert.Own{})
		r.raise(uatest.Fire)
		r.Reply(503, r.Server.TakeOne("MESSAGE"))
		for i := range 6 {
			r.Reply(503, r.Retried(time.Second<<i, "MESSAGE"))
		}
		labtest.Equal(t, "the state", r.Status().Alert, "pending")
	})
}

func TestAlertThatFindsNoAffiliationIsSentThreeTimesMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, alert.Own{})
		r.raise(uatest.Fire)
		r.Reply(403, r.Server.TakeOne("MESSAGE"), uatest.Warning(string(warning.NotAffiliated)))
		for i := range 3 {
			r.Reply(403, r.Retried(time.Second<<i, "MESSAGE"), uatest.Warning(string(warning.NotAffiliated)))
		}
		r.Told("REFUSED")
		r.Played(talk.ToneDenied)
		labtest.Equal(t, "the ends, of an alert that the server never had", r.ends, 0)
	})
}

func TestAlertWhoseGroupIsGoneGoesToTheEmergencyGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, alert.Own{})
		r.raise(uatest.Other)
		r.Reply(404, r.Server.TakeOne("MESSAGE"), uatest.Warning(string(warning.NoGroup)))
		labtest.Equal(t, "the saved group", r.saved.Group, uatest.Fire)
		r.Reply(404, r.Server.TakeOne("MESSAGE"), uatest.Warning(string(warning.NoGroup)))
		r.Told("REFUSED")
	})
}

func TestCancellationOvertakesTheAlertsResponse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, alert.Own{})
		r.raise(uatest.Fire)
		raised := r.Server.TakeOne("MESSAGE")
		r.Do(r.alerts.Cancel)
		r.Reply(200, raised)
		labtest.Equal(t, "the state", r.Status().Alert, "cancelling")
		r.Reply(403, r.Server.TakeOne("MESSAGE"))
		labtest.Equal(t, "the state after a refusal", r.Status().Alert, "sent")
	})
}

func TestServerHasTheLastWordOnTheUsersAlert(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, alert.Own{})
		r.news(t, mcpttinfo.Params{mcpttinfo.Alert: mcpttinfo.True, mcpttinfo.AlertReceived: mcpttinfo.True})
		labtest.Equal(t, "the state that the server keeps", r.Status().Alert, "sent")
		r.news(t, mcpttinfo.Params{mcpttinfo.Alert: mcpttinfo.False, mcpttinfo.OriginatedBy: labtest.MCPTTID, mcpttinfo.CallingUser: uatest.Ann})
		labtest.Equal(t, "the state that another has cancelled", r.Status().Alert, "none")
	})
}

func TestLatestAlertOfTheLatest32UsersIsListed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, alert.Own{})
		for i := range 33 {
			r.news(t, alertOf(fmt.Sprintf("sip:user%d@example.org", i)))
		}
		r.news(t, alertOf("sip:user9@example.org"))
		r.news(t, alertOf(labtest.MCPTTID))
		listed := r.Status().Alerts
		labtest.Equal(t, "the number listed", len(listed), 32)
		labtest.Equal(t, "the oldest", listed[0].User, "sip:user1@example.org")
		labtest.Equal(t, "the latest", listed[len(listed)-1].User, "sip:user9@example.org")
	})
}

func TestEmergencyCallWithNoAlertCancelsNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, alert.Own{})
		r.news(t, alertOf(uatest.Ann))
		r.news(t, mcpttinfo.Params{mcpttinfo.Alert: mcpttinfo.False, mcpttinfo.Emergency: mcpttinfo.True, mcpttinfo.CallingUser: uatest.Ann})
		labtest.Equal(t, "whether the alert is listed", r.alerts.Received(), true)
		r.news(t, mcpttinfo.Params{mcpttinfo.Alert: mcpttinfo.False, mcpttinfo.CallingUser: uatest.Ann})
		labtest.Equal(t, "whether it is listed once cancelled", r.alerts.Received(), false)
	})
}

func TestAnothersAlertStandsUntilTheServerCancelsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, alert.Own{})
		r.news(t, alertOf(uatest.Ann))
		for _, code := range []int{403, 200} {
			r.Do(func() { labtest.Must(t, r.alerts.CancelOf(uatest.Ann)) })
			m := r.Server.TakeOne("MESSAGE")
			r.Says(m, mcpttinfo.Params{mcpttinfo.OriginatedBy: uatest.Ann, mcpttinfo.RequestURI: uatest.Fire})
			r.Reply(code, m)
			labtest.Equal(t, "whether the alert is listed", r.alerts.Received(), code != 200)
		}
	})
}

func TestAdhocNewsNeverCancelsTheUsersAlert(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, alert.Own{State: "sent", Group: uatest.Fire})
		r.Message(200, mcpttinfo.Params{"adhoc-alert-ind": mcpttinfo.True, mcpttinfo.CallingUser: uatest.Ann, mcpttinfo.CallingGroup: uatest.Other})
		r.Message(200, mcpttinfo.Params{
			"adhoc-alert-ind": mcpttinfo.False, mcpttinfo.OriginatedBy: labtest.MCPTTID, mcpttinfo.CallingGroup: uatest.Other,
		})
		labtest.Equal(t, "whether the other's alert is listed", r.alerts.Received(), true)
		labtest.Equal(t, "the user's", r.Status().Alert, "sent")
	})
}
