package mm

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	service  = "org.freedesktop.ModemManager1"
	rootPath = "/org/freedesktop/ModemManager1"

	modemInterface    = service + ".Modem"
	networkInterface  = modemInterface + ".Modem3gpp"
	locationInterface = modemInterface + ".Location"
	signalInterface   = modemInterface + ".Signal"
	simpleInterface   = modemInterface + ".Simple"
	simInterface      = service + ".Sim"
	bearerInterface   = service + ".Bearer"
)

const (
	// pollEvery bounds the harm of a change that comes with no signal.
	pollEvery   = 5 * time.Second
	redialAfter = time.Second
	// readTime is ample: ModemManager answers a read from memory.
	readTime = 5 * time.Second
	// channelTime is short, since the modem itself is asked, and a new cell waits for the answer.
	channelTime = 500 * time.Millisecond
)

// A Reading is all that ModemManager has at one time.
type Reading struct {
	Begun  time.Time
	Modems []Modem
	Err    error // why ModemManager could not be read
}

// Watch calls read with a Reading at once, after each of ModemManager's signals,
// after each receive from again, and every few seconds, until ctx ends. It
// outlasts ModemManager and the system bus.
func Watch(ctx context.Context, again <-chan struct{}, read func(Reading)) {
	for {
		err := follow(ctx, again, read)
		if ctx.Err() != nil {
			return
		}
		read(Reading{Begun: time.Now(), Err: fmt.Errorf("the system bus cannot be reached: %w", err)})
		select {
		case <-ctx.Done():
			return
		case <-time.After(redialAfter):
		}
	}
}

// follow is Watch for one connection to the bus.
func follow(ctx context.Context, again <-chan struct{}, read func(Reading)) error {
	conn, err := dbus.ConnectSystemBus(dbus.WithContext(ctx))
	if err != nil {
		return err
	}
	defer conn.Close()
	signals := make(chan *dbus.Signal, 64)
	conn.Signal(signals)
	r := reader{conn: conn}
	err = errors.Join(
		conn.AddMatchSignalContext(ctx, dbus.WithMatchSender(service)),
		conn.AddMatchSignalContext(ctx, dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, service)),
		conn.BusObject().CallWithContext(ctx, "org.freedesktop.DBus.GetId", 0).Store(&r.busID),
	)
	if err != nil {
		return err
	}
	for conn.Connected() {
		for len(signals) > 0 {
			<-signals
		}
		reading := Reading{Begun: time.Now()}
		reading.Modems, reading.Err = r.modems(ctx)
		read(reading)
		select {
		case <-conn.Context().Done():
		case <-signals:
		case <-again:
		case <-time.After(pollEvery):
		}
	}
	return dbus.ErrClosed
}

// A peer is one run of ModemManager. It is called by its unique name, since the
// next run gives the same paths to other objects.
type peer struct {
	conn *dbus.Conn
	name string
}

func (p peer) call(ctx context.Context, path dbus.ObjectPath, method string, args ...any) *dbus.Call {
	return p.conn.Object(p.name, path).CallWithContext(ctx, method, 0, args...)
}

// properties returns none for an object that has just gone.
func (p peer) properties(ctx context.Context, path dbus.ObjectPath, iface string) (all properties, err error) {
	if path == "" || path == "/" {
		return nil, nil
	}
	err = p.call(ctx, path, "org.freedesktop.DBus.Properties.GetAll", iface).Store(&all)
	if named(err, "org.freedesktop.DBus.Error.UnknownObject") || named(err, "org.freedesktop.DBus.Error.UnknownMethod") {
		return nil, nil
	}
	return all, err
}

func named(err error, name string) bool {
	e, ok := errors.AsType[dbus.Error](err)
	return ok && e.Name == name
}

type reader struct {
	conn  *dbus.Conn
	busID string
	cells map[string]Cell // by instance, as last read
}

func (r *reader) modems(ctx context.Context) ([]Modem, error) {
	ctx, cancel := context.WithTimeout(ctx, readTime)
	defer cancel()
	p := peer{conn: r.conn}
	if r.conn.BusObject().CallWithContext(ctx, "org.freedesktop.DBus.GetNameOwner", 0, service).Store(&p.name) != nil {
		return nil, errors.New("it is not running")
	}
	var objects map[dbus.ObjectPath]map[string]properties
	if err := p.call(ctx, rootPath, "org.freedesktop.DBus.ObjectManager.GetManagedObjects").Store(&objects); err != nil {
		return nil, fmt.Errorf("it does not list its modems: %w", err)
	}
	var modems []Modem
	cells := map[string]Cell{}
	for _, path := range slices.Sorted(maps.Keys(objects)) {
		if objects[path][modemInterface] == nil {
			continue
		}
		m := decodeModem(objects[path])
		m.peer, m.path, m.Instance = p, path, r.busID+p.name+string(path)
		if err := m.readParts(ctx); err != nil {
			return nil, fmt.Errorf("it does not describe its modem: %w", err)
		}
		if last := r.cells[m.Instance]; last.ID == m.Cell.ID && last.Area == m.Cell.Area {
			m.Cell = last
		} else if m.Cell.ID != 0 {
			m.readChannel(ctx)
		}
		modems, cells[m.Instance] = append(modems, m), m.Cell
	}
	r.cells = cells
	return modems, nil
}

// readParts reads the SIM and the bearers, which are objects of their own.
func (m *Modem) readParts(ctx context.Context) error {
	sim, err := m.peer.properties(ctx, m.sim, simInterface)
	if err != nil {
		return err
	}
	m.ICCID = get[string](sim, "SimIdentifier")
	for _, path := range get[[]dbus.ObjectPath](m.interfaces[modemInterface], "Bearers") {
		p, err := m.peer.properties(ctx, path, bearerInterface)
		if err != nil {
			return err
		}
		if get[bool](p, "Connected") {
			m.Bearers = append(m.Bearers, decodeBearer(path, p))
		}
	}
	return nil
}

func (m *Modem) readChannel(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, channelTime)
	defer cancel()
	var cells []properties
	if m.call(ctx, modemInterface+".GetCellInfo").Store(&cells) != nil {
		return // it needs ModemManager 1.20, and a modem that can tell
	}
	key := "earfcn"
	if m.Technology == NR {
		key = "nrarfcn"
	}
	for _, cell := range cells {
		if channel, ok := cell[key].Value().(uint32); ok && get[bool](cell, "serving") {
			m.Cell.Channel, m.Cell.HasChannel = channel, true
			return
		}
	}
}
