package modem

import (
	"context"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/modem/internal/mm"
	"mcpttgw/modem/internal/pinguard"
	"mcpttgw/modem/internal/recovery"
)

// A task is a call to ModemManager, which may take minutes. It runs beside the
// driver, so that addresses and health stay true meanwhile.
type task struct {
	action recovery.Action // Wait for one that the policy did not ask for
	cancel context.CancelFunc
}

// taskTime outlasts ModemManager's own time-outs, of which a connect's is the longest.
const taskTime = 4 * time.Minute

// start runs work, and then note on the driver's goroutine, unless the modem has
// become another instance by then.
func (d *driver) start(ctx context.Context, action recovery.Action, work func(context.Context) error, note func(error)) {
	ctx, cancel := context.WithTimeout(ctx, taskTime)
	d.task = &task{action, cancel}
	instance := d.known.instance
	d.workers.Go(func() {
		defer cancel()
		err := work(ctx)
		d.outcomes <- func() {
			d.task, d.finished = nil, time.Now()
			if action != recovery.Wait {
				d.policy.Done(d.finished, action)
			}
			if err != nil && action != recovery.Wait {
				d.Log.Info("The modem did not do as asked.", "action", action, "error", err)
			}
			if d.known.instance == instance {
				note(err)
			}
			select {
			case d.reread <- struct{}{}:
			default:
			}
		}
	})
}

// setUp starts on the settings that the modem has yet to be given, if there are any.
func (d *driver) setUp(ctx context.Context) (started bool) {
	m, k := d.modem, &d.known
	switch {
	case m == nil:
	case !k.configured && (m.State == mm.Disabled || m.State >= mm.Enabled):
		d.start(ctx, recovery.Wait,
			func(ctx context.Context) error { return m.Configure(ctx, d.cfg) },
			func(err error) { k.configured, k.configErr = true, err })
	case !k.reporting && m.State >= mm.Enabled:
		d.start(ctx, recovery.Wait,
			func(ctx context.Context) error { return m.StartReports(ctx, d.cfg.GNSS) },
			func(err error) { k.reporting, k.reportingErr = true, err })
	}
	return d.task != nil
}

func (d *driver) perform(ctx context.Context, action recovery.Action) {
	m, k := d.modem, &d.known
	enabled := func(err error) {
		// Reports end with the radio, and some modems take settings only while it is on.
		k.enableErr, k.reporting, k.configured = err, false, k.configErr == nil
	}
	switch action {
	case recovery.Wait:
		return
	case recovery.Unlock:
		d.start(ctx, action, func(ctx context.Context) error { return d.unlock(ctx, m) }, func(err error) { k.unlockErr = err })
	case recovery.Enable:
		d.start(ctx, action, m.Enable, enabled)
	case recovery.Connect:
		var made string
		d.start(ctx, action, func(ctx context.Context) error {
			path, err := m.Connect(ctx, d.cfg)
			made = string(path)
			return err
		}, func(err error) { k.bearer, k.connectErr = made, err })
	case recovery.Disconnect:
		d.start(ctx, action, m.Disconnect, func(error) {})
	case recovery.Reregister:
		d.start(ctx, action, m.Reregister, enabled)
	case recovery.Reset:
		d.start(ctx, action, m.Reset, func(error) {})
	}
	d.Log.Info("Asking the modem.", "action", action, "state", m.State)
}

// unlock runs beside the driver, and touches nothing that changes.
func (d *driver) unlock(ctx context.Context, m *mm.Modem) error {
	return d.pin.Try(lockedSIM(m), func(pin config.Secret) error {
		refused, err := m.SendPIN(ctx, pin)
		if refused {
			return pinguard.ErrWrong
		}
		return err
	})
}

func lockedSIM(m *mm.Modem) pinguard.SIM {
	return pinguard.SIM{ICCID: m.ICCID, Left: m.PINAttempts, Reading: m.Instance}
}
