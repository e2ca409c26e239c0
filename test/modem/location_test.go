package modem_test

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// TS 24.379 13.3.
func TestPositionAndCellReachALocationReport(t *testing.T) {
	const (
		locationType = "application/vnd.3gpp.mcptt-location-info+xml"
		cellA        = "001,01,0,1A2D001,A1"
		ecgi         = "<Ecgi>0010010001101000101101000000000001</Ecgi>"
		ncgi         = "<Ncgi>001001000110100010110100000000000100100011</Ncgi>"
	)
	r := newRig(t)
	core := r.core(lab.CoreAddr)
	core.Handle("SUBSCRIBE", peer.Answer(200, "Expires: 3600", "Contact: "+core.Contact))
	core.Handle("MESSAGE", peer.Answer(200))
	modem := r.standIn(staticIPv4(lab.GatewayUplink), nil)
	r.start(`modem.gnss = true`, `ptt.group = "sip:fire@`+labtest.Domain+`"`)
	r.awaitServiceAt(lab.GatewayUplink)

	move := func(technology uint32, cell string, fix dict, source string) {
		t.Helper()
		modem.edit(func() {
			modem.modem[modemInterface]["AccessTechnologies"] = technology
			modem.modem[locationInterface]["Location"] = map[uint32]any{1: cell, 2: fix}
		})
		r.gateway.Await("the source "+source, func(report status.Report) bool {
			return report.PTT.Location.Source == source && report.Modem.Cell != "" && (report.Modem.Position != nil) == (len(fix) > 0)
		})
	}
	send := func(content string) {
		t.Helper()
		contact := peer.URI(core.Received(func(m peer.Message) bool { return m.Method() == "REGISTER" })[0].Header("Contact"))
		core.Ask(200, core.Request("MESSAGE", contact).WithBody(peer.Body{Type: locationType, Text: `<location-info>` + content + `</location-info>`}))
	}
	var bodies []string
	reported := func(coordinates bool, words ...string) {
		t.Helper()
		body := core.AwaitRequest("MESSAGE").Part(locationType)
		labtest.Contains(t, "the report", body, words...)
		labtest.Equal(t, "whether it has coordinates", strings.Contains(body, "CurrentCoordinate"), coordinates)
		bodies = append(bodies, body)
	}
	at := func(latitude float64, age time.Duration) dict {
		return dict{"latitude": latitude, "longitude": -11.25, "utc-time": time.Now().UTC().Add(-age).Format("150405.00")}
	}

	move(lte, cellA, at(44, time.Hour), "cell")
	send(`<Request RequestId="stale"/>`)
	reported(false, `ReportID="stale"`, ecgi)

	move(lte, cellA, at(45, 0), "gnss")
	send(`<Configuration><TriggeringCriteria><CellChange><AnyCellChange TriggerId="cell"/></CellChange>` +
		`<TravelledDistance TriggerId="far">500</TravelledDistance></TriggeringCriteria></Configuration>`)
	move(lte, cellA, at(56.25, 0), "gnss")
	reported(true, "<TriggerId>far<", ecgi, // 5/8 of 2^23, and 31/32 of 2^24
		`<latitude type="Normal"><threebytes>5242880<`, `<longitude type="Normal"><threebytes>16252928<`)
	told := r.Bundle(r.gateway.ConfigPath)

	move(nr, "001,01,0,1A2D00123,1B2C3", dict{}, "cell")
	reported(false, "<TriggerId>cell<", ncgi)

	told["the log"] = r.gateway.Log()
	for name, text := range told {
		if found := regexp.MustCompile(`-11\.25\b|\b16252928\b`).FindString(text); found != "" {
			t.Errorf("%s has %s", name, found)
		}
	}
	if _, exists := labtest.Standard(); exists {
		labtest.Must(t, r.ValidateLocations(bodies...))
	}
}
