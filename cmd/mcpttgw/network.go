package main

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"mcpttgw/internal/health"
	"mcpttgw/internal/netwatch"
	"mcpttgw/modem"
	"mcpttgw/nat"
)

// reapplyAfter follows a failure to apply the state of the network.
const reapplyAfter = 2 * time.Second

// followNetwork keeps the kernel and the SIP sockets in step with both sides.
func (d *daemon) followNetwork(ctx context.Context, group *errgroup.Group) {
	lans, uplinks := make(chan netwatch.Link), make(chan modem.State)
	group.Go(func() error { return netwatch.Watch(ctx, d.cfg.LAN.Interface, sender(ctx, lans)) })
	group.Go(func() error {
		return modem.Run(ctx, modem.Options{Config: d.cfg, Health: d.health, Changed: sender(ctx, uplinks)})
	})
	group.Go(func() error {
		var (
			lan    *netwatch.Link
			uplink *modem.State
			retry  <-chan time.Time
		)
		for started := false; ; {
			select {
			case <-ctx.Done():
				return nil
			case l := <-lans:
				lan = &l
			case u := <-uplinks:
				uplink = &u
			case <-retry:
			}
			if retry = nil; lan == nil || uplink == nil {
				continue
			}
			err := d.applyRules(ctx, *lan, *uplink)
			if !started && ctx.Err() == nil {
				// This machine cannot be a gateway, and waiting will not change that.
				if err := errors.Join(err, d.kernel.SweepFlows(nil)); err != nil {
					return err
				}
			}
			if started = true; errors.Join(err, d.bind(*lan, *uplink)) != nil {
				retry = time.After(reapplyAfter)
			}
		}
	})
}

func sender[T any](ctx context.Context, c chan<- T) func(T) {
	return func(value T) {
		select {
		case c <- value:
		case <-ctx.Done():
		}
	}
}

func (d *daemon) applyRules(ctx context.Context, lan netwatch.Link, uplink modem.State) error {
	err := d.kernel.Apply(ctx, nat.Plan{Config: d.cfg, LAN: lan, Uplink: uplink.Link})
	switch {
	case ctx.Err() != nil:
	case err != nil:
		d.health.Report(health.Kernel.Failed("rules_failed", "The kernel's rules cannot be set: "+err.Error()+".",
			"Check that iptables works, with the raw, nat and filter tables."))
	default:
		d.health.Report(health.Kernel.Working("The rules are in place."))
	}
	return err
}

func (d *daemon) bind(lan netwatch.Link, uplink modem.State) (err error) {
	d.loop.Do(func() {
		d.uplink = uplink
		err = errors.Join(d.relay.SetLAN(lan), d.core.SetUplink(uplink.Link, uplink.Access))
	})
	return err
}
