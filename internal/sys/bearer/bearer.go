// Package bearer describes a modem's data connection, as package modem asks for
// it and package nat gives it to the kernel.
package bearer

import "net/netip"

// Settings are all that the kernel needs to use a bearer. With nothing but an
// Interface, they take the last bearer away from it.
type Settings struct {
	Interface string `json:"interface"`
	LAN       string `json:"lan"` // the LAN's interface; empty only to take a bearer away
	IPv4      IP     `json:"ipv4"`
	IPv6      IP     `json:"ipv6"`
	// LinkLocal is the address from which the network expects router solicitations.
	LinkLocal netip.Addr `json:"link_local"`
}

// IP is what the network has given in one address family. Any of it may be missing.
type IP struct {
	Address netip.Prefix `json:"address"`
	Gateway netip.Addr   `json:"gateway"`
	DNS     []netip.Addr `json:"dns"`
	MTU     int          `json:"mtu"`
}

// The least MTU that each family works with.
const (
	leastMTU4 = 576
	leastMTU6 = 1280
)

// MTU returns the one MTU that suits both families, or 0 if the network gave none.
func (s Settings) MTU() int {
	mtu := 0
	for _, given := range []int{s.IPv4.MTU, s.IPv6.MTU} {
		if given >= leastMTU4 && (mtu == 0 || given < mtu) {
			mtu = given
		}
	}
	if mtu != 0 && s.IPv6.Address.IsValid() {
		return max(mtu, leastMTU6) // or the kernel takes IPv6 off the interface
	}
	return mtu
}
