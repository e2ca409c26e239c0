package mm

import (
	"context"
	"errors"
	"strings"

	"github.com/godbus/dbus/v5"

	"mcpttgw/internal/config"
)

func (m *Modem) call(ctx context.Context, method string, args ...any) *dbus.Call {
	return m.peer.call(ctx, m.path, method, args...)
}

// SendPIN uses up one of the SIM's attempts, unless the PIN is right. It tells the
// SIM's own refusal from a failure to ask it.
func (m *Modem) SendPIN(ctx context.Context, pin config.Secret) (refused bool, err error) {
	err = m.peer.call(ctx, m.sim, simInterface+".SendPin", pin.Reveal()).Err
	return named(err, service+".Error.MobileEquipment.IncorrectPassword"), err
}

// HasSIM reports whether there is a card to send a PIN to.
func (m *Modem) HasSIM() bool { return m.sim != "" && m.sim != "/" }

// Enable turns the radio on. The modem then registers by itself.
func (m *Modem) Enable(ctx context.Context) error {
	return m.call(ctx, modemInterface+".Enable", true).Err
}

// Reregister turns the radio off and on. ModemManager's Register would do nothing
// for a modem that believes itself registered.
func (m *Modem) Reregister(ctx context.Context) error {
	if err := m.call(ctx, modemInterface+".Enable", false).Err; err != nil {
		return err
	}
	const lowPower uint32 = 2
	return errors.Join(m.call(ctx, modemInterface+".SetPowerState", lowPower).Err, m.Enable(ctx))
}

// Reset restarts the modem, which leaves the bus and returns as another Instance.
func (m *Modem) Reset(ctx context.Context) error {
	return m.call(ctx, modemInterface+".Reset").Err
}

// Connect makes a bearer, and returns its path.
func (m *Modem) Connect(ctx context.Context, cfg config.Modem) (path dbus.ObjectPath, err error) {
	err = m.call(ctx, simpleInterface+".Connect", dataRequest(cfg)).Store(&path)
	return path, err
}

// Disconnect ends every bearer of the modem.
func (m *Modem) Disconnect(ctx context.Context) error {
	return m.call(ctx, simpleInterface+".Disconnect", dbus.ObjectPath("/")).Err
}

// Fits reports whether b is what Connect would make.
func (b Bearer) Fits(cfg config.Modem) bool { return fits(b.request, dataRequest(cfg)) }

// fits leaves the password out, which not every release shows. One that has
// made a bearer is right in any case.
func fits(have, want properties) bool {
	for _, name := range []string{"ip-type", "allow-roaming"} {
		if v, told := have[name]; told && want[name].Value() != nil && v.Value() != want[name].Value() {
			return false
		}
	}
	return strings.EqualFold(get[string](have, "apn"), get[string](want, "apn")) && get[string](have, "user") == get[string](want, "user")
}

func dataRequest(cfg config.Modem) properties {
	p := request(cfg, cfg.Data)
	p["allow-roaming"] = dbus.MakeVariant(cfg.Roaming)
	return p
}

// MMBearerIpFamily and MMBearerAllowedAuth.
var (
	ipTypes = map[string]uint32{"ipv4": 1 << 0, "ipv6": 1 << 1, "ipv4v6": 1 << 2}
	auths   = map[string]uint32{"none": 1 << 0, "pap": 1 << 1, "chap": 1 << 2}
)

// request always has an APN: the empty one asks for the subscription's default.
func request(cfg config.Modem, a config.AccessPoint) properties {
	p := properties{"apn": dbus.MakeVariant(a.Name), "ip-type": dbus.MakeVariant(ipTypes[cfg.IPType])}
	if a.Username != "" {
		p["user"], p["password"] = dbus.MakeVariant(a.Username), dbus.MakeVariant(a.Password.Reveal())
		if auth, chosen := auths[cfg.Auth]; chosen {
			p["allowed-auth"] = dbus.MakeVariant(auth)
		}
	}
	return p
}
