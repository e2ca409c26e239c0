package modem_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/atmodem"
	"mcpttgw/internal/testbed/lab/labtest"
)

// These tests run the real ModemManager. A modem with only an AT port offers PPP,
// so that refusal is as far as a connection goes.

func TestConnectsAsFarAsPPP(t *testing.T) {
	r := newRig(t)
	modem := r.plugIn(asItComes)
	r.startModemManager().probe()
	r.start(`modem.ip_type = "ipv4"`)

	r.awaitFault(health.Uplink, "ppp_bearer")
	labtest.Contains(t, "the context", strings.Join(modem.Received("+CGDCONT="), " "), `"IP","mcx"`)
	r.awaitAccess("3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100A11A2D001")
	m := r.gateway.Await("the signal, and the bearer to be given back", func(report status.Report) bool {
		return report.Modem.RSRP != nil && report.Modem.Operator != "" && report.Modem.State == "registered"
	}).Modem
	labtest.Equal(t, "RSRP", *m.RSRP, -95)
	labtest.Equal(t, "RSRQ", *m.RSRQ, -10)
	m.RSRP, m.RSRQ = nil, nil
	labtest.Equal(t, "the report", *m, status.Modem{
		Model: "Example LTE-1", Firmware: "1.0", IMEI: imei, State: "registered", SIM: "ready",
		Operator: "Test Network", PLMN: "00101", Technology: "lte", Area: "A1", Cell: "1A2D001",
	})
	labtest.Equal(t, "the number of dials", len(modem.Received("D*99")), 1)
}

func TestCoverageIsLostAndRegained(t *testing.T) {
	r := newRig(t)
	modem := r.plugIn(func(m *atmodem.Modem) { m.Registration = 2 })
	r.startModemManager().probe()
	r.start(`modem.roaming = false`)
	r.awaitFault(health.Network, "no_coverage")

	modem.Move(3, "")
	r.awaitFault(health.Network, "registration_denied")
	modem.Move(5, "01A2D001")
	r.awaitFault(health.Network, "roaming_forbidden")
	labtest.Equal(t, "the number of dials away from home", len(modem.Received("D*99")), 0)

	modem.Move(1, "01A2D001")
	r.awaitFault(health.Uplink, "ppp_bearer")
	r.gateway.Await("the bearer to be given back", func(report status.Report) bool { return report.Modem.State == "registered" })

	modem.Move(2, "")
	_, report := r.awaitFault(health.Network, "no_coverage")
	labtest.Equal(t, "the access without coverage", report.Uplink.Access, labtest.AccessType)
	modem.Move(1, "01A2D002")
	r.awaitAccess("3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100A11A2D002")
}

func TestWrongPINIsTriedOnceInTenStarts(t *testing.T) {
	const wrongPIN = "73914683"
	r := newRig(t)
	modem := r.plugIn(func(m *atmodem.Modem) { m.Locked = true })
	mm := r.startModemManager().probe()
	for start := range 10 {
		if start == 5 { // as after a power cut
			mm.kill()
			labtest.Must(t, os.RemoveAll(r.RunDir))
			mm = r.startModemManager().probe()
		}
		r.start(`modem.pin = "` + wrongPIN + `"`)
		_, report := r.awaitFault(health.SIM, "pin_wrong")
		labtest.Equal(t, "the SIM", report.Modem.SIM, "locked")
		r.gateway.Kill()
		if strings.Contains(r.gateway.Log(), wrongPIN) {
			t.Error("the log holds the PIN")
		}
	}
	labtest.Equal(t, "the PINs sent", strings.Join(modem.Received("+CPIN="), " "), `+CPIN="`+wrongPIN+`"`)
	record, err := os.ReadFile(filepath.Join(r.StateDir, "pin.json"))
	if err != nil || strings.Contains(string(record), wrongPIN) {
		t.Errorf("the record is %s (%v), want one without the PIN", record, err)
	}
}

func TestRightPINUnlocks(t *testing.T) {
	r := newRig(t)
	modem := r.plugIn(func(m *atmodem.Modem) { m.Locked, m.Attempts = true, 2 })
	r.startModemManager().probe()
	r.start()
	r.awaitFault(health.SIM, "pin_required")
	r.gateway.Stop()

	r.start(`modem.pin = "` + atmodem.PIN + `"`)
	r.awaitFault(health.Uplink, "ppp_bearer")
	labtest.Equal(t, "the number of PINs sent", len(modem.Received("+CPIN=")), 1)
}

func TestLastAttemptIsNeverUsed(t *testing.T) {
	r := newRig(t)
	modem := r.plugIn(func(m *atmodem.Modem) { m.Locked, m.Attempts = true, 1 })
	r.startModemManager().probe()
	r.start(`modem.pin = "` + atmodem.PIN + `"`)
	r.awaitFault(health.SIM, "pin_last_attempt")
	r.gateway.Stop()
	labtest.Equal(t, "the number of PINs sent", len(modem.Received("+CPIN=")), 0)
}

func TestNoSIM(t *testing.T) {
	r := newRig(t)
	r.plugIn(func(m *atmodem.Modem) { m.NoSIM = true })
	r.startModemManager().probe()
	r.start()
	_, report := r.awaitFault(health.SIM, "no_sim")
	labtest.Equal(t, "the SIM", report.Modem.SIM, "missing")
	r.gateway.Stop()
	if log := r.gateway.Log(); strings.Contains(log, "action=") {
		t.Errorf("the gateway acted on a modem with no SIM:\n%s", log)
	}
}

func TestModemManagerComesLateAndRestarts(t *testing.T) {
	r := newRig(t)
	modem := r.plugIn(asItComes)
	r.start()
	for range 2 {
		r.awaitFault(health.Modem, "no_modem_manager")
		mm := r.startModemManager()
		r.awaitFault(health.Modem, "no_modem")
		mm.probe()
		r.awaitFault(health.Uplink, "ppp_bearer")
		mm.kill()
	}
	labtest.Equal(t, "the number of dials", len(modem.Received("D*99")), 2)
}
