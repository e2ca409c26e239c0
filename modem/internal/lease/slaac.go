package lease

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/mdlayher/ndp"
	"golang.org/x/net/ipv6"

	"mcpttgw/internal/sys/bearer"
)

// SLAAC returns the Source of IPv6 settings on an interface. linkLocal is the
// address that the network has assigned, if the modem tells it.
//
// A bearer keeps its prefix for life, so it is enough to ask before the last
// answer runs out, and there is no need to listen in between.
func SLAAC(name string, linkLocal netip.Addr) Source {
	return func(ctx context.Context, held bearer.IP) (bearer.IP, time.Duration, error) {
		ip, valid, err := solicit(ctx, name, linkLocal, held.Address)
		if err != nil {
			err = fmt.Errorf("soliciting a router on %s: %w", name, err)
		}
		return ip, valid, err
	}
}

func solicit(ctx context.Context, name string, linkLocal netip.Addr, held netip.Prefix) (none bearer.IP, _ time.Duration, _ error) {
	device, err := net.InterfaceByName(name)
	if err != nil {
		return none, 0, err
	}
	from := ndp.LinkLocal
	if linkLocal.IsValid() {
		from = ndp.Addr(linkLocal.String())
	}
	conn, own, err := ndp.Listen(device, from)
	if err != nil {
		return none, 0, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })() // which ends the read

	request := &ndp.RouterSolicitation{}
	if len(device.HardwareAddr) == len(rawIPClient) {
		request.Options = []ndp.Option{&ndp.LinkLayerAddress{Direction: ndp.Source, Addr: device.HardwareAddr}}
	}
	if err := conn.SetControlMessage(ipv6.FlagHopLimit, true); err != nil {
		return none, 0, err
	}
	if err := conn.SetDeadline(time.Now().Add(2 * answerTime)); err != nil {
		return none, 0, err
	}
	if err := conn.WriteTo(request, nil, netip.IPv6LinkLocalAllRouters()); err != nil {
		return none, 0, err
	}
	for {
		message, control, router, err := conn.ReadFrom()
		if err != nil {
			return none, 0, err
		}
		// RFC 4861 6.1.2: only these can have come from the link itself.
		advert, ok := message.(*ndp.RouterAdvertisement)
		if !ok || control == nil || control.HopLimit != ndp.HopLimit || !router.IsLinkLocalUnicast() {
			continue
		}
		if ip, valid := fromAdvertisement(advert, own, held); ip.Address.IsValid() {
			ip.Gateway = router.WithZone("")
			return ip, valid, nil
		}
	}
}

// fromAdvertisement joins a prefix to the interface identifier of own. Of several
// it takes the one that is held, or the first.
func fromAdvertisement(advert *ndp.RouterAdvertisement, own netip.Addr, held netip.Prefix) (ip bearer.IP, valid time.Duration) {
	for _, option := range advert.Options {
		switch o := option.(type) {
		case *ndp.PrefixInformation:
			if !o.AutonomousAddressConfiguration || o.PrefixLength != 64 || !o.Prefix.IsGlobalUnicast() || o.PreferredLifetime == 0 {
				continue
			}
			prefix, addr := o.Prefix.As16(), own.As16()
			copy(addr[:8], prefix[:8])
			if held.Contains(o.Prefix) {
				ip.Address, valid = held, o.ValidLifetime
			} else if !ip.Address.IsValid() {
				ip.Address, valid = netip.PrefixFrom(netip.AddrFrom16(addr), 64), o.ValidLifetime
			}
		case *ndp.RecursiveDNSServer:
			if o.Lifetime > 0 {
				ip.DNS = append(ip.DNS, o.Servers...)
			}
		case *ndp.MTU:
			ip.MTU = int(o.MTU)
		}
	}
	if advert.RouterLifetime > 0 {
		valid = min(valid, advert.RouterLifetime)
	}
	return ip, valid
}
