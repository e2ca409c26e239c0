package main

import (
	"context"
	"errors"
	"net/netip"
	"reflect"
	"time"

	"golang.org/x/sync/errgroup"

	"mcpttgw/internal/lanservice"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/modem"
	"mcpttgw/nat"
)

// reapplyAfter follows a failure to apply the state of the network.
const reapplyAfter = 2 * time.Second

// A network keeps the kernel and the SIP sockets in step with both sides and the
// configuration. An event only changes the daemon's state and wakes it, and it
// then applies the whole.
type network struct {
	*daemon

	lanPlans chan lanservice.Plan
	applied  nat.Plan
	adopted  bool
}

func (d *daemon) followNetwork(ctx context.Context, group *errgroup.Group) {
	n := &network{daemon: d, lanPlans: make(chan lanservice.Plan, 1)}
	cfg := d.cfg
	group.Go(func() error {
		return netwatch.Watch(ctx, cfg.LAN.Interface, func(lan netwatch.Link) {
			d.loop.Do(func() {
				if d.lan == nil {
					close(d.lanKnown)
				}
				d.lan = &lan
			})
			d.wake()
		})
	})
	group.Go(func() error {
		return modem.Run(ctx, modem.Options{
			Config: cfg, Log: d.log, Health: d.health, Kernel: d.kernel, CoreSilence: d.coreSilence,
			Changed: func(uplink modem.State) {
				d.loop.Do(func() {
					d.uplink = &uplink
					d.core.DropLostAddresses(uplink.Link) // or an emergency call would try one, and fail
					d.client.SetModem(uplink.Modem)
				})
				d.wake()
			},
		})
	})
	group.Go(func() error {
		return lanservice.Run(ctx, lanservice.Options{Log: d.log, Health: d.health, Plans: n.lanPlans})
	})
	group.Go(func() error { return n.run(ctx) })
}

// wake never blocks, so it may be called on the loop.
func (d *daemon) wake() {
	select {
	case d.changed <- struct{}{}:
	default:
	}
}

func (d *daemon) coreSilence() (silence time.Duration) {
	d.loop.Do(func() { silence = d.core.Silence() })
	return silence
}

func (n *network) run(ctx context.Context) error {
	for retry := (<-chan time.Time)(nil); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-n.pulse:
			continue
		case <-n.changed:
		case <-retry:
		}
		plan, uplink, known := n.plan()
		if retry = nil; !known {
			continue
		}
		err := n.applyRules(ctx, plan)
		switch {
		case ctx.Err() != nil: // the next round returns
		case err != nil && !n.adopted && !errors.Is(err, nat.ErrIncomplete):
			return err // this machine cannot be a gateway, and waiting will not change that
		case errors.Join(err, n.bind(plan, uplink)) != nil:
			retry = time.After(reapplyAfter)
		}
	}
}

func (n *network) plan() (plan nat.Plan, uplink modem.State, known bool) {
	n.loop.Do(func() {
		if known = n.lan != nil && n.uplink != nil; known {
			uplink = *n.uplink
			plan = nat.Plan{Config: n.cfg, LAN: *n.lan, Uplink: uplink.Link, Framed: n.core.Framed(), Proven: n.relay.Proven()}
		}
	})
	return plan, uplink, known
}

func (n *network) applyRules(ctx context.Context, plan nat.Plan) error {
	if plan.Config == n.applied.Config && reflect.DeepEqual(plan, n.applied) {
		return nil
	}
	n.applied = nat.Plan{}
	const remedy = "Check that the kernel has what docs/networking.md lists."
	err := n.kernel.Apply(ctx, plan)
	switch {
	case err == nil:
		n.applied = plan
		n.health.Report(health.Kernel.Working("The rules are in place."))
	case ctx.Err() != nil:
	case errors.Is(err, nat.ErrIncomplete):
		n.health.Report(health.Kernel.Impaired("incomplete", "In the kernel, "+err.Error()+".", remedy))
	default:
		n.health.Report(health.Kernel.Failed("rules_failed", "The kernel's rules cannot be set: "+err.Error()+".", remedy))
	}
	return err
}

func (n *network) bind(plan nat.Plan, uplink modem.State) (err error) {
	dns := nameServers(plan, uplink)
	n.signIn.Apply(plan.Config, plan.Uplink, dns)
	n.loop.Do(func() {
		if plan.Config.SetUp {
			n.core.SetLAN(plan.LAN)
			err = n.core.SetUplink(plan.Uplink.StillIn(n.uplink.Link), uplink.Access, dns) // one may have gone since the plan
		}
		err = errors.Join(err, n.relay.SetLAN(plan.LAN))
		if !n.adopted {
			n.adopted = true
			defer close(n.started)
			if err := n.relay.Adopt(); err != nil {
				n.log.Warn("Flows of the last run are left in the kernel.", "err", err)
			}
		}
	})
	select {
	case <-n.lanPlans: // an older one, not yet taken
	default:
	}
	n.lanPlans <- lanservice.Plan{Config: plan.Config, LAN: plan.LAN, DNS: dns}
	return err
}

func nameServers(plan nat.Plan, uplink modem.State) []netip.Addr {
	if configured := plan.Config.Uplink.DNS; configured != nil {
		return configured
	}
	return uplink.DNS
}
