// Package mm speaks to ModemManager over D-Bus. It reads modems into plain values,
// and has no opinion on what to do with them.
package mm

import (
	"net/netip"

	"github.com/godbus/dbus/v5"

	"mcpttgw/internal/sys/bearer"
)

// State is MMModemState.
type State int32

// The states, in the order that a modem goes through them.
const (
	Failed State = iota - 1
	Unknown
	Initializing
	Locked
	Disabled
	Disabling
	Enabling
	Enabled
	Searching
	Registered
	Disconnecting
	Connecting
	Connected
)

func (s State) String() string {
	if s < Failed || s > Connected {
		s = Unknown
	}
	return [...]string{
		"failed", "unknown", "initializing", "locked", "disabled", "disabling", "enabling",
		"enabled", "searching", "registered", "disconnecting", "connecting", "connected",
	}[s-Failed]
}

// Failure is MMModemStateFailedReason.
type Failure uint32

// The failures that are the SIM's.
const (
	SIMMissing Failure = 2
	SIMError   Failure = 3
	EmptyESIM  Failure = 5
)

// Lock is MMModemLock.
type Lock uint32

// The locks that keep a modem off the network.
const (
	LockPIN      Lock = 2
	LockPUK      Lock = 4
	LockOperator Lock = 6 // and all above: they tie the modem itself to an operator or a SIM
)

// Registration is MMModem3gppRegistrationState, reduced to what it means for data.
type Registration int

// The registrations.
const (
	Unregistered Registration = iota
	Denied                    // or allowed only SMS or emergency calls
	Home
	Roaming
)

// A Technology is a kind of radio network.
type Technology string

// The technologies.
const (
	GSM   Technology = "gsm"
	UMTS  Technology = "umts"
	LTE   Technology = "lte"
	NRNSA Technology = "nr-nsa" // 5G, anchored in an LTE cell
	NR    Technology = "nr"
)

// Method is MMBearerIpMethod.
type Method uint32

// The ways in which a bearer gets an address. For IPv6, DHCP stands for SLAAC.
const (
	PPP    Method = 1
	Static Method = 2
	DHCP   Method = 3
)

// A Modem is one reading of a modem. Its methods act on the modem itself.
type Modem struct {
	// Instance differs after a reset, and after a restart of ModemManager or the machine.
	Instance string

	IMEI, Device    string
	Model, Firmware string
	Interfaces      []string // its network ports

	State       State
	Failure     Failure
	Lock        Lock
	PINAttempts int // 0 if not known
	ICCID       string

	Registration   Registration
	Operator, PLMN string
	Technology     Technology
	Cell           Cell
	Signal         Signal
	Position       *Position

	Bearers []Bearer // those that are connected

	peer       peer
	path, sim  dbus.ObjectPath
	interfaces map[string]properties
}

// A Cell is where a modem is camped. It is zero if that is not known.
type Cell struct {
	Area    uint64 // the TAC, or before LTE the LAC
	ID      uint64
	Channel uint32 // the EARFCN or NR-ARFCN, where HasChannel
	// HasChannel is false for most modems that are driven by AT commands.
	HasChannel bool
}

// Signal is the quality of an LTE or NR cell. What is not known is nil.
type Signal struct{ RSRP, RSRQ, SINR *float64 }

// A Position is a GNSS fix.
type Position struct {
	Latitude, Longitude float64
	Altitude            *float64
	Time                string
}

// A Bearer is a data connection.
type Bearer struct {
	Path       dbus.ObjectPath
	Interface  string
	IPv4, IPv6 IPConfig

	request properties // what it was made with
}

// An IPConfig is one address family of a Bearer. Its Method is 0 if the bearer lacks the family.
type IPConfig struct {
	Method Method
	bearer.IP
	LinkLocal netip.Addr
}
