package nat

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// addLANAddresses brings the LAN's interface up with lan.addresses, if there are
// any. Its other addresses stay. An interface that is not there yet brings
// another Apply when it comes.
func (p Plan) addLANAddresses() error {
	lan := p.Config.LAN
	if len(lan.Addresses) == 0 {
		return nil
	}
	link, err := netlink.LinkByName(lan.Interface)
	if _, missing := errors.AsType[netlink.LinkNotFoundError](err); missing {
		return nil
	}
	if err == nil && link.Attrs().Flags&net.FlagUp == 0 {
		err = netlink.LinkSetUp(link)
	}
	if err != nil {
		return fmt.Errorf("bringing %s up: %w", lan.Interface, err)
	}
	for _, prefix := range lan.Addresses {
		addr := &netlink.Addr{IPNet: &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}}
		if prefix.Addr().Is6() {
			// The check for a duplicate would keep it unusable until there is a carrier.
			addr.Flags = unix.IFA_F_NODAD
		}
		if err := netlink.AddrAdd(link, addr); err != nil && !errors.Is(err, unix.EEXIST) {
			return fmt.Errorf("giving %s the address %s: %w", lan.Interface, prefix, err)
		}
	}
	return nil
}
