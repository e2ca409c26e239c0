package modem

import (
	"context"
	"slices"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/modem/internal/mm"
	"mcpttgw/modem/internal/pinguard"
)

// Inspect looks at the uplink once, for when no daemon does. It changes nothing,
// and so enters no PIN. The states end with the first that does not work.
func Inspect(ctx context.Context, cfg *config.Config) (State, []health.State) {
	up := State{Link: netwatch.Link{Name: cfg.Uplink.Interface}, Access: cfg.Uplink.AccessType}
	var states []health.State
	if cfg.Uplink.Driver == config.DriverModemManager {
		var b *mm.Bearer
		if b, states = inspectModem(ctx, cfg); b == nil {
			return up, states
		}
		up.Link.Name, up.DNS = b.Interface, slices.Concat(b.IPv4.DNS, b.IPv6.DNS)
	}
	link, err := netwatch.Read(up.Link.Name)
	if err == nil {
		up.Link = link
	}
	return up, append(states, linkHealth(up.Link))
}

func inspectModem(ctx context.Context, cfg *config.Config) (*mm.Bearer, []health.State) {
	d := &driver{
		cfg: cfg.Modem, pin: pinguard.New(cfg.StateDir, cfg.Modem.PIN), port: &port{}, unseen: errUnread,
		finder: finder{device: cfg.Modem.Device, port: cfg.Uplink.Interface},
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	mm.Watch(ctx, nil, func(r mm.Reading) {
		if d.unseen = r.Err; r.Err == nil {
			d.modem, d.unseen = d.finder.find(r.Modems)
		}
		cancel()
	})
	if d.modem == nil {
		return nil, d.diagnoseUnseen().health[:1]
	}
	var states []health.State
	for _, check := range []check{d.checkModem, d.checkSIM, d.checkNetwork} {
		state, _ := check()
		if states = append(states, state); state.Level != health.OK {
			return nil, states
		}
	}
	b := d.usableBearer()
	if b == nil {
		states = append(states, health.Uplink.Pending("The modem has no bearer."))
	}
	return b, states
}
