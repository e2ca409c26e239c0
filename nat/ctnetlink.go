package nat

import (
	"encoding/binary"
	"errors"
	"sync"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A ctSocket makes single requests of conntrack. Three are on the way of each
// call's answer, and package nl would clear 64 KiB of stack for each reply.
//
// The kernel has answered by the time that the request is sent, so nothing waits.
type ctSocket struct {
	mu    sync.Mutex
	fd    int
	seq   uint32
	reply [4096]byte // an entry has under 400 bytes
}

func openCTSocket() (*ctSocket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_NETFILTER)
	return &ctSocket{fd: fd}, err
}

func (s *ctSocket) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = unix.Close(s.fd)
	s.fd = -1
}

// A ctRequest is a netlink message that is being written.
type ctRequest []byte

func newCTRequest(operation, flags uint16, family uint8) ctRequest {
	r := make(ctRequest, unix.SizeofNlMsghdr, 384)
	binary.NativeEndian.PutUint16(r[4:], unix.NFNL_SUBSYS_CTNETLINK<<8|operation)
	binary.NativeEndian.PutUint16(r[6:], unix.NLM_F_REQUEST|flags)
	return append(r, family, nl.NFNETLINK_V0, 0, 0)
}

func (r *ctRequest) add(kind uint16, value []byte) {
	*r = binary.NativeEndian.AppendUint16(*r, uint16(unix.SizeofNlAttr+len(value)))
	*r = append(binary.NativeEndian.AppendUint16(*r, kind), value...)
	*r = append(*r, make([]byte, padding(len(value)))...)
}

func padding(size int) int { return -size & (unix.NLA_ALIGNTO - 1) }

func (r *ctRequest) add16(kind, n uint16) { r.add(kind, binary.BigEndian.AppendUint16(nil, n)) }

func (r *ctRequest) add32(kind uint16, n uint32) { r.add(kind, binary.BigEndian.AppendUint32(nil, n)) }

// nest adds an attribute that holds those which fill adds.
func (r *ctRequest) nest(kind uint16, fill func()) {
	start := len(*r)
	r.add(unix.NLA_F_NESTED|kind, nil)
	fill()
	binary.NativeEndian.PutUint16((*r)[start:], uint16(len(*r)-start))
}

// ask returns the kernel's refusal, or has take read the entry that it replies with.
// Asked for no ACK, the kernel says nothing of any other success.
func (s *ctSocket) ask(r ctRequest, take func(message []byte)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.seq++
	binary.NativeEndian.PutUint32(r, uint32(len(r)))
	binary.NativeEndian.PutUint32(r[8:], s.seq)
	if _, err := unix.Write(s.fd, r); err != nil {
		return err
	}
	for {
		n, err := unix.Read(s.fd, s.reply[:])
		switch {
		case errors.Is(err, unix.EAGAIN):
			return nil
		case err != nil:
			return err
		case n < unix.SizeofNlMsghdr+4 || binary.NativeEndian.Uint32(s.reply[8:]) != s.seq:
			continue
		}
		message := s.reply[unix.SizeofNlMsghdr:n]
		if binary.NativeEndian.Uint16(s.reply[4:]) == unix.NLMSG_ERROR {
			return unix.Errno(-int32(binary.NativeEndian.Uint32(message)))
		}
		if take != nil {
			take(message)
		}
		return nil
	}
}
