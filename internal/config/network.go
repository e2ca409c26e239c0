package config

import (
	"encoding/hex"
	"math"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// An interface's name becomes an argument of iptables, where a leading dash
// starts an option and a final + is a wildcard.
var interfacePattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}$`)

func interfaceName(s string) (string, error) {
	if !interfacePattern.MatchString(s) {
		return "", remedy("is not an interface name",
			"write it as `ip link` shows it: up to 15 letters, digits, _ . and -, with no . or - first")
	}
	return s, nil
}

func port(n *node) (uint16, error) {
	p, err := integer(1, math.MaxUint16)(n)
	return uint16(p), err
}

func parsePort(s string) (uint16, bool) {
	p, err := strconv.ParseUint(strings.TrimSpace(s), 10, 16)
	return uint16(p), err == nil && p != 0
}

type portRange struct{ first, last uint16 }

func (r portRange) contains(p uint16) bool { return r.first <= p && p <= r.last }

func mediaPorts(s string) (portRange, error) {
	from, to, _ := strings.Cut(strings.Replace(s, "–", "-", 1), "-")
	first, firstOK := parsePort(from)
	last, lastOK := parsePort(to)
	switch {
	case !firstOK || !lastOK || first > last:
		return portRange{}, remedy("is not a range of ports", `write the lowest and the highest, such as "20000-29999"`)
	case first < 1024:
		return portRange{}, remedy("takes in the system's ports", "start at 1024 or above")
	case last-first < 1+first%2:
		return portRange{}, remedy("has no even port followed by an odd one, which each media line needs", "widen the range")
	}
	return portRange{first, last}, nil
}

// prefix reads an address or a subnet.
func prefix(s string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(s); err == nil && addr.Zone() == "" {
		addr = addr.Unmap()
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	p, err := netip.ParsePrefix(s)
	if err != nil || p.Addr().Is4In6() {
		return netip.Prefix{}, remedy("is not an IP address or subnet", `write "192.168.77.10" or "192.168.77.0/24", with no leading zeros`)
	}
	if p != p.Masked() {
		// To guess the subnet would admit every neighbour of the host that was meant.
		return netip.Prefix{}, remedy("could mean one host or its whole subnet", `write "`+p.Addr().String()+`" or "`+p.Masked().String()+`"`)
	}
	return p, nil
}

func mac(s string) (net.HardwareAddr, error) {
	addr, err := hex.DecodeString(strings.NewReplacer(":", "", "-", "", ".", "", " ", "").Replace(s))
	if err != nil || len(addr) != 6 {
		return nil, remedy("is not a MAC address", `write six pairs of hex digits, such as "02:00:5e:10:00:01"`)
	}
	if addr[0]&1 != 0 || [6]byte(addr) == [6]byte{} {
		return nil, remedy("is a group address or zero, which no device sends from", "write the device's own MAC address")
	}
	return addr, nil
}

func listenAddress(s string) (netip.AddrPort, error) {
	addr, err := netip.ParseAddrPort(s)
	if err != nil || addr.Port() == 0 {
		return netip.AddrPort{}, remedy("is not an IP address and port", `write the gateway's LAN address, such as "192.168.77.1:8080"`)
	}
	return addr, nil
}

func address(s string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(s)
	if err != nil || addr.Zone() != "" || addr.IsUnspecified() {
		return netip.Addr{}, remedy("is not an IP address", `write it as "192.0.2.53" or "2001:db8::53"`)
	}
	return addr.Unmap(), nil
}

// interfaceAddress reads a host's address with the length of its subnet.
func interfaceAddress(s string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(s)
	if err != nil || p.Addr().Is4In6() || !p.Addr().IsGlobalUnicast() || p == p.Masked() {
		return netip.Prefix{}, remedy("is not a host's address with the length of its subnet", `write it as "192.168.77.1/24"`)
	}
	return p, nil
}

func addressRange(s string) (AddrRange, error) {
	from, to, _ := strings.Cut(strings.Replace(s, "–", "-", 1), "-")
	first, _ := netip.ParseAddr(strings.TrimSpace(from))
	last, _ := netip.ParseAddr(strings.TrimSpace(to))
	if !first.Is4() || !last.Is4() || last.Less(first) {
		return AddrRange{}, remedy("is not a range of IPv4 addresses", `write the lowest and the highest, such as "192.168.77.100-192.168.77.199"`)
	}
	return AddrRange{first, last}, nil
}

func service(s string) (Service, error) {
	ports, protocol, _ := strings.Cut(strings.ToLower(s), "/")
	from, to, isRange := strings.Cut(ports, "-")
	if !isRange {
		to = from
	}
	first, firstOK := parsePort(from)
	last, lastOK := parsePort(to)
	if !firstOK || !lastOK || first > last || protocol != "tcp" && protocol != "udp" {
		return Service{}, remedy("is not a port and its protocol", `write it as "22/tcp" or "60000-61000/udp"`)
	}
	return Service{protocol, first, last}, nil
}

// "MB/s" is refused, since it could mean bytes.
var ratePattern = regexp.MustCompile(`^([0-9]{1,6}(?:\.[0-9]{1,3})?) *([kmg])(?:bit|bit/s|bps)$`)

func bitRate(s string) (uint64, error) {
	if m := ratePattern.FindStringSubmatch(strings.ToLower(s)); m != nil {
		number, _ := strconv.ParseFloat(m[1], 64)
		if rate := number * math.Pow(1000, float64(1+strings.Index("kmg", m[2]))); rate >= 64e3 && rate <= 10e9 {
			return uint64(math.Round(rate)), nil
		}
	}
	return 0, remedy("is not a rate from 64 kbit/s to 10 Gbit/s", `write it as "800kbit" or "5Mbit"`)
}
