package modem_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/godbus/dbus/v5"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

const (
	modemInterface    = service + ".Modem"
	networkInterface  = modemInterface + ".Modem3gpp"
	locationInterface = modemInterface + ".Location"
	signalInterface   = modemInterface + ".Signal"
	bearerInterface   = service + ".Bearer"
)

// ModemManager's numbers.
const (
	stateFailed, stateDisabled, stateRegistered, stateConnected int32 = -1, 3, 8, 11

	idle, home, searching uint32 = 0, 1, 2
	static, dhcp          uint32 = 2, 3
	lte, nr               uint32 = 1 << 14, 1 << 15
	mode3G, mode4G        uint32 = 1 << 2, 1 << 3
	mode5G                uint32 = 1 << 4
)

// A dict is a{sv}.
type dict = map[string]any

type modes struct{ Allowed, Preferred uint32 }

type port struct {
	Name string
	Type uint32
}

// A standIn is ModemManager with one QMI modem, whose network port is the lab's
// uplink. The real one makes such bearers only on USB devices.
type standIn struct {
	rig  *rig
	conn *dbus.Conn

	mu       sync.Mutex
	probes   int // each gives the modem a new path
	bearers  int // likewise
	present  bool
	modem    map[string]dict
	bearer   dict
	calls    []string
	requests map[string]dict

	// A test changes these through edit.
	port       string
	ipv4, ipv6 dict
	refusal    error // of Connect
	channel    dict
}

// standIn puts a modem on the bus. Its bearers will have these settings.
func (r *rig) standIn(ipv4, ipv6 dict) *standIn {
	r.t.Helper()
	s := &standIn{rig: r, port: lab.UplinkInterface, ipv4: ipv4, ipv6: ipv6, requests: map[string]dict{}}
	s.probe()
	s.join()
	r.t.Cleanup(func() {
		if r.t.Failed() {
			r.t.Logf("the stand-in was asked to %s", s.asked())
		}
	})
	return s
}

// probe makes the modem appear, as after power-on.
func (s *standIn) probe() {
	s.probes++
	s.present, s.bearer = true, nil
	s.modem = map[string]dict{
		modemInterface: {
			"Manufacturer": "Example", "Model": "NR-1", "EquipmentIdentifier": imei, "Ports": []port{{"cdc-wdm0", 6}, {s.port, 2}},
			"State": stateDisabled, "UnlockRequired": uint32(1), "AccessTechnologies": lte, "CurrentModes": modes{mode3G | mode4G | mode5G, 0},
			"SupportedModes": []modes{{mode4G, 0}, {mode4G | mode5G, mode4G}, {mode4G | mode5G, mode5G}, {mode3G | mode4G | mode5G, 0}},
		},
		networkInterface:  {"RegistrationState": idle, "OperatorCode": "001001", "OperatorName": "Test Network"},
		signalInterface:   {"Rate": uint32(0)},
		locationInterface: {"Capabilities": uint32(0b111), "Enabled": uint32(0)},
	}
}

func (s *standIn) path() dbus.ObjectPath {
	return dbus.ObjectPath(fmt.Sprint(rootPath, "/Modem/", s.probes))
}

func (s *standIn) bearerPath() dbus.ObjectPath {
	return dbus.ObjectPath(fmt.Sprint(rootPath, "/Bearer/", s.bearers))
}

// edit changes the stand-in. Its signal says nothing of what has changed.
func (s *standIn) edit(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	// It fails only while the stand-in is off the bus.
	_ = s.conn.Emit(s.path(), "org.freedesktop.DBus.Properties.PropertiesChanged", modemInterface, dict{}, []string{})
}

// called is edit for a method of the modem.
func (s *standIn) called(m dbus.Message, name string, change func()) (err *dbus.Error) {
	s.edit(func() {
		if m.Headers[dbus.FieldPath].Value() != s.path() || !s.present {
			err = &dbus.Error{Name: "org.freedesktop.DBus.Error.UnknownObject"}
			return
		}
		s.calls = append(s.calls, name)
		change()
	})
	return err
}

// asked returns the calls so far that change the modem.
func (s *standIn) asked() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.Join(slices.DeleteFunc(slices.Clone(s.calls), func(name string) bool { return name == "" }), " ")
}

func (s *standIn) awaitAsked(calls string) {
	s.rig.t.Helper()
	labtest.Await(s.rig.t, "the calls "+calls, func() bool { return strings.HasPrefix(s.asked(), calls) })
}

// request returns the last argument of Connect or Attach.
func (s *standIn) request(name string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return fmt.Sprint(s.requests[name])
}

