package mm

import (
	"math"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/godbus/dbus/v5"
)

// properties are those of one D-Bus interface, or a dictionary among them.
type properties = map[string]dbus.Variant

// get returns zero for a property that is missing or of another type: each
// release of ModemManager and each of its plugins has its own gaps.
func get[T any](p properties, name string) T {
	value, _ := p[name].Value().(T)
	return value
}

// structs returns a property that is an array of structs.
func structs[T any](p properties, name string) (items []T) {
	if v, ok := p[name]; !ok || v.Store(&items) != nil {
		return nil
	}
	return items
}

func number(p properties, name string) *float64 {
	if n, ok := p[name].Value().(float64); ok && !math.IsNaN(n) && math.Abs(n) < 1e6 {
		return &n
	}
	return nil
}

// An interface's name ends up in firewall rules and in paths under /proc.
var interfacePattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}$`)

// MMModemLocationSource.
const (
	sourceCell uint32 = 1 << 0
	sourceGNSS uint32 = 1 << 1
)

func decodeModem(interfaces map[string]properties) Modem {
	p, network := interfaces[modemInterface], interfaces[networkInterface]
	m := Modem{
		IMEI:         get[string](p, "EquipmentIdentifier"),
		Device:       get[string](p, "Device"),
		Model:        strings.TrimSpace(get[string](p, "Manufacturer") + " " + get[string](p, "Model")),
		Firmware:     get[string](p, "Revision"),
		State:        State(get[int32](p, "State")),
		Failure:      Failure(get[uint32](p, "StateFailedReason")),
		Lock:         Lock(get[uint32](p, "UnlockRequired")),
		Registration: decodeRegistration(get[uint32](network, "RegistrationState")),
		sim:          get[dbus.ObjectPath](p, "Sim"),
		interfaces:   interfaces,
	}
	// ModemManager's mark for "unknown" is 999, and no SIM allows more than 15.
	if left := get[map[uint32]uint32](p, "UnlockRetries")[uint32(LockPIN)]; left <= 15 {
		m.PINAttempts = int(left)
	}
	const netPort = 2
	for _, port := range structs[struct {
		Name string
		Type uint32
	}](p, "Ports") {
		if port.Type == netPort && interfacePattern.MatchString(port.Name) {
			m.Interfaces = append(m.Interfaces, port.Name)
		}
	}
	location := get[map[uint32]dbus.Variant](interfaces[locationInterface], "Location")
	fix, _ := location[sourceGNSS].Value().(properties)
	if latitude, longitude := number(fix, "latitude"), number(fix, "longitude"); latitude != nil && longitude != nil {
		m.Position = &Position{*latitude, *longitude, number(fix, "altitude"), get[string](fix, "utc-time")}
	}
	if m.Registration < Home {
		return m // the rest would be of the last network
	}
	m.Operator, m.PLMN = get[string](network, "OperatorName"), get[string](network, "OperatorCode")
	m.Technology = decodeTechnology(get[uint32](p, "AccessTechnologies"))
	cell, _ := location[sourceCell].Value().(string)
	m.Cell = decodeCell(cell, m.Technology)

	signal := get[properties](interfaces[signalInterface], "Lte")
	if m.Technology == NR {
		signal = get[properties](interfaces[signalInterface], "Nr5g")
	}
	m.Signal = Signal{RSRP: number(signal, "rsrp"), RSRQ: number(signal, "rsrq"), SINR: number(signal, "snr")}
	return m
}

func decodeRegistration(state uint32) Registration {
	switch state {
	case 1, 9: // home, also with "CSFB not preferred"
		return Home
	case 5, 10:
		return Roaming
	case 3, 6, 7, 8, 11: // denied; SMS only, at home or roaming; emergency only; restricted local services
		return Denied
	}
	return Unregistered
}

func decodeTechnology(bits uint32) Technology {
	const (
		gsm  = 0b1111 << 1      // up to EDGE
		umts = 0b11111 << 5     // up to HSPA+
		lte  = 1<<14 | 0b11<<16 // with Cat-M and NB-IoT
		nr   = 1 << 15
	)
	switch {
	case bits&nr != 0 && bits&lte != 0:
		return NRNSA
	case bits&nr != 0:
		return NR
	case bits&lte != 0:
		return LTE
	case bits&umts != 0:
		return UMTS
	case bits&gsm != 0:
		return GSM
	}
	return ""
}

// decodeCell reads "MCC,MNC,LAC,CI,TAC". The network is taken from OperatorCode,
// since older releases drop the leading zero of an MNC here.
func decodeCell(text string, t Technology) Cell {
	fields := strings.Split(text, ",")
	if len(fields) != 5 {
		return Cell{}
	}
	hex := func(i int) uint64 {
		if n, err := strconv.ParseUint(fields[i], 16, 64); err == nil {
			return n
		}
		return 0
	}
	c := Cell{Area: hex(4), ID: hex(3)}
	if t == GSM || t == UMTS {
		c.Area = hex(2)
	}
	return c
}

func decodeBearer(path dbus.ObjectPath, p properties) Bearer {
	return Bearer{
		Path: path, Interface: interfacePattern.FindString(get[string](p, "Interface")), request: get[properties](p, "Properties"),
		IPv4: decodeIP(get[properties](p, "Ip4Config"), 32), IPv6: decodeIP(get[properties](p, "Ip6Config"), 128),
	}
}

func decodeIP(p properties, bitLen int) IPConfig {
	address := func(name string) netip.Addr {
		addr, _ := netip.ParseAddr(get[string](p, name))
		if addr.BitLen() != bitLen || addr.IsUnspecified() {
			return netip.Addr{}
		}
		return addr.WithZone("")
	}
	c := IPConfig{Method: Method(get[uint32](p, "method"))}
	c.Gateway, c.MTU = address("gateway"), int(get[uint32](p, "mtu"))
	for _, name := range []string{"dns1", "dns2", "dns3"} {
		if server := address(name); server.IsValid() {
			c.DNS = append(c.DNS, server)
		}
	}
	switch addr := address("address"); {
	case addr.Is6() && addr.IsLinkLocalUnicast():
		c.Method, c.LinkLocal = DHCP, addr // whatever the modem calls it, the prefix is still to come
	case c.Method == Static && addr.IsGlobalUnicast():
		bits := int(get[uint32](p, "prefix"))
		if bits <= 0 || bits > bitLen {
			bits = bitLen
		}
		c.Address = netip.PrefixFrom(addr, bits)
	}
	return c
}
