package modem_test

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestDroppedBearerIsMadeAgain(t *testing.T) {
	r, modem, core := kinds[0].connect(t)
	next := netip.MustParseAddr("198.51.100.6")
	modem.edit(func() {
		modem.dropBearer()
		modem.ipv4, modem.modem[networkInterface]["RegistrationState"] = staticIPv4(next), searching
	})
	_, report := r.awaitFault(health.Network, "no_coverage")
	labtest.Equal(t, "the addresses without a bearer", r.ip("-4 address show wan0"), "")
	labtest.Equal(t, "the interface", report.Uplink.Interface, lab.UplinkInterface)

	modem.edit(func() { modem.modem[networkInterface]["RegistrationState"] = home })
	r.awaitServiceAt(next)
	r.call(core).talk()
	labtest.Equal(t, "what the modem was asked", modem.asked(), "Enable Connect Connect")
}

func TestBearerThatDropsWithNoEvent(t *testing.T) {
	r, modem, _ := kinds[0].connect(t)
	next := netip.MustParseAddr("198.51.100.6")
	modem.mu.Lock()
	modem.dropBearer()
	modem.ipv4 = staticIPv4(next)
	modem.mu.Unlock()
	r.awaitServiceAt(next)
}

func TestCallOutlivesAGapInCoverage(t *testing.T) {
	r, modem, core := kinds[0].connect(t)
	c := r.call(core)
	modem.edit(func() { modem.modem[networkInterface]["RegistrationState"] = searching })
	r.awaitFault(health.Network, "no_coverage")
	modem.edit(func() { modem.modem[networkInterface]["RegistrationState"] = home })
	r.awaitServiceAt(lab.GatewayUplink)
	c.talk()
	c.hangUp()
	labtest.Equal(t, "what the modem was asked", modem.asked(), "Enable Connect")
}

func TestSilentCoreCostsOneReset(t *testing.T) {
	r := newRig(t)
	modem := r.standIn(staticIPv4(lab.GatewayUplink), nil)
	r.start(`sip.t1 = "20ms"`, `modem.silence = "20ms"`)
	const round = " Disconnect Connect Disable Enable Connect"
	modem.awaitAsked("Enable Connect" + round + " Reset Enable Connect" + round + " Disconnect Connect Disconnect Connect")
	labtest.Equal(t, "the number of resets", strings.Count(modem.asked(), "Reset"), 1)
}

func TestRefusedConnectsEscalate(t *testing.T) {
	r := newRig(t)
	r.core(lab.CoreAddr)
	modem := r.standIn(staticIPv4(lab.GatewayUplink), nil)
	modem.edit(func() { modem.refusal = errors.New("missing or unknown APN") })
	r.start()
	const thrice = " Connect Connect Connect"
	modem.awaitAsked("Enable" + thrice + " Disable Enable" + thrice + " Reset Enable")
	fault, _ := r.awaitFault(health.Uplink, "bearer_failed")
	labtest.Contains(t, "the fault", fault.Text, "missing or unknown APN")

	modem.edit(func() { modem.refusal = nil })
	r.awaitServiceAt(lab.GatewayUplink)
}

func TestFailedModemIsReset(t *testing.T) {
	r := newRig(t)
	r.core(lab.CoreAddr)
	modem := r.standIn(staticIPv4(lab.GatewayUplink), nil)
	modem.edit(func() { modem.modem[modemInterface]["State"] = stateFailed })
	r.start()
	r.awaitServiceAt(lab.GatewayUplink)
	labtest.Equal(t, "what the modem was asked", modem.asked(), "Reset Enable Connect")
}

func TestAnotherModemIsLeftAlone(t *testing.T) {
	r := newRig(t)
	modem := r.standIn(staticIPv4(lab.GatewayUplink), nil)
	r.start(`modem.device = "356938035643809"`)
	fault, _ := r.awaitFault(health.Modem, "no_modem")
	labtest.Contains(t, "the fault", fault.Text, "356938035643809")
	r.gateway.Stop()
	labtest.Equal(t, "what the modem was asked", modem.asked(), "")

	r.start(`modem.device = "` + imei + `"`)
	labtest.Await(t, "a bearer", func() bool { return modem.asked() == "Enable Connect" })
}
