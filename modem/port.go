package modem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"time"

	"mcpttgw/internal/sys/bearer"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/sys/store"
	"mcpttgw/modem/internal/lease"
	"mcpttgw/modem/internal/mm"
)

// A port is the modem's network interface. It keeps the kernel in step with the
// bearer and its leases, and belongs to the driver's goroutine.
type port struct {
	opt     Options
	workers *sync.WaitGroup
	events  chan func() // to be run by the driver
	file    store.File[session]

	want, saved session
	began       time.Time // of the session
	idle        string    // the interface to name while there is no session

	applied bearer.Settings
	stale   bool  // the kernel may differ from applied
	err     error // of the last attempt to apply
	fatal   error
	read    netwatch.Link

	watched     string
	stopWatch   context.CancelFunc
	leasedIndex int
	stopLeases  context.CancelFunc
}

// A session is one bearer, with its leases so far. It is kept under run_dir, so
// that the next daemon need not wait for them, nor for ModemManager.
type session struct {
	ID       string          `json:"id"` // empty for none
	Settings bearer.Settings `json:"settings"`
	DHCP     bool            `json:"dhcp"`
	SLAAC    bool            `json:"slaac"`
}

func newPort(opt Options, workers *sync.WaitGroup) *port {
	p := &port{
		opt: opt, workers: workers, events: make(chan func()),
		file:  store.File[session]{Path: filepath.Join(opt.Config.RunDir, "bearer.json"), Version: 1, Volatile: true},
		began: time.Now(), idle: opt.Config.Uplink.Interface, stale: true,
		stopWatch: func() {}, stopLeases: func() {},
	}
	if saved, err := p.file.Load(); err == nil && saved.ID != "" {
		p.want, p.saved, p.applied = saved, saved, saved.Settings
		p.want.Settings.LAN = opt.Config.LAN.Interface
	}
	return p
}

// recheck has the next sync put back whatever another program has changed.
func (p *port) recheck() { p.stale = true }

// use takes the modem's bearer, or nil.
func (p *port) use(m *mm.Modem, b *mm.Bearer) {
	if len(m.Interfaces) > 0 && !slices.Contains(m.Interfaces, p.idle) {
		p.idle = m.Interfaces[0] // the firewall can be ready before the bearer is
	}
	var next session
	if b != nil {
		next = session{
			ID: m.Instance + string(b.Path), DHCP: b.IPv4.Method == mm.DHCP, SLAAC: b.IPv6.Method == mm.DHCP,
			Settings: bearer.Settings{
				Interface: b.Interface, LAN: p.opt.Config.LAN.Interface,
				IPv4: b.IPv4.IP, IPv6: b.IPv6.IP, LinkLocal: b.IPv6.LinkLocal,
			},
		}
	}
	p.change(next)
}

// keepSession keeps the session of a modem that cannot be seen, for as long as its
// addresses last. If the interface comes back without them, the modem has restarted.
func (p *port) keepSession() {
	if p.want.ID == "" || !p.stale {
		return
	}
	if link, err := netwatch.Read(p.want.Settings.Interface); err == nil && len(link.Prefixes) == 0 {
		p.change(session{})
	}
}

func (p *port) change(next session) {
	if last := p.want; next.ID != last.ID || next.DHCP != last.DHCP || next.SLAAC != last.SLAAC {
		p.stopLeases()
		p.began, p.leasedIndex = time.Now(), 0
	} else {
		if next.DHCP {
			next.Settings.IPv4 = leased(last.Settings.IPv4, next.Settings.IPv4)
		}
		if next.SLAAC {
			next.Settings.IPv6 = leased(last.Settings.IPv6, next.Settings.IPv6)
		}
	}
	p.want = next
}

// leased fills the gaps in a lease with what the modem tells.
func leased(ip, told bearer.IP) bearer.IP {
	if ip.MTU = cmp.Or(ip.MTU, told.MTU); ip.DNS == nil {
		ip.DNS = told.DNS
	}
	return ip
}

// sync applies the session. It fails only if the kernel cannot even be read.
func (p *port) sync(ctx context.Context) (err error) {
	if p.stale || !reflect.DeepEqual(p.want.Settings, p.applied) {
		p.stale, p.err = false, p.apply()
		p.read = netwatch.Link{}
	}
	name := p.name()
	if name != p.watched {
		p.watch(ctx, name)
	}
	if name != p.read.Name {
		if p.read = (netwatch.Link{}); name != "" {
			p.read, err = netwatch.Read(name)
		}
	}
	if p.want.ID != "" && p.err == nil && p.read.Index != p.leasedIndex {
		p.lease(ctx)
	}
	return errors.Join(err, p.fatal)
}

func (p *port) name() string {
	if name := cmp.Or(p.want.Settings.Interface, p.idle); name != p.opt.Config.LAN.Interface {
		return name
	}
	return ""
}

func (p *port) apply() error {
	want, last := p.want.Settings, p.applied.Interface
	if last != "" && last != want.Interface {
		if err := p.opt.Kernel.SetBearer(bearer.Settings{Interface: last}); err != nil {
			return err
		}
		p.applied, p.idle = bearer.Settings{}, cmp.Or(p.idle, last)
	}
	if want.Interface == p.opt.Config.LAN.Interface {
		return fmt.Errorf("%s is also lan.interface", want.Interface)
	}
	if !reflect.DeepEqual(p.want, p.saved) {
		p.saved = p.want
		if err := p.file.Save(p.want); err != nil {
			p.opt.Log.Warn("A restart may interrupt the bearer.", "error", err)
		}
	}
	if p.applied = want; p.want.ID == "" {
		return nil
	}
	return p.opt.Kernel.SetBearer(want)
}

func (p *port) watch(ctx context.Context, name string) {
	p.stopWatch()
	if p.watched = name; name == "" {
		return
	}
	ctx, p.stopWatch = context.WithCancel(ctx)
	p.workers.Go(func() {
		if err := netwatch.Watch(ctx, name, func(netwatch.Link) { send(ctx, p.events, p.recheck) }); err != nil {
			send(ctx, p.events, func() { p.fatal = err })
		}
	})
}

// lease starts the session's leases afresh.
func (p *port) lease(ctx context.Context) {
	p.stopLeases()
	ctx, p.stopLeases = context.WithCancel(ctx)
	p.leasedIndex = p.read.Index
	keep := func(source lease.Source, ip *bearer.IP) {
		held := *ip
		p.workers.Go(func() {
			lease.Keep(ctx, p.opt.Log, source, held, func(got bearer.IP) {
				send(ctx, p.events, func() {
					if ctx.Err() == nil { // or it is of an earlier session
						*ip = got
					}
				})
			})
		})
	}
	s := &p.want.Settings
	if p.want.DHCP {
		keep(lease.DHCP(s.Interface), &s.IPv4)
	}
	if p.want.SLAAC {
		keep(lease.SLAAC(s.Interface, s.LinkLocal), &s.IPv6)
	}
}

// link returns the interface as it really is. Without a bearer, any address that
// someone has left on it leads nowhere.
func (p *port) link() netwatch.Link {
	link := p.read
	if p.want.ID == "" {
		link.Prefixes = nil
	}
	return link
}

func (p *port) dns() []netip.Addr {
	var servers []netip.Addr
	for _, ip := range []bearer.IP{p.want.Settings.IPv4, p.want.Settings.IPv6} {
		if p.read.Has(ip.Address.Addr()) {
			servers = append(servers, ip.DNS...)
		}
	}
	return servers
}
