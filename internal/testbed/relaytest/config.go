package relaytest

import (
	"fmt"
	"net/netip"

	"mcpttgw/internal/testbed/lab/labtest"
)

// The identities of the base configuration, and a talkgroup.
const (
	DomainURI = "sip:" + labtest.Domain
	AliceID   = "sip:alice@" + labtest.Domain
	BobID     = "sip:bob@" + labtest.Domain
	GroupID   = "sip:fire@" + labtest.Domain
)

// QuickTimers make a request time out in 6.4 s, and the core count as dead
// after 1 s. Any shorter, and a busy machine would be taken for a fault.
const QuickTimers = `sip.t1 = "100ms"`

// Further addresses, which a test may give to hosts.
var (
	UnlistedLAN = netip.MustParseAddr("192.168.77.66")
	SecondCore  = netip.MustParseAddr("198.51.100.11")
)

// LANSubnet begins every LAN address.
const LANSubnet = "192.168.77."

// AlicePassword is the password that the key ByPassword gives a client.
const (
	AlicePassword = "the-password-of-alice"
	ByPassword    = `password = "` + AlicePassword + `"`
)

// OnlyAlice configures one client, recognised by the given keys.
func OnlyAlice(keys string) string {
	return fmt.Sprintf(`client = [{name = "console", identities = [%q, "tel:+15555550100"], %s}]`, AliceID, keys)
}

// Entry returns the [[client]] of a user at an address, as an inline table.
func Entry(user string, addr netip.Addr) string {
	return fmt.Sprintf(`{name = %q, address = %q, identities = ["sip:%[1]s@%[3]s"]}`, user, addr, labtest.Domain)
}

// OnPort returns addr with another port.
func OnPort(addr netip.AddrPort, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr(), port)
}

// IsMediaPort reports whether a port is within the default of media.ports.
func IsMediaPort(port uint16) bool { return 20000 <= port && port <= 29999 }

// OnHost returns addr with another host.
func OnHost(addr netip.AddrPort, host netip.Addr) netip.AddrPort {
	return netip.AddrPortFrom(host, addr.Port())
}
