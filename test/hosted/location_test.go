package hosted_test

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	locationType = "application/vnd.3gpp.mcptt-location-info+xml"
	locationPSI  = "sip:location@" + labtest.Domain

	// By TS 23.032 6.1: 2^23 + floor(33.8568 * 2^23 / 90), and floor(151.2153 * 2^24 / 360).
	atSydney = `ptt.position = [-33.8568, 151.2153]`
	sydney   = `<CurrentCoordinate><longitude type="Normal"><threebytes>7047143</threebytes></longitude>` +
		`<latitude type="Normal"><threebytes>11544290</threebytes></latitude></CurrentCoordinate>`
)

func (r *rig) sendLocation(code int, content string) peer.Message {
	r.t.Helper()
	return r.server.Ask(code, r.request("MESSAGE").Plus("P-Asserted-Identity: <tel:+1555>, <"+locationPSI+">").WithBody(peer.Multipart(
		info("mcptt-request-uri="+labtest.MCPTTID),
		peer.Body{Type: locationType, Text: `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">` + content + `</location-info>`},
	)))
}

// reported answers the next MESSAGE that has a mark, and checks what else it has.
func (r *rig) reported(code int, mark string, more ...string) peer.Message {
	r.t.Helper()
	m := r.server.Await("a report with "+mark, func(m peer.Message) bool { return m.Method() == "MESSAGE" && strings.Contains(m.Body, mark) })
	r.server.Send(m.Reply(code, "x"))
	contains(r.t, "the report", m.Part(locationType), more...)
	return m
}

// 13.3.2, 13.3.3.1, 13.3.4 and 6.2.9.1.
func TestLocationIsReported(t *testing.T) {
	r := start(t, atSydney, `log_level = "debug"`)
	r.sendLocation(200, `<Request RequestId="a&amp;b"/>`)
	m := r.reported(200, `ReportID="a&amp;b"`, `ReportType="NonEmergency"`, sydney)
	equal(t, "the Request-URI", m.URI(), labtest.PSI)
	r.hasHeaders(m, "Content-Type: "+locationType, "Accept-Contact: *;+g.3gpp.mcptt;require;explicit")
	r.do("call report-location")
	r.reported(200, "<Report ", sydney)
	equal(t, "the source", r.awaitNotice("The location is reported").Location.Source, "fixed")

	r.sendLocation(200, `<Configuration><TriggeringCriteria><McpttSignallingEvent><InitialLogOn TriggerId="on"/>`+
		`<GroupCallNonEmergency TriggerId="call"/><LocationConfigurationReceived TriggerId="set"/></McpttSignallingEvent>`+
		`<MbmsSaChange><AnyMbmsSaChange TriggerId="mbms"/></MbmsSaChange></TriggeringCriteria><anyExt><EmergencyTriggeringCriteria>`+
		`<PeriodicReport TriggerId="often">1</PeriodicReport></EmergencyTriggeringCriteria></anyExt></Configuration>`)
	r.awaitNotice("cannot follow 1 of")
	equal(t, "the Request-URI", r.reported(503, "<TriggerId>set<", sydney).URI(), locationPSI)
	r.reported(200, "<TriggerId>set<", sydney)

	refusal := r.sendLocation(400, `<Configuration><TriggeringCriteria><PeriodicReport TriggerId="p">soon</PeriodicReport></TriggeringCriteria></Configuration>`)
	contains(t, "the refusal", refusal.String(), "PeriodicReport")
	r.sendLocation(400, `<Request`)
	equal(t, "the triggers", r.status().Location.Triggers, 4)

	r.loseUplink()
	r.fails("call report-location", 1, "not in service")
	r.regainUplink()
	r.reported(200, "<TriggerId>on<", sydney)
	r.awaitReady()
	r.do("call group")
	call := r.called()
	equal(t, "a normal call's location", call.invite.Part(locationType), "")
	call.refuse(call.invite, 403)
	r.reported(200, "<TriggerId>call<", sydney)

	r.do("call alert")
	r.reported(200, "alert-ind", `ReportType="Emergency"`, sydney)
	r.reported(200, "<TriggerId>often<", `ReportType="Emergency"`, sydney)
	r.do("call emergency")
	contains(t, "an emergency call's location", r.called().invite.Part(locationType), `ReportType="Emergency"`, sydney)

	told := r.Bundle(r.gateway.ConfigPath)
	contains(t, "the trace", told["trace.txt"], locationType)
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
	r.fails("call report-location", 1, "does not know where it is")
	for value, want := range map[string]string{`[91, 0]`: "not on Earth", `[nan, 1]`: "not a latitude", `["1", 2]`: "not a latitude", `1.5`: "not a latitude"} {
		result := r.Command("check", "--config", r.File("*.toml", "ptt.position = "+value))
		contains(t, "the check of "+value, result.Stdout+result.Stderr, "ptt.position", want)
	}
	r.sendLocation(200, `<Request RequestId="1"/>`)
	r.reported(200, `ReportID="1"`, nowhere)

	r.gateway.Reload(base, atSydney, `ptt.report_location = false`)
	r.await("reporting to be off", func(p status.PTT) bool { return p.Location.Source == "off" })
	r.fails("call report-location", 1, "ptt.report_location")
	r.sendLocation(403, `<Request RequestId="2"/>`)
	r.sendLocation(403, `<Configuration/>`)
	r.do("call alert")
	r.reported(200, "alert-ind", `ReportType="Emergency"`, nowhere)
	r.checkLocations()
}

// checkLocations validates every report so far.
func (r *rig) checkLocations() {
	r.t.Helper()
	var bodies []string
	for _, m := range r.server.Received(func(m peer.Message) bool { return m.Part(locationType) != "" }) {
		bodies = append(bodies, m.Part(locationType))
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
		`<CurrentLocation>` + strings.Replace(sydney, "11544290", "-1", 1) + `</CurrentLocation></Report></location-info>`)
	if err == nil || !strings.Contains(err.Error(), "fails to validate") {
		t.Errorf("the verdict on a negative latitude is %v", err)
	}
}
