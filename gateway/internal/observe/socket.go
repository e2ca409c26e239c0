package observe

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// A Network opens packet sockets.
type Network interface {
	ListenPackets(ifindex int, filter []bpf.Instruction) (Socket, error)
}

// A Socket gets a copy of each IP packet on one interface that its filter passes.
type Socket interface {
	// ReadPacket waits for a packet, and tells whether it was leaving the interface.
	ReadPacket(buf []byte) (n int, leaving bool, err error)
	SetFilter([]bpf.Instruction) error
	// Interrupt makes ReadPacket fail, now and from then on.
	Interrupt()
	Close() error
}

// kernel is the machine's own Network.
type kernel struct{}

type packetSocket struct {
	file *os.File
	raw  syscall.RawConn
}

const receiveBuffer = 512 << 10 // the kernel caps it at net.core.rmem_max

func (kernel) ListenPackets(ifindex int, filter []bpf.Instruction) (Socket, error) {
	// With no protocol, nothing arrives before the filter is in place.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	s := &packetSocket{file: os.NewFile(uintptr(fd), "packet socket")}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer)
	if s.raw, err = s.file.SyscallConn(); err == nil {
		err = attach(fd, filter)
	}
	if err == nil {
		// Only a socket for all protocols is shown what leaves.
		all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: ifindex})
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("setting up a packet socket: %w", err), s.file.Close())
	}
	return s, nil
}

func (s *packetSocket) ReadPacket(buf []byte) (n int, leaving bool, err error) {
	var from unix.Sockaddr
	waitErr := s.raw.Read(func(fd uintptr) bool {
		n, from, err = unix.Recvfrom(int(fd), buf, 0)
		return !errors.Is(err, unix.EAGAIN)
	})
	link, ok := from.(*unix.SockaddrLinklayer)
	return n, ok && link.Pkttype == unix.PACKET_OUTGOING, errors.Join(waitErr, err)
}

func (s *packetSocket) SetFilter(program []bpf.Instruction) (err error) {
	controlErr := s.raw.Control(func(fd uintptr) { err = attach(int(fd), program) })
	return errors.Join(controlErr, err)
}

func (s *packetSocket) Interrupt() { _ = s.file.SetReadDeadline(time.Now()) }

func (s *packetSocket) Close() error { return s.file.Close() }

func attach(fd int, program []bpf.Instruction) error {
	raw, err := bpf.Assemble(program)
	if err != nil {
		return err
	}
	code := make([]unix.SockFilter, len(raw))
	for i, r := range raw {
		code[i] = unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K}
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]})
}
