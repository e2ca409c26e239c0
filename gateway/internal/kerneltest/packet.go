package kerneltest

import (
	"encoding/binary"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"mcpttgw/gateway/internal/observe"
)

// backlog is how many copies may wait in a packet socket. Later ones are lost.
const backlog = 256

type packetSocket struct {
	kernel      *Kernel
	ifindex     int
	filter      []bpf.Instruction
	copies      chan ipPacket
	interrupted chan struct{}
}

type ipPacket struct {
	data    []byte
	leaving bool
}

// ListenPackets implements observe.Network. The socket sees the packets of the
// media ports, through its filter.
func (k *Kernel) ListenPackets(ifindex int, filter []bpf.Instruction) (observe.Socket, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	s := &packetSocket{k, ifindex, filter, make(chan ipPacket, backlog), make(chan struct{})}
	k.taps = append(k.taps, s)
	return s, nil
}

func (s *packetSocket) ReadPacket(buf []byte) (n int, leaving bool, err error) {
	select {
	case p := <-s.copies:
		return copy(buf, p.data), p.leaving, nil
	case <-s.interrupted:
		return 0, false, os.ErrDeadlineExceeded
	}
}

func (s *packetSocket) SetFilter(filter []bpf.Instruction) error {
	s.kernel.mu.Lock()
	defer s.kernel.mu.Unlock()
	s.filter = filter
	return nil
}

func (s *packetSocket) Interrupt() { close(s.interrupted) }

func (s *packetSocket) Close() error {
	k := s.kernel
	k.mu.Lock()
	defer k.mu.Unlock()
	k.taps = slices.DeleteFunc(k.taps, func(other *packetSocket) bool { return other == s })
	return nil
}

func (k *Kernel) showTaps(ifindex int, from, to netip.AddrPort, payload []byte, leaving bool) {
	p := ipPacket{encode(from, to, payload), leaving}
	for _, s := range k.taps {
		if s.ifindex == ifindex && s.passes(p) {
			select {
			case s.copies <- p:
			default:
			}
		}
	}
}

// passes runs the filter. Package bpf's machine lacks Linux's extensions, so each of
// those is replaced by the value that it would load.
func (s *packetSocket) passes(p ipPacket) bool {
	loads := map[bpf.Extension]uint32{bpf.ExtProto: unix.ETH_P_IP, bpf.ExtType: unix.PACKET_HOST}
	if p.data[0]>>4 == 6 {
		loads[bpf.ExtProto] = unix.ETH_P_IPV6
	}
	if p.leaving {
		loads[bpf.ExtType] = unix.PACKET_OUTGOING
	}
	program := slices.Clone(s.filter)
	for i, instruction := range program {
		if load, ok := instruction.(bpf.LoadExtension); ok {
			program[i] = bpf.LoadConstant{Dst: bpf.RegA, Val: loads[load.Num]}
		}
	}
	machine, err := bpf.NewVM(program)
	if err != nil {
		panic(err) // Linux would have refused the filter
	}
	kept, err := machine.Run(p.data)
	return err == nil && kept > 0
}

// encode returns an IP packet of UDP. It fills in only the version, the protocol,
// the addresses, the ports and UDP's length.
func encode(from, to netip.AddrPort, payload []byte) []byte {
	header := []byte{0: 0x45, 9: unix.IPPROTO_UDP, 11: 0}
	if from.Addr().Is6() {
		header = []byte{0: 0x60, 6: unix.IPPROTO_UDP, 7: 0}
	}
	packet := slices.Concat(header, from.Addr().AsSlice(), to.Addr().AsSlice())
	for _, word := range []uint16{from.Port(), to.Port(), uint16(8 + len(payload)), 0} {
		packet = binary.BigEndian.AppendUint16(packet, word)
	}
	return append(packet, payload...)
}
