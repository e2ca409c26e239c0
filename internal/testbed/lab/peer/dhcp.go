package peer

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

// DHCP options (RFC 2132, RFC 3361).
const (
	OptionMask       = 1
	OptionRouter     = 3
	OptionDNS        = 6
	OptionSIPServers = 120

	optionAddress = 50
	optionType    = 53
	optionServer  = 54
	optionWanted  = 55
	optionEnd     = 255
)

// A Lease is what a DHCP server has granted.
type Lease struct {
	Addr    netip.Addr
	Options map[byte][]byte
}

// AskForLease gets a lease for a host (RFC 2131), and leaves its addresses as
// they are. It does not ask for option 120.
func AskForLease(t testing.TB, host *lab.Host) Lease {
	t.Helper()
	var conn net.PacketConn
	listener := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		return errors.Join(raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), lab.HostInterface) }), err)
	}}
	labtest.Must(t, host.Do(func() (err error) {
		conn, err = listener.ListenPacket(context.Background(), "udp4", ":68")
		return err
	}))
	defer lab.Close(conn)

	const discover, offer, request, ack = 1, 2, 3, 5
	ask := func(kind byte, options ...byte) (lease Lease, answered bool) {
		t.Helper()
		_, err := conn.WriteTo(dhcpRequest(host.MAC, kind, options), &net.UDPAddr{IP: net.IPv4bcast, Port: 67})
		labtest.Must(t, errors.Join(err, conn.SetReadDeadline(time.Now().Add(time.Second))))
		for buffer := make([]byte, 1500); ; {
			n, _, err := conn.ReadFrom(buffer)
			if errors.Is(err, os.ErrDeadlineExceeded) {
				return Lease{}, false
			}
			labtest.Must(t, err)
			lease = readLease(buffer[:n])
			isOffer := bytes.Equal(lease.Options[optionType], []byte{offer})
			if bytes.Equal(buffer[28:34], host.MAC) && isOffer == (kind == discover) {
				return lease, true
			}
		}
	}
	// A server may go back on its offer, with a DHCPNAK. The client then starts over.
	var lease Lease
	labtest.Await(t, "a lease from the DHCP server", func() bool {
		offered, answered := ask(discover)
		if !answered {
			return false
		}
		lease, _ = ask(request, slices.Concat([]byte{optionAddress, 4}, offered.Addr.AsSlice(),
			[]byte{optionServer, 4}, offered.Options[optionServer])...)
		return bytes.Equal(lease.Options[optionType], []byte{ack})
	})
	return lease
}

// dhcpHeader is the length of the fixed fields and the magic cookie.
const dhcpHeader = 240

func dhcpRequest(mac net.HardwareAddr, kind byte, options []byte) []byte {
	m := make([]byte, dhcpHeader)
	copy(m, []byte{1, 1, 6}) // a request, on Ethernet
	copy(m[4:8], mac[2:])    // the transaction
	m[10] = 0x80             // answer by broadcast
	copy(m[28:], mac)
	copy(m[236:], []byte{99, 130, 83, 99})
	return slices.Concat(m, []byte{optionType, 1, kind, optionWanted, 3, OptionMask, OptionRouter, OptionDNS}, options, []byte{optionEnd})
}

func readLease(m []byte) Lease {
	lease := Lease{Addr: netip.AddrFrom4([4]byte(m[16:])), Options: map[byte][]byte{}}
	for rest := m[dhcpHeader:]; rest[0] != optionEnd; rest = rest[2+int(rest[1]):] {
		lease.Options[rest[0]] = rest[2:][:rest[1]]
	}
	return lease
}
