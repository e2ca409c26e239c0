package hosted_test

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// 13.3.2, 13.3.3.1, 13.3.4 and 6.2.9.1.
func TestLocationIsReported(t *testing.T) {
	r := start(t, hostedtest.AtSydney, `log_level = "debug"`)
	r.SendLocation(200, `<Request RequestId="a&amp;b"/>`)
	m := r.Reported(200, `ReportID="a&amp;b"`, `ReportType="NonEmergency"`, hostedtest.Sydney)
	labtest.Equal(t, "the Request-URI", m.URI(), labtest.PSI)
	r.HasHeaders(m, "Content-Type: "+hostedtest.LocationType, "Accept-Contact: *;+g.3gpp.mcptt;require;explicit")
	r.Do("call report-location")
	r.Reported(200, "<Report ", hostedtest.Sydney)
	labtest.Equal(t, "the source", r.AwaitNotice("The location is reported").Location.Source, "fixed")

	r.SendLocation(200, `<Configuration><TriggeringCriteria><McpttSignallingEvent><InitialLogOn TriggerId="on"/>`+
		`<GroupCallNonEmergency TriggerId="call"/><LocationConfigurationReceived TriggerId="set"/></McpttSignallingEvent>`+
		`<MbmsSaChange><AnyMbmsSaChange TriggerId="mbms"/></MbmsSaChange></TriggeringCriteria><anyExt><EmergencyTriggeringCriteria>`+
		`<PeriodicReport TriggerId="often">1</PeriodicReport></EmergencyTriggeringCriteria></anyExt></Configuration>`)
	r.AwaitNotice("cannot follow 1 of")
	labtest.Equal(t, "the Request-URI", r.Reported(503, "<TriggerId>set<", hostedtest.Sydney).URI(), hostedtest.LocationPSI)
	r.Reported(200, "<TriggerId>set<", hostedtest.Sydney)

	refusal := r.SendLocation(400, `<Configuration><TriggeringCriteria><PeriodicReport TriggerId="p">soon</PeriodicReport></TriggeringCriteria></Configuration>`)
	labtest.Contains(t, "the refusal", refusal.String(), "PeriodicReport")
	r.SendLocation(400, `<Request`)
	labtest.Equal(t, "the triggers", r.status().Location.Triggers, 4)

	r.LoseUplink()
	r.Fails("call report-location", 1, "not in service")
	r.RegainUplink()
	r.Reported(200, "<TriggerId>on<", hostedtest.Sydney)
	r.AwaitReady()
	r.Do("call group")
	call := r.Called()
	labtest.Equal(t, "a normal call's location", call.Invite.Part(hostedtest.LocationType), "")
	call.Refuse(call.Invite, 403)
	r.Reported(200, "<TriggerId>call<", hostedtest.Sydney)

	r.Do("call alert")
	r.Reported(200, "alert-ind", `ReportType="Emergency"`, hostedtest.Sydney)
	r.Reported(200, "<TriggerId>often<", `ReportType="Emergency"`, hostedtest.Sydney)
	r.Do("call emergency")
	labtest.Contains(t, "an emergency call's location", r.Called().Invite.Part(hostedtest.LocationType), `ReportType="Emergency"`, hostedtest.Sydney)

	told := r.Bundle(r.gateway.ConfigPath)
	labtest.Contains(t, "the trace", told["trace.txt"], hostedtest.LocationType)
	told["the log"] = r.gateway.Log()
	for name, text := range told {
		if found := regexp.MustCompile(`-33\.85|151\.21|\b7047143\b|\b11544290\b`).FindString(text); found != "" {
			t.Errorf("%s has %s", name, found)
		}
	}
	r.checkLocations()
}

func TestLocationThatIsUnknownOrTurnedOffIsNotReported(t *testing.T) {
	const nowhere = "<CurrentLocation></CurrentLocation>"
	r := start(t)
	r.Fails("call report-location", 1, "does not know where it is")
	for value, want := range map[string]string{`[91, 0]`: "not on Earth", `[nan, 1]`: "not a latitude", `["1", 2]`: "not a latitude", `1.5`: "not a latitude"} {
		result := r.Command("check", "--config", r.File("*.toml", "ptt.position = "+value))
		labtest.Contains(t, "the check of "+value, result.Stdout+result.Stderr, "ptt.position", want)
	}
	r.SendLocation(200, `<Request RequestId="1"/>`)
	r.Reported(200, `ReportID="1"`, nowhere)

	r.gateway.Reload(hostedtest.BaseConfig, hostedtest.AtSydney, `ptt.report_location = false`)
	r.Await("reporting to be off", func(p status.PTT) bool { return p.Location.Source == "off" })
	r.Fails("call report-location", 1, "ptt.report_location")
	r.SendLocation(403, `<Request RequestId="2"/>`)
	r.SendLocation(403, `<Configuration/>`)
	r.Do("call alert")
	r.Reported(200, "alert-ind", `ReportType="Emergency"`, nowhere)
	r.checkLocations()
}

// checkLocations validates every report so far.
func (r *rig) checkLocations() {
	r.t.Helper()
	var bodies []string
	for _, m := range r.Server.Received(func(m peer.Message) bool { return m.Part(hostedtest.LocationType) != "" }) {
		bodies = append(bodies, m.Part(hostedtest.LocationType))
	}
	if _, exists := labtest.Standard(); exists {
		labtest.Must(r.t, r.ValidateLocations(bodies...))
	}
}

func TestLocationsAreValidatedAgainstTheSchema(t *testing.T) {
	if path, exists := labtest.Standard(); !exists {
		t.Skipf("the other tests check only that location bodies are well-formed: there is no folder %s", filepath.Dir(path))
	}
	t.Parallel()
	err := labtest.New(t).ValidateLocations(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="Emergency">` +
		`<CurrentLocation>` + strings.Replace(hostedtest.Sydney, "11544290", "-1", 1) + `</CurrentLocation></Report></location-info>`)
	if err == nil || !strings.Contains(err.Error(), "fails to validate") {
		t.Errorf("the verdict on a negative latitude is %v", err)
	}
}
