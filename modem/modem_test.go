package modem

import (
	"errors"
	"testing"

	"mcpttgw/internal/config"
	"mcpttgw/modem/internal/mm"
	"mcpttgw/modem/internal/recovery"
)

func TestAccess(t *testing.T) {
	for _, c := range []struct {
		technology mm.Technology
		plmn       string
		cell       mm.Cell
		want       string
	}{
		{"", "", mm.Cell{}, "3GPP-NR-TDD"},
		{mm.GSM, "00101", mm.Cell{Area: 1, ID: 2}, "3GPP-GERAN"},
		{mm.LTE, "00101", mm.Cell{}, "3GPP-E-UTRAN-TDD"},
		{mm.LTE, "00101", mm.Cell{Area: 1, ID: 2, HasChannel: true}, "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000002"},
		{mm.NRNSA, "001001", mm.Cell{Area: 0xFFFE, ID: 0xFFFFFFF}, "3GPP-E-UTRAN-TDD;utran-cell-id-3gpp=001001FFFEFFFFFFF"},
		{mm.NR, "00101", mm.Cell{Area: 1, ID: 2, Channel: 152000, HasChannel: true}, "3GPP-NR-FDD;utran-cell-id-3gpp=00101000001000000002"},
		{mm.LTE, "00101", mm.Cell{Area: 1, ID: 0x1A2D00123}, "3GPP-E-UTRAN-TDD"},
		{mm.LTE, "00101\r\nX: y", mm.Cell{Area: 1, ID: 2}, "3GPP-E-UTRAN-TDD"},
	} {
		if got := access(&mm.Modem{Technology: c.technology, PLMN: c.plmn, Cell: c.cell}, "3GPP-NR-TDD"); got != c.want {
			t.Errorf("%+v gives %q", c, got)
		}
	}
}

func TestFinderKeepsToItsModem(t *testing.T) {
	a, b, c := mm.Modem{IMEI: "a", Interfaces: []string{"wwan0"}}, mm.Modem{IMEI: "b", Device: "/sys/b"}, mm.Modem{IMEI: "c"}
	expect := func(f *finder, want string, wantErr error, modems ...mm.Modem) {
		t.Helper()
		if m, err := f.find(modems); !errors.Is(err, wantErr) || err == nil && m.IMEI != want {
			t.Errorf("found %+v (%v), want %q (%v)", m, err, want, wantErr)
		}
	}
	f := &finder{}
	expect(f, "", errSeveral, a, b)
	expect(f, "a", nil, a)
	expect(f, "a", nil, b, a)
	expect(f, "", errNoModem, b) // while a restarts
	expect(f, "a", nil, b, a)
	expect(f, "c", nil, b, c) // its replacement
	expect(&finder{port: "wwan0"}, "a", nil, b, a)
	expect(&finder{device: "/sys/b"}, "b", nil, a, b)
	expect(&finder{device: "b"}, "", errNoModem, a)
}

func TestFaultsOfTheSIMLeadToNoAction(t *testing.T) {
	for code, m := range map[string]mm.Modem{
		"no_sim":       {State: mm.Failed, Failure: mm.EmptyESIM},
		"sim_failed":   {State: mm.Failed, Failure: mm.SIMError},
		"sim_blocked":  {State: mm.Locked, Lock: mm.LockPUK},
		"modem_locked": {State: mm.Locked, Lock: mm.LockOperator},
	} {
		d := driver{modem: &m, cfg: config.Modem{PIN: "1234"}}
		if found := d.diagnose(); found.health[1].Code != code || found.condition != recovery.Blocked {
			t.Errorf("%+v, want %s", found, code)
		}
	}
}
