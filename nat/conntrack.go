package nat

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"mcpttgw/internal/sys/flow"
)

// From linux/netfilter/nfnetlink_conntrack.h and nf_conntrack_common.h, where
// package nl lacks them.
const (
	ctaNATSource      = 6
	ctaNATDestination = 13

	ctaNATMinIPv4 = 1
	ctaNATProto   = 3
	ctaNATMinIPv6 = 4
	ctaNATMinPort = 1

	ipsSeenReply    = 1 << 1
	ipsAssured      = 1 << 2
	ipsConfirmed    = 1 << 3
	ipsFixedTimeout = 1 << 10
)

// A tuple is one direction of a tracked connection.
type tuple struct {
	protocol            uint8
	source, destination netip.AddrPort
}

// An entry is a tracked connection.
type entry struct {
	original, reply tuple
	mark            uint32
	counts          flow.Counts
	raw             []byte // in a list, its attributes, which name it whatever its protocol
}

func (e entry) ours() bool { return e.mark&markMask == flowMark }

func (t tuple) inverse() tuple { return tuple{t.protocol, t.destination, t.source} }

func (t tuple) family() uint8 {
	if t.source.Addr().Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func (r *ctRequest) addTuple(kind uint16, t tuple) {
	var source, destination uint16 = nl.CTA_IP_V4_SRC, nl.CTA_IP_V4_DST
	if t.family() == unix.AF_INET6 {
		source, destination = nl.CTA_IP_V6_SRC, nl.CTA_IP_V6_DST
	}
	r.nest(kind, func() {
		r.nest(nl.CTA_TUPLE_IP, func() {
			r.add(source, t.source.Addr().AsSlice())
			r.add(destination, t.destination.Addr().AsSlice())
		})
		r.nest(nl.CTA_TUPLE_PROTO, func() {
			r.add(nl.CTA_PROTO_NUM, []byte{t.protocol})
			r.add16(nl.CTA_PROTO_SRC_PORT, t.source.Port())
			r.add16(nl.CTA_PROTO_DST_PORT, t.destination.Port())
		})
	})
}

// addNAT adds a range of one address and one port: the kernel takes a missing
// maximum to be the minimum.
func (r *ctRequest) addNAT(kind uint16, to netip.AddrPort) {
	var address uint16 = ctaNATMinIPv4
	if to.Addr().Is6() {
		address = ctaNATMinIPv6
	}
	r.nest(kind, func() {
		r.add(address, to.Addr().AsSlice())
		r.nest(ctaNATProto, func() { r.add16(ctaNATMinPort, to.Port()) })
	})
}

// getEntry finds the entry that has t as either of its tuples.
func (k *Kernel) getEntry(t tuple) (e entry, err error) {
	req := newCTRequest(nl.IPCTNL_MSG_CT_GET, 0, t.family())
	req.addTuple(nl.CTA_TUPLE_ORIG, t)
	err = k.conntrack.ask(req, func(message []byte) { e = parseEntry(message) })
	return e, err
}

// deleteEntry deletes the entry that has t as either of its tuples, if any does.
func (k *Kernel) deleteEntry(t tuple) error {
	req := newCTRequest(nl.IPCTNL_MSG_CT_DELETE, 0, t.family())
	req.addTuple(nl.CTA_TUPLE_ORIG, t)
	return k.askDelete(req)
}

func (k *Kernel) askDelete(req ctRequest) error {
	if err := k.conntrack.ask(req, nil); !errors.Is(err, unix.ENOENT) {
		return err
	}
	return nil
}

func (k *Kernel) deleteEntries(match func(entry) bool) error {
	doomed, err := k.listEntries(match)
	if err != nil {
		return err
	}
	for _, e := range doomed {
		req := append(newCTRequest(nl.IPCTNL_MSG_CT_DELETE, 0, e.original.family()), e.raw...)
		if err := k.askDelete(req); err != nil {
			return fmt.Errorf("deleting the tracked connection from %s: %w", e.original.source, err)
		}
	}
	return nil
}

func (k *Kernel) listEntries(match func(entry) bool) ([]entry, error) {
	// On a socket of its own, a long table does not hold up a call's flows.
	list := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_CTNETLINK<<8|nl.IPCTNL_MSG_CT_GET, unix.NLM_F_DUMP)
	list.AddData(&nl.Nfgenmsg{NfgenFamily: unix.AF_UNSPEC, Version: nl.NFNETLINK_V0})
	var found []entry
	err := list.ExecuteIter(unix.NETLINK_NETFILTER, 0, func(message []byte) bool {
		if e := parseEntry(message); e.original.source.IsValid() && match(e) {
			e.raw = message[nl.SizeofNfgenmsg:]
			found = append(found, e)
		}
		return true
	})
	if err != nil && !errors.Is(err, nl.ErrDumpInterrupted) {
		return nil, fmt.Errorf("listing tracked connections: %w", err)
	}
	return found, nil
}

func parseEntry(message []byte) (e entry) {
	for kind, value := range attributes(message[nl.SizeofNfgenmsg:]) {
		switch kind {
		case nl.CTA_TUPLE_ORIG:
			e.original = parseTuple(value)
		case nl.CTA_TUPLE_REPLY:
			e.reply = parseTuple(value)
		case nl.CTA_MARK:
			e.mark = binary.BigEndian.Uint32(value)
		case nl.CTA_COUNTERS_ORIG:
			e.counts.Up = parsePackets(value)
		case nl.CTA_COUNTERS_REPLY:
			e.counts.Down = parsePackets(value)
		}
	}
	return e
}

func parseTuple(b []byte) tuple {
	var (
		protocol            uint8
		source, destination netip.Addr
		from, to            uint16
	)
	for group, fields := range attributes(b) {
		if group != nl.CTA_TUPLE_IP && group != nl.CTA_TUPLE_PROTO {
			continue
		}
		for kind, value := range attributes(fields) {
			switch ip := group == nl.CTA_TUPLE_IP; {
			case ip && (kind == nl.CTA_IP_V4_SRC || kind == nl.CTA_IP_V6_SRC):
				source, _ = netip.AddrFromSlice(value)
			case ip:
				destination, _ = netip.AddrFromSlice(value)
			case kind == nl.CTA_PROTO_NUM:
				protocol = value[0]
			case kind == nl.CTA_PROTO_SRC_PORT:
				from = binary.BigEndian.Uint16(value)
			case kind == nl.CTA_PROTO_DST_PORT:
				to = binary.BigEndian.Uint16(value)
			}
		}
	}
	return tuple{protocol, netip.AddrPortFrom(source, from), netip.AddrPortFrom(destination, to)}
}

func parsePackets(b []byte) uint64 {
	for kind, value := range attributes(b) {
		if kind == nl.CTA_COUNTERS_PACKETS {
			return binary.BigEndian.Uint64(value)
		}
	}
	return 0
}

// attributes walks netlink attributes that the kernel wrote.
func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.SizeofNlAttr {
			size, kind := int(binary.NativeEndian.Uint16(b)), binary.NativeEndian.Uint16(b[2:])
			if size < unix.SizeofNlAttr || size > len(b) || !yield(kind&nl.NLA_TYPE_MASK, b[unix.SizeofNlAttr:size]) {
				return
			}
			b = b[min(size+padding(size), len(b)):]
		}
	}
}
