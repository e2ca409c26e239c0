package main

import (
	"context"
	"errors"
	"net/netip"
	"reflect"
	"strings"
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
	attached []netip.Prefix // the subnets of the machine's other interfaces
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
	group.Go(func() error { return netwatch.WatchRoutes(ctx, d.wake) })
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

// applyRules makes the kernel match the plan. Routing follows the machine's own routes
// too, so it is set even if the plan is the same.
func (n *network) applyRules(ctx context.Context, plan nat.Plan) (err error) {
	if plan.Config != n.applied.Config || !reflect.DeepEqual(plan, n.applied) {
		n.applied = nat.Plan{}
		if err = n.kernel.Apply(ctx, plan); err == nil {
			n.applied = plan
		}
	}
	routeErr := n.route(plan)
	if ctx.Err() == nil {
		n.health.Report(kernelHealth(err, routeErr))
	}
	if err == nil && routeErr != nil && !errors.Is(routeErr, nat.ErrNoPolicyRouting) {
		return errors.Join(nat.ErrIncomplete, routeErr)
	}
	return err
}

func (n *network) route(plan nat.Plan) error {
	attached, err := netwatch.OtherSubnets(plan.LAN, plan.Uplink)
	if err != nil {
		return err
	}
	n.attached = attached
	return n.kernel.Route(plan, attached)
}

// kernelHealth takes the outcomes of Apply and of Route.
func kernelHealth(applyErr, routeErr error) health.State {
	const (
		remedy       = "Check that the kernel has what docs/networking.md lists."
		policyRemedy = "Use a kernel with IP_MULTIPLE_TABLES and IPV6_MULTIPLE_TABLES, or give the uplink the best routes to the core."
	)
	oneLine := func(err error) string { return strings.ReplaceAll(err.Error(), "\n", "; ") }
	switch {
	case applyErr != nil && !errors.Is(applyErr, nat.ErrIncomplete):
		return health.Kernel.Failed("rules_failed", "The kernel's rules cannot be set: "+applyErr.Error()+".", remedy)
	case errors.Is(routeErr, nat.ErrOtherLink):
		return health.Kernel.Failed("no_policy_routing", "Voice cannot be sent by the uplink: "+oneLine(routeErr)+".", policyRemedy)
	case applyErr != nil:
		return health.Kernel.Impaired("incomplete", "In the kernel, "+applyErr.Error()+".", remedy)
	case errors.Is(routeErr, nat.ErrNoPolicyRouting):
		return health.Kernel.Impaired("no_policy_routing", "Voice depends on the machine's own routes: "+oneLine(routeErr)+".", policyRemedy)
	case routeErr != nil:
		return health.Kernel.Impaired("incomplete", "The uplink's routing is not all in place: "+oneLine(routeErr)+".", remedy)
	}
	return health.Kernel.Working("The rules are in place.")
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
	n.lanPlans <- lanservice.Plan{Config: plan.Config, LAN: plan.LAN, Uplink: plan.Uplink, Attached: n.attached, DNS: dns}
	return err
}

func nameServers(plan nat.Plan, uplink modem.State) []netip.Addr {
	if configured := plan.Config.Uplink.DNS; configured != nil {
		return configured
	}
	return uplink.DNS
}
