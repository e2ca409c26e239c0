package location_test

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/ptt/internal/location"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua/uatest"
)

const (
	fixed    = "ptt.position = [48.8584, 2.2945]"
	periodic = `<Configuration ConfigScope="Full"><TriggeringCriteria>` +
		`<PeriodicReport TriggerId="p">10</PeriodicReport></TriggeringCriteria></Configuration>`
)

type rig struct {
	*uatest.Rig
	reporter *location.Service
}

func newRig(t *testing.T, overrides ...string) *rig {
	t.Helper()
	r := &rig{Rig: uatest.New(t, overrides...)}
	r.reporter = location.New(r.Agent, func() bool { return false })
	r.Services = service.List{r.reporter}
	r.Authorise()
	return r
}

// tell has the server send a MESSAGE, which must be answered with code.
func (r *rig) tell(code int, content string, lines ...string) {
	body := peer.Body{Type: location.ContentType, Text: "<location-info>" + content + "</location-info>"}
	r.Ask(code, r.Request("MESSAGE", body).Plus(lines...))
}

func TestNothingIsGivenAwayWhileReportingIsOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, fixed, "ptt.report_location = false")
		r.tell(403, periodic)
		r.tell(403, `<Request RequestId="7"/>`)
		r.Refuses("call report-location", "turned off")
		r.Do(func() {
			labtest.Contains(t, "an emergency's report", r.reporter.EmergencyReport().Content, "<CurrentLocation></CurrentLocation>")
		})
		r.Sleep(time.Minute)
		r.Server.TakeNone("MESSAGE")
	})
}

func TestReportsGoToWhoeverConfiguredThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, fixed)
		r.tell(200, periodic, "P-Asserted-Identity: <sip:locator@example.org>, <tel:112>")
		r.tell(200, `<Request RequestId="7"/>`)
		report := r.Server.TakeOne("MESSAGE")
		labtest.Equal(t, "the Request-URI", report.URI(), "sip:locator@example.org")
		labtest.Contains(t, "the report", report.Body, `ReportID="7"`, "<CurrentCoordinate>")
	})
}

func TestOneTriggeredReportIsUnderWayAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, fixed)
		r.tell(200, periodic)
		r.Sleep(30 * time.Second)
		r.Reply(200, r.Server.TakeOne("MESSAGE"))
		r.Sleep(time.Second)
		r.Server.TakeOne("MESSAGE")
	})
}

func TestTriggersOutlastASignOffButNotAChangeOfUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, fixed)
		r.tell(200, periodic)
		r.SignOff()
		r.Sleep(time.Minute)
		r.Server.TakeNone("MESSAGE")
		r.Authorise()
		r.Server.TakeOne("MESSAGE")
		r.Reload(fixed, `identity.mcptt_id = "`+uatest.Ann+`"`)
		labtest.Equal(t, "the number of triggers", r.Status().Location.Triggers, 0)
	})
}

func TestFailureIsToldOnceUnlessTheUserAsks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, fixed)
		r.tell(200, periodic)
		for range 2 {
			r.Sleep(10 * time.Second)
			r.Reply(403, r.Server.TakeOne("MESSAGE"))
		}
		labtest.Equal(t, "the number of notices", r.Notices("has failed"), 1)
		r.Command("call report-location")
		r.Reply(403, r.Server.TakeOne("MESSAGE"))
		labtest.Equal(t, "the number after the command", r.Notices("has failed"), 2)
	})
}

func TestOnlyACellThatHasACodingIsASource(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for technology, want := range map[string]string{"umts": "none", "lte": "cell", "nr": "cell"} {
			r.Do(func() {
				r.reporter.SetModem(&status.Modem{PLMN: "00101", Technology: technology, Area: "1", Cell: "A"})
			})
			labtest.Equal(t, "the source on "+technology, r.Status().Location.Source, want)
		}
		r.Do(func() { r.reporter.SetModem(nil) })
		r.Refuses("call report-location", "does not know where it is")
	})
}

func TestMalformedConfigurationLeavesTheTriggers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, fixed)
		r.tell(200, periodic)
		r.tell(400, "<Configuration>")
		labtest.Equal(t, "the number of triggers", r.Status().Location.Triggers, 1)
	})
}
