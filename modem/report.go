package modem

import (
	"fmt"
	"regexp"
	"strings"

	"mcpttgw/internal/report/status"
	"mcpttgw/modem/internal/mm"
)

func report(m *mm.Modem) *status.Modem {
	r := &status.Modem{
		Model: m.Model, Firmware: m.Firmware, IMEI: m.IMEI, State: m.State.String(), SIM: simState(m),
		Operator: m.Operator, PLMN: m.PLMN, Roaming: m.Registration == mm.Roaming, Technology: string(m.Technology),
		RSRP: m.Signal.RSRP, RSRQ: m.Signal.RSRQ, SINR: m.Signal.SINR,
		Position: (*status.Position)(m.Position),
	}
	if m.Cell.ID != 0 {
		r.Area, r.Cell = fmt.Sprintf("%X", m.Cell.Area), fmt.Sprintf("%X", m.Cell.ID)
	}
	return r
}

func simState(m *mm.Modem) string {
	failed := m.State == mm.Failed
	switch {
	case m.Lock == mm.LockPUK:
		return "blocked"
	case failed && (m.Failure == mm.SIMMissing || m.Failure == mm.EmptyESIM):
		return "missing"
	case failed && m.Failure == mm.SIMError:
		return "faulty"
	case m.State == mm.Locked:
		return "locked"
	case m.State < mm.Locked:
		return "unknown"
	}
	return "ready"
}

var plmnPattern = regexp.MustCompile(`^[0-9]{5,6}$`)

// access returns P-Access-Network-Info for the modem's cell. What the modem does
// not tell is taken from configured, which is uplink.access_type.
func access(m *mm.Modem, configured string) string {
	var (
		radio                  string
		areaDigits, cellDigits int
		bands                  []band
	)
	switch m.Technology {
	case mm.LTE, mm.NRNSA:
		radio, areaDigits, cellDigits, bands = "3GPP-E-UTRAN", 4, 7, lteBands
	case mm.NR:
		radio, areaDigits, cellDigits, bands = "3GPP-NR", 6, 9, nrBands
	case mm.UMTS:
		return "3GPP-UTRAN-FDD"
	case mm.GSM:
		return "3GPP-GERAN"
	default:
		return configured
	}
	duplex := "FDD"
	if strings.HasSuffix(configured, "TDD") {
		duplex = "TDD"
	}
	for _, b := range bands {
		if m.Cell.HasChannel && b.first <= m.Cell.Channel && m.Cell.Channel <= b.last {
			duplex = b.duplex
		}
	}
	value := radio + "-" + duplex
	// A cell that does not fit is a leftover from another technology.
	cell := fmt.Sprintf("%0*X%0*X", areaDigits, m.Cell.Area, cellDigits, m.Cell.ID)
	if m.Cell.ID == 0 || len(cell) != areaDigits+cellDigits || !plmnPattern.MatchString(m.PLMN) {
		return value
	}
	return value + ";utran-cell-id-3gpp=" + m.PLMN + cell
}

// A band is a range of downlink channels.
type band struct {
	first, last uint32
	duplex      string
}

var (
	lteBands = []band{{0, 35999, "FDD"}, {36000, 65535, "TDD"}, {65536, 262143, "FDD"}}

	// An NR channel is only a frequency. The gaps are where bands of both kinds overlap.
	nrBands = []band{
		{0, 200000, "FDD"},       // below 1 GHz
		{361000, 375999, "FDD"},  // n3
		{376000, 384000, "TDD"},  // n39, n101
		{386000, 399000, "FDD"},  // n2, n25
		{422000, 440000, "FDD"},  // n1, n66
		{460000, 469999, "TDD"},  // n40, below n30
		{472001, 523999, "TDD"},  // n40, and n38 and n41 below n7
		{620000, 3279165, "TDD"}, // from 3.3 GHz
	}
)
