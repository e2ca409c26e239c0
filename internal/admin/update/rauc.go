// Package update has RAUC install signed bundles. RAUC checks them and writes the
// other slot; nothing here needs root. The system bus is open only for a request.
package update

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	service    = "de.pengutronix.rauc"
	installer  = service + ".Installer"
	properties = "org.freedesktop.DBus.Properties"

	// patience is for one answer. RAUC may have to be started first, or wait for a busy card.
	patience = time.Minute
)

var (
	// ErrUnavailable is the error of a machine without RAUC.
	ErrUnavailable = errors.New("this system is not updated this way")

	errBusy = errors.New("an update is already under way. Wait until it has ended")
)

// A Slot holds one of the two systems.
type Slot struct {
	Name    string `json:"name"`
	Version string `json:"version"` // empty unless RAUC has written the slot
	Booted  bool   `json:"booted"`
	Next    bool   `json:"next"`
	Good    bool   `json:"good"`
}

// Progress is how far an update has come.
type Progress struct {
	Percent int    `json:"percent"`
	Text    string `json:"text"`
}

// A rauc is a connection to one run of the service. It uses that run's unique
// name, so that it never takes a successor for the one that had the bundle.
type rauc struct {
	conn  *dbus.Conn
	owner string
	busy  bool // when it was dialled
}

// dial starts the service if need be. The connection ends with ctx.
func dial(ctx context.Context) (*rauc, error) {
	conn, err := dbus.ConnectSystemBus(dbus.WithContext(ctx), dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	if err != nil {
		return nil, fmt.Errorf("%w: the system D-Bus cannot be reached (%w)", ErrUnavailable, err)
	}
	r := &rauc{conn: conn, owner: service}
	operation, err := property[string](r, "Operation")
	if err == nil {
		r.busy = operation != "idle"
		err = call(conn.BusObject(), "org.freedesktop.DBus.GetNameOwner", service).Store(&r.owner)
	}
	if err == nil {
		return r, nil
	}
	r.close()
	if refusal, ok := errors.AsType[dbus.Error](err); ok && refusal.Name == "org.freedesktop.DBus.Error.ServiceUnknown" {
		return nil, fmt.Errorf("%w: it has no RAUC service", ErrUnavailable)
	}
	return nil, fmt.Errorf("RAUC does not answer: %w. See journalctl -u rauc", err)
}

func (r *rauc) close() { _ = r.conn.Close() }

func call(object dbus.BusObject, method string, args ...any) *dbus.Call {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return object.CallWithContext(ctx, method, 0, args...)
}

func (r *rauc) call(method string, args ...any) *dbus.Call {
	return call(r.conn.Object(r.owner, "/"), method, args...)
}

func property[T any](r *rauc, name string) (value T, err error) {
	var variant dbus.Variant
	if err = r.call(properties+".Get", installer, name).Store(&variant); err == nil {
		err = variant.Store(&value)
	}
	return value, err
}

// progressOf reads the property Progress: percent, message and depth.
func progressOf(variant dbus.Variant) (Progress, bool) {
	var step struct {
		Percent int32
		Text    string
		Depth   int32
	}
	err := variant.Store(&step)
	return Progress{int(step.Percent), step.Text}, err == nil
}

func (r *rauc) progress() (p Progress) {
	var variant dbus.Variant
	if r.call(properties+".Get", installer, "Progress").Store(&variant) == nil {
		p, _ = progressOf(variant)
	}
	return p
}

// slots lists those that can be booted. RAUC refuses this while it installs.
func (r *rauc) slots() ([]Slot, error) {
	var all []struct {
		Name   string
		Status map[string]dbus.Variant
	}
	if err := r.call(installer + ".GetSlotStatus").Store(&all); err != nil {
		return nil, fmt.Errorf("asking RAUC for the slots: %w", err)
	}
	var primary string
	_ = r.call(installer + ".GetPrimary").Store(&primary) // fails if no slot is good, and then none is next
	slots := []Slot{}
	for _, s := range all {
		text := func(key string) string {
			value, _ := s.Status[key].Value().(string)
			return value
		}
		if name := text("bootname"); name != "" {
			slots = append(slots, Slot{
				Name: name, Version: text("bundle.version"),
				Booted: text("state") == "booted", Next: s.Name == primary, Good: text("boot-status") == "good",
			})
		}
	}
	slices.SortFunc(slots, func(a, b Slot) int { return cmp.Compare(a.Name, b.Name) })
	return slots, nil
}

// dialIdle is dial for what must not meet an install. Even a second InstallBundle
// does harm: RAUC refuses it, and from then on calls itself idle.
func dialIdle(ctx context.Context) (*rauc, error) {
	r, err := dial(ctx)
	if err == nil && r.busy {
		r.close()
		return nil, errBusy
	}
	return r, err
}

// Slots returns the slots, by name.
func Slots(ctx context.Context) ([]Slot, error) {
	r, err := dialIdle(ctx)
	if err != nil {
		return nil, err
	}
	defer r.close()
	return r.slots()
}

// reboot has systemd stop every unit and restart the machine.
func (r *rauc) reboot() error {
	systemd := r.conn.Object("org.freedesktop.systemd1", "/org/freedesktop/systemd1")
	if err := call(systemd, "org.freedesktop.systemd1.Manager.StartUnit", "reboot.target", "replace-irreversibly").Err; err != nil {
		return fmt.Errorf("asking systemd to reboot: %w", err)
	}
	return nil
}

// remedies are looked up by the words of RAUC's error, since it gives no codes. The
// first that matches is used.
var remedies = []struct{ words, remedy string }{
	{"no keyring", noKeyring},
	{"failed to load ca", noKeyring},
	{"certificate is not yet valid", wrongClock},
	{"certificate has expired", wrongClock},
	{"signature verification failed", "The bundle is damaged, or is not signed with a key that this gateway trusts. Get one from whoever built its image."},
	{"compatible mismatch", "The bundle is for another board. Get the one for this board."},
	{"version mismatch", "The bundle is older than this system allows. Get a newer one."},
	{"invalid bundle format", "The file is not a bundle, or is cut short. Get the .raucb file again."},
}

const (
	noKeyring  = "This image has no keyring, so it trusts no bundle. Write an image that was built with your certificate to the card."
	wrongClock = "Check the gateway's clock. If it is right, have the bundle signed with a certificate that is valid now."
)

// explain adds what to do to RAUC's reason.
func explain(reason string) error {
	remedy := "See journalctl -u rauc."
	for _, m := range remedies {
		if strings.Contains(strings.ToLower(reason), m.words) {
			remedy = m.remedy
			break
		}
	}
	return fmt.Errorf("the update failed: %s.\n%s", cmp.Or(strings.TrimRight(reason, ". \n"), "RAUC gives no reason"), remedy)
}
