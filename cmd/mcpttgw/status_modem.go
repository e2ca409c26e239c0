package main

import (
	"cmp"
	"fmt"

	"mcpttgw/internal/report/status"
)

func printModem(t table, m *status.Modem) {
	if m == nil {
		return
	}
	t.section("MODEM", "IMEI", "STATE", "SIM")
	t.row(cmp.Or(m.Model, "-"), cmp.Or(m.IMEI, "-"), m.State, m.SIM)
	if m.PLMN != "" || m.Technology != "" {
		t.section("OPERATOR", "TECHNOLOGY", "AREA/CELL", "RSRP", "RSRQ", "SINR")
		t.row(cmp.Or(m.Operator, m.PLMN, "-")+choose(m.Roaming, " (roaming)", ""), cmp.Or(m.Technology, "-"),
			choose(m.Cell == "", "-", m.Area+"/"+m.Cell), measure(m.RSRP, "dBm"), measure(m.RSRQ, "dB"), measure(m.SINR, "dB"))
	}
	if p := m.Position; p != nil {
		t.section("LATITUDE", "LONGITUDE", "ALTITUDE", "FIXED AT (UTC)")
		t.row(fmt.Sprintf("%.5f", p.Latitude), fmt.Sprintf("%.5f", p.Longitude), measure(p.Altitude, "m"), cmp.Or(p.Time, "-"))
	}
}

func measure(value *float64, unit string) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprintf("%.1f %s", *value, unit)
}
