// Package rauctest stands in for RAUC and systemd, on a bus of the lab's own. The
// names, types and texts are those of RAUC 1.13.
package rauctest

import (
	"crypto/sha256"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/godbus/dbus/v5"
	"github.com/godbus/dbus/v5/prop"

	"mcpttgw/internal/testbed/lab/labtest"
)

const (
	// busAddress is abstract, so each lab's gateway has a bus of its own by this name.
	busAddress = "unix:abstract=system-bus"

	service   = "de.pengutronix.rauc"
	installer = service + ".Installer"
)

// UseLabBus is for TestMain. It keeps the programs off the machine's own bus.
func UseLabBus() error { return os.Setenv("DBUS_SYSTEM_BUS_ADDRESS", busAddress) }

// StartBus gives the lab's gateway a system bus with nothing on it.
func StartBus(t testing.TB, l *labtest.Lab) *labtest.Process {
	t.Helper()
	file := l.File("*.conf", `<busconfig><listen>`+busAddress+`</listen><auth>EXTERNAL</auth><policy context="default">
		<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>`)
	bus := l.Spawn(l.Gateway, exec.Command("dbus-daemon", "--nofork", "--print-address", "--config-file", file))
	labtest.Await(t, "the bus to listen", func() bool { return strings.Contains(bus.Log(), busAddress) })
	return bus
}

type progress struct {
	Percent int32
	Text    string
	Depth   int32
}

type slotStatus struct {
	Name   string
	Status map[string]dbus.Variant
}

// A Service runs version 1.0 from slot A, and B is empty. An install lasts until the test ends it.
type Service struct {
	t     testing.TB
	conn  *dbus.Conn
	props *prop.Properties

	mu      sync.Mutex
	busy    bool
	updated bool
	bundle  [sha256.Size]byte
	units   []string
}

// Join puts the service on the bus that StartBus has started.
func Join(t testing.TB, l *labtest.Lab) *Service {
	t.Helper()
	s := &Service{t: t}
	err := l.Gateway.Do(func() (err error) {
		s.conn, err = dbus.Connect(busAddress)
		return err
	})
	labtest.Must(t, err)
	t.Cleanup(s.Die)
	s.props, err = prop.Export(s.conn, "/", prop.Map{installer: {
		"Operation": {Value: "idle", Emit: prop.EmitTrue},
		"LastError": {Value: "", Emit: prop.EmitTrue},
		"Progress":  {Value: progress{}, Emit: prop.EmitTrue},
	}})
	labtest.Must(t, err)
	labtest.Must(t, s.conn.ExportMethodTable(map[string]any{
		"InstallBundle": s.installBundle, "GetSlotStatus": s.getSlotStatus, "GetPrimary": s.getPrimary,
	}, "/", installer))
	labtest.Must(t, s.conn.ExportMethodTable(map[string]any{"StartUnit": s.startUnit}, "/org/freedesktop/systemd1", "org.freedesktop.systemd1.Manager"))
	for _, name := range []string{service, "org.freedesktop.systemd1"} {
		_, err = s.conn.RequestName(name, 0)
		labtest.Must(t, err)
	}
	return s
}

func (s *Service) installBundle(path string, _ map[string]dbus.Variant) *dbus.Error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.busy {
		s.t.Error("RAUC is given a bundle while it installs another")
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return dbus.MakeFailedError(err)
	}
	s.busy, s.bundle = true, sha256.Sum256(content)
	s.props.SetMust(installer, "Operation", "installing")
	return nil
}

func (s *Service) getSlotStatus() (all []slotStatus, _ *dbus.Error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.busy {
		return nil, dbus.NewError("org.gtk.GDBus.UnmappedGError.Quark._g_2dio_2derror_2dquark.Code30", []any{"already processing a different method"})
	}
	other := map[string]string{"bootname": "B", "state": "inactive", "boot-status": "bad"}
	if s.updated {
		other["boot-status"], other["bundle.version"] = "good", "2.0"
	}
	return []slotStatus{
		statusOf("rootfs.1", other),
		statusOf("bootloader.0", map[string]string{"state": "inactive"}),
		statusOf("rootfs.0", map[string]string{"bootname": "A", "state": "booted", "boot-status": "good", "bundle.version": "1.0"}),
	}, nil
}

func statusOf(name string, texts map[string]string) slotStatus {
	status := map[string]dbus.Variant{"installed.count": dbus.MakeVariant(uint32(1))}
	for key, text := range texts {
		status[key] = dbus.MakeVariant(text)
	}
	return slotStatus{name, status}
}

func (s *Service) getPrimary() (string, *dbus.Error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.updated {
		return "rootfs.1", nil
	}
	return "rootfs.0", nil
}

func (s *Service) startUnit(name, mode string) (dbus.ObjectPath, *dbus.Error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.units = append(s.units, name+" "+mode)
	return "/org/freedesktop/systemd1/job/1", nil
}

// Started lists the units that systemd was asked to start, each with its mode.
func (s *Service) Started() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.units)
}

// AwaitBundle returns once an install has begun, which must be of this content.
func (s *Service) AwaitBundle(content string) {
	s.t.Helper()
	var got [sha256.Size]byte
	labtest.Await(s.t, "RAUC to be given a bundle", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		got = s.bundle
		return s.busy
	})
	if got != sha256.Sum256([]byte(content)) {
		s.t.Error("RAUC is given other bytes than were sent")
	}
}

// Step tells of progress.
func (s *Service) Step(percent int32, text string) {
	s.props.SetMust(installer, "Progress", progress{percent, text, 1})
}

// Complete ends the install, with a failure unless reason is empty.
func (s *Service) Complete(reason string) {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	var result int32
	if reason != "" {
		result = 1
	}
	s.busy, s.updated = false, reason == ""
	s.props.SetMust(installer, "LastError", reason)
	s.props.SetMust(installer, "Operation", "idle")
	labtest.Must(s.t, s.conn.Emit("/", installer+".Completed", result))
}

// Die leaves the bus without a word.
func (s *Service) Die() { _ = s.conn.Close() }

// Others counts the connections to the bus, but for the service's own.
func (s *Service) Others() int {
	s.t.Helper()
	var names []string
	labtest.Must(s.t, s.conn.BusObject().Call("org.freedesktop.DBus.ListNames", 0).Store(&names))
	return len(slices.DeleteFunc(names, func(name string) bool { return name[0] != ':' })) - 1
}
