package modem

import (
	"context"
	"reflect"
	"sync"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/modem/internal/mm"
	"mcpttgw/modem/internal/pinguard"
	"mcpttgw/modem/internal/recovery"
)

// firstLook is how long the first State waits for ModemManager. To say "down"
// before looking would end the calls that a restart is meant to keep.
const firstLook = 2 * time.Second

// A driver runs a modem through ModemManager. One goroutine owns it: whatever
// wakes that goroutine, it works the whole state out again from the last reading.
type driver struct {
	Options

	cfg    config.Modem
	policy recovery.Policy
	pin    pinguard.Guard
	finder finder
	port   *port

	unseen error     // why there is no modem
	modem  *mm.Modem // as last read
	known  knowledge

	task     *task     // the one thing being done to the modem
	finished time.Time // of the last task; an older reading does not show what it did
	readAt   time.Time
	reread   chan struct{}
	outcomes chan func()

	published *State
	workers   sync.WaitGroup
}

// knowledge is what has been learnt of one instance of a modem by acting on it.
type knowledge struct {
	instance string
	bearer   string // that Connect made
	ppp      bool

	configured, reporting   bool  // it has been tried
	configErr, reportingErr error // and this came of it
	enableErr, connectErr   error
	unlockErr               error
}

func runModem(ctx context.Context, opt Options) error {
	cfg := opt.Config.Modem
	d := &driver{
		Options: opt, cfg: cfg,
		policy: recovery.Policy{Retry: cfg.Retry, RetryMax: cfg.RetryMax, Silence: cfg.Silence, Stuck: cfg.StuckAfter},
		pin:    pinguard.New(opt.Config.StateDir, cfg.PIN),
		finder: finder{device: cfg.Device, port: opt.Config.Uplink.Interface},
		unseen: errUnread, reread: make(chan struct{}, 1), outcomes: make(chan func(), 1),
	}
	defer d.workers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	d.port = newPort(opt, &d.workers)

	readings := make(chan mm.Reading)
	d.workers.Go(func() { mm.Watch(ctx, d.reread, func(r mm.Reading) { send(ctx, readings, r) }) })
	select {
	case r := <-readings:
		d.take(r)
	case <-time.After(firstLook):
	case <-ctx.Done():
	}

	// The policy's waits and the core's silence pass without an event.
	tick := time.NewTicker(min(cfg.Retry, time.Second))
	defer tick.Stop()
	for ctx.Err() == nil {
		if err := d.step(ctx); err != nil {
			return err
		}
		select {
		case r := <-readings:
			d.take(r)
		case note := <-d.outcomes:
			note()
		case note := <-d.port.events:
			note()
		case <-tick.C:
		case <-ctx.Done():
		}
	}
	return nil
}

func send[T any](ctx context.Context, c chan<- T, value T) {
	select {
	case c <- value:
	case <-ctx.Done():
	}
}

func (d *driver) take(r mm.Reading) {
	d.readAt, d.modem, d.unseen = r.Begun, nil, r.Err
	if r.Err == nil {
		d.modem, d.unseen = d.finder.find(r.Modems)
	}
	if d.modem != nil && d.modem.Instance != d.known.instance {
		d.known = knowledge{instance: d.modem.Instance}
		if d.task != nil {
			d.task.cancel()
		}
	}
	d.port.recheck()
}

func (d *driver) step(ctx context.Context) error {
	// ModemManager may be restarting, while the modem carries a call without it.
	// So only a modem that can be seen to have no bearer loses its addresses.
	if m := d.modem; m != nil && m.State != mm.Initializing && m.State != mm.Unknown {
		d.port.use(m, d.usableBearer())
	} else {
		d.port.keepSession()
	}
	if err := d.port.sync(ctx); err != nil {
		return err
	}
	// The state goes out first, so that whoever sees a fault also sees the modem that has it.
	state := State{Link: d.port.link(), DNS: d.port.dns(), Access: d.Config.Uplink.AccessType}
	if d.modem != nil {
		state.Access, state.Modem = access(d.modem, state.Access), report(d.modem)
	}
	if !reflect.DeepEqual(d.published, &state) {
		d.published = &state
		d.Changed(state)
	}
	found := d.diagnose()
	for _, part := range found.health {
		d.Health.Report(part)
	}
	if d.task == nil && d.readAt.After(d.finished) && !d.setUp(ctx) {
		d.perform(ctx, d.policy.Next(time.Now(), found.condition, d.silence()))
	}
	return nil
}

// usableBearer returns the connected bearer that the configuration asks for, if
// any. It may be from before a restart.
func (d *driver) usableBearer() *mm.Bearer {
	for _, b := range d.modem.Bearers {
		switch {
		case string(b.Path) != d.known.bearer && !b.Fits(d.cfg):
		case b.IPv4.Method == mm.PPP || b.IPv6.Method == mm.PPP:
			d.known.ppp = true
		case !d.roamingForbidden():
			return &b
		}
	}
	return nil
}

func (d *driver) roamingForbidden() bool {
	return d.modem.Registration == mm.Roaming && !d.cfg.Roaming
}

// silence is for how long nothing has come back over the bearer.
func (d *driver) silence() time.Duration {
	if len(d.port.link().Prefixes) == 0 {
		return time.Since(d.port.began)
	}
	return d.CoreSilence()
}
