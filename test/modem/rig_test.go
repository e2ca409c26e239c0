// Package modem_test runs the real binary with the driver "modemmanager": against
// the real ModemManager on an emulated modem, and against a stand-in for it where
// a bearer must carry packets.
package modem_test

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/godbus/dbus/v5"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/atmodem"
	"mcpttgw/internal/testbed/lab/labtest"
)

// busAddress is abstract, so each lab's gateway has a bus of its own by this name.
const busAddress = "unix:abstract=system-bus"

func TestMain(m *testing.M) {
	err := errors.Join(
		flag.Set("test.parallel", "6"), // most of the time goes in waiting for ModemManager
		os.Setenv("DBUS_SYSTEM_BUS_ADDRESS", busAddress),
		os.Setenv("DBUS_SESSION_BUS_ADDRESS", busAddress),
	)
	if err != nil {
		log.Fatal(err)
	}
	labtest.Main(m, "mcpttgw")
}

const (
	service  = "org.freedesktop.ModemManager1"
	rootPath = "/org/freedesktop/ModemManager1"
	imei     = atmodem.IMEI

	withModem = `
uplink = { driver = "modemmanager", interface = "" }
modem = { apn = "mcx", retry = "50ms", retry_max = "400ms" }`
)

// A rig is a lab whose uplink is down and has no address, with a system bus.
type rig struct {
	*labtest.Lab

	t       *testing.T
	bus     *labtest.Process
	gateway *labtest.Daemon
	alice   netip.Addr
}

func newRig(t *testing.T) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{Lab: labtest.New(t), t: t, alice: labtest.AliceAddr}
	r.ip("address flush dev " + lab.UplinkInterface)
	r.ip("link set " + lab.UplinkInterface + " down")
	r.startBus()
	return r
}

func (r *rig) startBus() {
	r.t.Helper()
	file := r.File("*.conf", `<busconfig><listen>`+busAddress+`</listen><auth>EXTERNAL</auth><policy context="default">
		<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>`)
	r.bus = r.Spawn(r.Gateway, exec.Command("dbus-daemon", "--nofork", "--print-address", "--config-file", file))
	labtest.Await(r.t, "the bus to listen", func() bool { return strings.Contains(r.bus.Log(), busAddress) })
}

func (r *rig) dial() (conn *dbus.Conn) {
	r.t.Helper()
	labtest.Must(r.t, r.Gateway.Do(func() (err error) {
		conn, err = dbus.Connect(busAddress)
		return err
	}))
	r.t.Cleanup(func() { conn.Close() })
	return conn
}

func (r *rig) start(overrides ...string) {
	r.t.Helper()
	r.gateway = r.Start(append([]string{withModem}, overrides...)...)
}

// ip runs that program on the gateway.
func (r *rig) ip(command string) string {
	r.t.Helper()
	return r.Run(r.Gateway, "ip", strings.Fields(command)...)
}

// awaitFault waits for the one fault that is shown. It must say what to do, and
// hide all that follows from it.
func (r *rig) awaitFault(part health.Part, code string) (health.State, status.Report) {
	r.t.Helper()
	at := -1
	report := r.gateway.Await("the fault "+code, func(report status.Report) bool {
		at = slices.IndexFunc(report.Health, func(s health.State) bool { return s.Code == code && s.Level == health.Fault })
		return at >= 0
	})
	fault := report.Health[at]
	if report.InService || fault.Part != part || fault.Text == "" || fault.Remedy == "" {
		r.t.Errorf("in service: %t, with %+v; want no service, and a fault of %s with its text and remedy", report.InService, fault, part)
	}
	for _, s := range report.Health[at+1:] {
		if s.Level == health.Fault {
			r.t.Errorf("%+v is not hidden by %s", s, code)
		}
	}
	return fault, report
}

func (r *rig) awaitWarning(code string) status.Report {
	r.t.Helper()
	return r.gateway.Await("the warning "+code, func(report status.Report) bool {
		return slices.ContainsFunc(report.Health, func(s health.State) bool { return s.Code == code && s.Level == health.Warning })
	})
}

func (r *rig) awaitServiceAt(addr netip.Addr) status.Report {
	r.t.Helper()
	return r.gateway.Await("service at "+addr.String(), func(report status.Report) bool {
		return report.InService && report.Uplink.Address == addr.String()
	})
}

func (r *rig) awaitAccess(want string) {
	r.t.Helper()
	r.gateway.Await("the access "+want, func(report status.Report) bool { return report.Uplink.Access == want })
}

func hasModem(report status.Report) bool { return report.Modem != nil }

// monitor follows the gateway's addresses, routes and rules. The function that it
// returns gives every change so far.
func (r *rig) monitor() func() string {
	r.t.Helper()
	p := r.Spawn(r.Gateway, exec.Command("ip", "monitor", "address", "route", "rule"))
	marks := 0
	flush := func() string {
		first := marks + 1
		labtest.Await(r.t, "ip monitor", func() bool {
			for mark := first; mark <= marks; mark++ {
				if strings.Contains(p.Log(), fmt.Sprintf("192.0.2.%d ", mark)) {
					return true
				}
			}
			marks++
			r.ip(fmt.Sprintf("route add blackhole 192.0.2.%d", marks))
			return false
		})
		return p.Log()
	}
	flush()
	return flush
}
