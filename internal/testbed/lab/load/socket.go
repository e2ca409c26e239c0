package load

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

// The kernel notes each packet's arrival, so that no delay includes this
// process's own wait for a processor.
func stampArrivals(fd int) error {
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1)
}

func newNote() []byte { return make([]byte, unix.CmsgSpace(16)) }

func arrival(note []byte) time.Time {
	stamp := note[unix.CmsgLen(0):]
	return time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
}

// serveSIP opens a port for as long as the test lasts. What take returns, if
// anything, is the reply.
func (s *System) serveSIP(host *lab.Host, addr netip.AddrPort, take func(m message, at time.Time) string) *net.UDPConn {
	s.t.Helper()
	var conn *net.UDPConn
	labtest.Must(s.t, host.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
		return err
	}))
	var reading sync.WaitGroup
	s.t.Cleanup(func() { conn.Close(); reading.Wait() })
	raw, err := conn.SyscallConn()
	labtest.Must(s.t, err)
	labtest.Must(s.t, raw.Control(func(fd uintptr) { err = stampArrivals(int(fd)) }))
	labtest.Must(s.t, errors.Join(err, conn.SetReadBuffer(1<<20)))

	reading.Go(func() {
		for buf, note := make([]byte, 8<<10), newNote(); ; {
			n, _, _, from, err := conn.ReadMsgUDPAddrPort(buf, note)
			if err != nil {
				return
			}
			if reply := take(message(buf[:n]), arrival(note)); reply != "" {
				_, _ = conn.WriteToUDPAddrPort([]byte(reply), from) // a failure is a loss
			}
		}
	})
	return conn
}

// openMedia returns a socket that nothing waits on: its packets wake nobody.
func openMedia(host *lab.Host, addr netip.AddrPort) (fd int, err error) {
	err = host.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return -1, err
	}
	if err := errors.Join(stampArrivals(fd), unix.Bind(fd, sockaddr(addr))); err != nil {
		return -1, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

func sockaddr(a netip.AddrPort) *unix.SockaddrInet4 {
	return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
}
