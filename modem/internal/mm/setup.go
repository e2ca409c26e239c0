package mm

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"strings"

	"mcpttgw/internal/config"
)

// reportEvery is how often the modem is to measure signal and position, in seconds.
const reportEvery uint32 = 5

// Configure sets what a modem keeps in its own flash. To change those settings
// detaches it from the network, so they are written only if they differ.
func (m *Modem) Configure(ctx context.Context, cfg config.Modem) error {
	return errors.Join(
		about("modem.technologies", m.setTechnologies(ctx, cfg.Technologies)),
		about("modem.attach_apn", m.setAttach(ctx, cfg)),
	)
}

func about(setting string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", setting, err)
	}
	return nil
}

// modes are two masks of MMModemMode.
type modes struct{ Allowed, Preferred uint32 }

var modeBits = map[string]uint32{"2g": 1 << 1, "3g": 1 << 2, "4g": 1 << 3, "5g": 1 << 4}

func (m *Modem) setTechnologies(ctx context.Context, names []string) error {
	if names == nil {
		return nil
	}
	p := m.interfaces[modemInterface]
	best, ok := chooseModes(structs[modes](p, "SupportedModes"), names)
	if !ok {
		return errors.New("the modem cannot be limited to " + strings.Join(names, ", "))
	}
	var current modes
	if v, told := p["CurrentModes"]; told && v.Store(&current) == nil && current.Allowed == best.Allowed {
		return nil
	}
	return m.call(ctx, modemInterface+".SetCurrentModes", best).Err
}

// chooseModes returns the widest combination that has only allowed technologies,
// and of those the one that prefers the newest.
func chooseModes(supported []modes, names []string) (best modes, ok bool) {
	const circuitSwitched = 1 << 0
	var allowed uint32
	for _, name := range names {
		allowed |= modeBits[name]
	}
	rank := func(c modes) int {
		return bits.OnesCount32(c.Allowed&allowed)<<16 | int(c.Allowed&allowed)<<8 | bits.Len32(c.Preferred)
	}
	for _, c := range supported {
		if c.Allowed&allowed != 0 && c.Allowed&^(allowed|circuitSwitched) == 0 && rank(c) > rank(best) {
			best, ok = c, true
		}
	}
	return best, ok
}

func (m *Modem) setAttach(ctx context.Context, cfg config.Modem) error {
	have, want := get[properties](m.interfaces[networkInterface], "InitialEpsBearerSettings"), request(cfg, cfg.Attach)
	// Under a running bearer only another name is worth a detach: some modems
	// never show the rest as it was set.
	if cfg.Attach.Name == "" || len(m.Bearers) > 0 && strings.EqualFold(get[string](have, "apn"), cfg.Attach.Name) {
		return nil
	}
	if password, shown := have["password"]; fits(have, want) && (!shown || password.Value() == any(cfg.Attach.Password.Reveal())) {
		return nil
	}
	return m.call(ctx, networkInterface+".SetInitialEpsBearerSettings", want).Err
}

// StartReports has an enabled modem report its signal, its cell and perhaps its
// position. Only a lack of the last is an error: not every modem has the others.
func (m *Modem) StartReports(ctx context.Context, gnss bool) error {
	if signal := m.interfaces[signalInterface]; signal != nil && get[uint32](signal, "Rate") == 0 {
		_ = m.call(ctx, signalInterface+".Setup", reportEvery) // the report then lacks the figures
	}
	location := m.interfaces[locationInterface]
	capable := get[uint32](location, "Capabilities")
	sources := get[uint32](location, "Enabled") | capable&sourceCell
	if capable != 0 {
		_ = m.call(ctx, locationInterface+".Setup", sources, true) // or the cell
	}
	switch {
	case !gnss:
		return nil
	case capable&sourceGNSS == 0:
		return about("modem.gnss", errors.New("the modem has no receiver that ModemManager can use"))
	}
	_ = m.call(ctx, locationInterface+".SetGpsRefreshRate", reportEvery) // the default is 30 s
	return about("modem.gnss", m.call(ctx, locationInterface+".Setup", sources|sourceGNSS, true).Err)
}