func (s *standIn) dropBearer() {
	s.bearer = nil
	s.modem[modemInterface]["Bearers"], s.modem[modemInterface]["State"] = []dbus.ObjectPath{}, stateRegistered
}

func (s *standIn) enable(m dbus.Message, on bool) *dbus.Error {
	return s.called(m, map[bool]string{true: "Enable", false: "Disable"}[on], func() {
		s.dropBearer()
		if s.modem[networkInterface]["RegistrationState"] = home; !on {
			s.modem[modemInterface]["State"], s.modem[networkInterface]["RegistrationState"] = stateDisabled, idle
		}
	})
}

func (s *standIn) connect(m dbus.Message, request dict) (path dbus.ObjectPath, refusal *dbus.Error) {
	err := s.called(m, "Connect", func() {
		if s.requests["Connect"] = request; s.refusal != nil {
			refusal = dbus.MakeFailedError(s.refusal)
			return
		}
		s.bearers++
		path = s.bearerPath()
		s.bearer = dict{"Connected": true, "Interface": s.port, "Properties": request, "Ip4Config": s.ipv4, "Ip6Config": s.ipv6}
		s.modem[modemInterface]["Bearers"], s.modem[modemInterface]["State"] = []dbus.ObjectPath{path}, stateConnected
	})
	if err != nil {
		return "", err
	}
	return path, refusal
}

func (s *standIn) managedObjects() (map[dbus.ObjectPath]map[string]dict, *dbus.Error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.present {
		return nil, nil
	}
	modem := map[string]dict{}
	for name, properties := range s.modem {
		modem[name] = maps.Clone(properties)
	}
	return map[dbus.ObjectPath]map[string]dict{s.path(): modem}, nil
}

func (s *standIn) bearerProperties(m dbus.Message, name string) (dict, *dbus.Error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bearer == nil || name != bearerInterface || m.Headers[dbus.FieldPath].Value() != s.bearerPath() {
		return nil, &dbus.Error{Name: "org.freedesktop.DBus.Error.UnknownMethod"}
	}
	return s.bearer, nil
}

func (s *standIn) cellInfo() ([]dict, *dbus.Error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return []dict{{"serving": false, "earfcn": uint32(1), "nrarfcn": uint32(1)}, s.channel}, nil
}

// join takes ModemManager's name, on a new connection.
func (s *standIn) join() {
	s.rig.t.Helper()
	conn := s.rig.dial()
	s.mu.Lock()
	s.conn = conn
	s.mu.Unlock()
	set := func(m dbus.Message, call, iface, property string, value any) *dbus.Error {
		return s.called(m, call, func() { s.modem[iface][property] = value })
	}
	for name, methods := range map[string]dict{
		"org.freedesktop.DBus.ObjectManager": {"GetManagedObjects": s.managedObjects},
		"org.freedesktop.DBus.Properties":    {"GetAll": s.bearerProperties},
		modemInterface: {
			"Enable": s.enable, "GetCellInfo": s.cellInfo,
			"Reset":           func(m dbus.Message) *dbus.Error { return s.called(m, "Reset", s.probe) },
			"SetPowerState":   func(m dbus.Message, n uint32) *dbus.Error { return set(m, "", modemInterface, "PowerState", n) },
			"SetCurrentModes": func(m dbus.Message, c modes) *dbus.Error { return set(m, "Modes", modemInterface, "CurrentModes", c) },
		},
		modemInterface + ".Simple": {
			"Connect":    s.connect,
			"Disconnect": func(m dbus.Message, _ dbus.ObjectPath) *dbus.Error { return s.called(m, "Disconnect", s.dropBearer) },
		},
		networkInterface: {"SetInitialEpsBearerSettings": func(m dbus.Message, request dict) *dbus.Error {
			return s.called(m, "Attach", func() {
				s.requests["Attach"], s.modem[networkInterface]["InitialEpsBearerSettings"] = request, request
			})
		}},
		signalInterface: {"Setup": func(m dbus.Message, n uint32) *dbus.Error { return set(m, "", signalInterface, "Rate", n) }},
		locationInterface: {"Setup": func(m dbus.Message, n uint32, _ bool) *dbus.Error {
			return set(m, "", locationInterface, "Enabled", n)
		}},
	} {
		labtest.Must(s.rig.t, conn.ExportSubtreeMethodTable(methods, rootPath, name))
	}
	reply, err := conn.RequestName(service, dbus.NameFlagDoNotQueue)
	if err == nil && reply != dbus.RequestNameReplyPrimaryOwner {
		err = errors.New("the name is taken")
	}
	labtest.Must(s.rig.t, err)
}
