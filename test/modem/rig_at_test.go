package modem_test

import (
	"net"
	"os/exec"
	"syscall"

	"github.com/godbus/dbus/v5"

	"mcpttgw/internal/testbed/lab/atmodem"
	"mcpttgw/internal/testbed/lab/labtest"
)

const atPort = "abstract:modem"

// plugIn gives the gateway a modem, once change has prepared it.
func (r *rig) plugIn(change func(*atmodem.Modem)) *atmodem.Modem {
	r.t.Helper()
	m := atmodem.New()
	change(m)
	var listener net.Listener
	labtest.Must(r.t, r.Gateway.Do(func() (err error) {
		listener, err = net.Listen("unix", "@"+atPort)
		return err
	}))
	m.Serve(r.t, listener)
	return m
}

func asItComes(*atmodem.Modem) {}

// A modemManager is the real one.
type modemManager struct {
	*labtest.Process

	rig  *rig
	root dbus.BusObject
}

// startModemManager returns once it is on the bus. It looks for no devices.
func (r *rig) startModemManager() modemManager {
	r.t.Helper()
	mm := modemManager{rig: r, root: r.dial().Object(service, rootPath)}
	mm.Process = r.Spawn(r.Gateway, exec.Command("ModemManager", "--test-session", "--test-enable", "--debug", "--log-level=INFO",
		"--no-auto-scan", "--test-no-udev", "--test-no-qrtr", "--test-no-suspend-resume"))
	labtest.Await(r.t, "ModemManager to start", func() bool { return mm.root.Call("org.freedesktop.DBus.Peer.Ping", 0).Err == nil })
	return mm
}

// probe shows it the emulated modem.
func (mm modemManager) probe() modemManager {
	mm.rig.t.Helper()
	labtest.Must(mm.rig.t, mm.root.Call(service+".Test.SetProfile", 0, "emulated", "generic", []string{atPort}).Err)
	return mm
}

func (mm modemManager) kill() {
	mm.Signal(syscall.SIGKILL)
	mm.Wait()
}
