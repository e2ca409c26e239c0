package ptt_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const everyMinute = `<Configuration><TriggeringCriteria><PeriodicReport TriggerId="minute">60</PeriodicReport></TriggeringCriteria></Configuration>`

// 13.3.2 and 13.3.4.
func TestPeriodicReportsGoOnAndOutlastALossOfCoverage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.AtSydney)
		r.Server.Handle("MESSAGE", peer.Answer(200))
		r.SendLocation(200, everyMinute)
		reports := func() int {
			return len(r.sent(func(m peer.Message) bool {
				return m.Method() == "MESSAGE" && m.URI() == hostedtest.LocationPSI && strings.Contains(m.Body,
					"<TriggerId>minute<") && strings.Contains(m.Body, hostedtest.Sydney)
			}))
		}
		labtest.Pass(time.Hour + 30*time.Second)
		labtest.Equal(t, "the number of reports in an hour", reports(), 60)

		r.LoseUplink()
		labtest.Pass(time.Hour)
		r.RegainUplink()
		labtest.Pass(90 * time.Second)
		labtest.Equal(t, "the number after an hour with no coverage", reports(), 62)

		r.gateway.reload(hostedtest.BaseConfig, hostedtest.AtSydney, "ptt.report_location = false")
		labtest.Pass(time.Hour)
		labtest.Equal(t, "the number once they are turned off", reports(), 62)
		r.SendLocation(403, `<Request RequestId="1"/>`)
		r.Fails("call report-location", 1, "ptt.report_location")
	})
}

func TestReportThatFailsIsSentAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.AtSydney)
		r.SendLocation(400, `<Request`)
		r.SendLocation(200, everyMinute)
		labtest.Pass(time.Minute)
		failed := time.Now()
		r.Reported(503, "<TriggerId>minute<", hostedtest.Sydney)
		r.AwaitNotice("The location report has failed")
		r.Reported(200, "<TriggerId>minute<", hostedtest.Sydney)
		if waited := time.Since(failed); waited > 5*time.Second {
			t.Errorf("the second try comes after %v", waited)
		}
	})
}

// 13.3.3.1.
func TestModemsFixIsReportedOnlyWhileItIsFresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Fails("call report-location", 1, "does not know where it is")
		fix := &status.Position{Latitude: -33.8568, Longitude: 151.2153, Time: time.Now().UTC().Format("150405")}
		r.gateway.do(func() {
			r.gateway.client.SetModem(&status.Modem{PLMN: "00101", Technology: "lte", Area: "1F", Cell: "A2B3", Position: fix})
		})
		r.Do("call report-location")
		r.Reported(200, "<Report ", hostedtest.Sydney, "<Ecgi>")
		labtest.Equal(t, "the source", r.AwaitNotice("The location is reported").Location.Source, "gnss")

		labtest.Pass(time.Hour)
		r.SendLocation(200, `<Request RequestId="later"/>`)
		labtest.Equal(t, "that the stale fix is reported", strings.Contains(r.Reported(200, `ReportID="later"`, "<Ecgi>").Body, "Coordinate"), false)
		labtest.Equal(t, "the source", r.Status().Location.Source, "cell")

		r.gateway.do(func() { r.gateway.client.SetModem(nil) })
		labtest.Equal(t, "the source with no modem", r.Status().Location.Source, "none")
	})
}
