package lease

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv4/nclient4"

	"mcpttgw/internal/sys/bearer"
)

// rawIPClient stands in for the MAC address that a raw IP interface lacks.
var rawIPClient = net.HardwareAddr{0x02, 0, 0, 0, 0, 0x01}

// DHCP returns the Source of IPv4 settings on an interface.
func DHCP(name string) Source {
	var last *nclient4.Lease
	return func(ctx context.Context, held bearer.IP) (bearer.IP, time.Duration, error) {
		if !held.Address.IsValid() {
			last = nil
		}
		got, err := exchange(ctx, name, last, held.Address.Addr())
		if last = got; err != nil { // after a failed renewal, any server may answer
			if _, refused := errors.AsType[*nclient4.ErrNak](err); refused {
				err = errWithdrawn
			}
			return bearer.IP{}, 0, fmt.Errorf("DHCP on %s: %w", name, err)
		}
		return fromAck(got.ACK)
	}
}

func exchange(ctx context.Context, name string, last *nclient4.Lease, held netip.Addr) (*nclient4.Lease, error) {
	device, err := net.InterfaceByName(name)
	if err != nil {
		return nil, err
	}
	mac := device.HardwareAddr
	if len(mac) == 0 {
		mac = rawIPClient
	}
	client, err := nclient4.New(name, nclient4.WithHWAddr(mac), nclient4.WithTimeout(answerTime), nclient4.WithRetry(2))
	if err != nil {
		return nil, err
	}
	defer client.Close()

	withMTU := dhcpv4.WithRequestedOptions(dhcpv4.OptionInterfaceMTU)
	if last != nil {
		return client.Renew(ctx, last, withMTU)
	}
	modifiers := []dhcpv4.Modifier{withMTU}
	if held.IsValid() {
		modifiers = append(modifiers, dhcpv4.WithOption(dhcpv4.OptRequestedIPAddress(held.AsSlice())))
	}
	offer, err := client.DiscoverOffer(ctx, modifiers...)
	if err != nil {
		return nil, err
	}
	return client.RequestFromOffer(ctx, offer, withMTU)
}

func fromAck(ack *dhcpv4.DHCPv4) (ip bearer.IP, valid time.Duration, err error) {
	addrs := usable(ack.YourIPAddr)
	if addrs == nil {
		return ip, 0, fmt.Errorf("DHCP gave the address %s, which cannot be used", ack.YourIPAddr)
	}
	bits, _ := ack.SubnetMask().Size()
	if bits == 0 {
		bits = addrs[0].BitLen()
	}
	ip = bearer.IP{Address: netip.PrefixFrom(addrs[0], bits), DNS: usable(ack.DNS()...)}
	if routers := usable(ack.Router()...); routers != nil {
		ip.Gateway = routers[0]
	}
	if mtu, err := dhcpv4.GetUint16(dhcpv4.OptionInterfaceMTU, ack.Options); err == nil {
		ip.MTU = int(mtu)
	}
	return ip, ack.IPAddressLeaseTime(time.Hour), nil
}

func usable(ips ...net.IP) (addrs []netip.Addr) {
	for _, ip := range ips {
		if addr, _ := netip.AddrFromSlice(ip.To4()); addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast() {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
