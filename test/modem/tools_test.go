package modem_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/atmodem"
	"mcpttgw/internal/testbed/lab/labtest"
)

func (r *rig) expectDoctor(status int, line string, overrides ...string) {
	r.t.Helper()
	result := r.Command("doctor", "--config", r.Config(append([]string{withModem}, overrides...)...))
	if result.Status != status || !regexp.MustCompile("(?m)^"+line).MatchString(result.Stdout) {
		r.t.Errorf("doctor exited with %d, want %d and a line %q:\n%s", result.Status, status, line, result.Stdout)
	}
}

func (r *rig) expectUntold(secret string) {
	r.t.Helper()
	told := r.Bundle(r.gateway.ConfigPath)
	told["the log"] = r.gateway.Log()
	if !strings.Contains(told["status.json"], imei) || !strings.Contains(told["mcpttgw.toml"], "[removed]") {
		r.t.Errorf("the bundle is not of this gateway: %v", told)
	}
	for where, text := range told {
		if strings.Contains(text, secret) {
			r.t.Errorf("%s holds %q", where, secret)
		}
	}
}

func TestDoctorEntersNoPINAndTheBundleHoldsNone(t *testing.T) {
	const pin = "73914683"
	r := newRig(t)
	r.expectDoctor(1, "FAIL +modem .*no_modem_manager")
	modem := r.plugIn(func(m *atmodem.Modem) { m.Locked = true })
	r.startModemManager().probe()
	r.start()
	r.awaitFault(health.SIM, "pin_required")
	r.gateway.Stop()
	r.expectDoctor(1, "FAIL +sim .*pin_required")
	r.expectDoctor(0, "skip +sim", fmt.Sprintf("modem.pin = %q", pin))
	labtest.Equal(t, "the number of PINs sent", len(modem.Received("+CPIN=")), 0)

	r.start(fmt.Sprintf("modem.pin = %q", pin), `log_level = "debug"`)
	r.awaitFault(health.SIM, "pin_wrong")
	r.expectUntold(pin)
}

func TestDoctorReachesTheCoreOverABearerAndTheBundleHoldsNoAPNPassword(t *testing.T) {
	const password = "the-password-of-the-apn"
	credentials := fmt.Sprintf("modem = {username = \"engine1\", password = %q}\nlog_level = \"debug\"", password)
	r, modem, _ := kinds[0].connect(t)
	r.gateway.Stop()
	r.expectDoctor(0, "ok +dns(.*\n)+ok +core", byName)
	labtest.Equal(t, "what the modem was asked", modem.asked(), "Enable Connect")

	r.start(byName, credentials)
	r.awaitServiceAt(lab.GatewayUplink)
	r.expectUntold(password)
}
