package modem

import (
	"cmp"
	"errors"
	"slices"

	"mcpttgw/modem/internal/mm"
)

var (
	errUnread  = errors.New("it does not answer")
	errNoModem = errors.New("there is no modem")
	errSeveral = errors.New("there are several modems")
)

// A finder knows the gateway's modem by its identity, since a reset changes its
// D-Bus path and may change its ports.
type finder struct {
	device string // modem.device
	port   string // uplink.interface

	own    string   // the identity of the modem in use
	others []string // those that were seen beside it
}

func (f *finder) find(modems []mm.Modem) (*mm.Modem, error) {
	candidates := only(modems, func(m mm.Modem) bool {
		if f.device != "" {
			return f.device == m.IMEI || f.device == m.Device
		}
		// A modem that has replaced ours is accepted. One that was seen beside ours is
		// not, since ours may only be restarting.
		return !slices.Contains(f.others, identity(m))
	})
	if len(candidates) > 1 {
		if candidates = only(candidates, f.recognises); len(candidates) != 1 {
			return nil, errSeveral
		}
	}
	if len(candidates) == 0 {
		return nil, errNoModem
	}
	f.own = identity(candidates[0])
	for _, m := range modems {
		if id := identity(m); id != f.own && !slices.Contains(f.others, id) {
			f.others = append(f.others, id)
		}
	}
	return &candidates[0], nil
}

func (f *finder) recognises(m mm.Modem) bool {
	if f.own != "" {
		return identity(m) == f.own
	}
	return slices.Contains(m.Interfaces, f.port)
}

// identity falls back on the device path, for a modem that failed before it told its IMEI.
func identity(m mm.Modem) string { return cmp.Or(m.IMEI, m.Device) }

func only(modems []mm.Modem, keep func(mm.Modem) bool) []mm.Modem {
	return slices.DeleteFunc(slices.Clone(modems), func(m mm.Modem) bool { return !keep(m) })
}
