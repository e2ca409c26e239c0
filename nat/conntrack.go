package nat

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"mcpttgw/internal/flow"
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

	nested = int(unix.NLA_F_NESTED)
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
	raw             []byte // its attributes, which name it whatever its protocol
}

func (e entry) ours() bool { return e.mark&markMask == flowMark }

func (t tuple) inverse() tuple { return tuple{t.protocol, t.destination, t.source} }

func (t tuple) family() uint8 {
	if t.source.Addr().Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func (t tuple) attribute(kind int) *nl.RtAttr {
	source, destination := nl.CTA_IP_V4_SRC, nl.CTA_IP_V4_DST
	if t.family() == unix.AF_INET6 {
		source, destination = nl.CTA_IP_V6_SRC, nl.CTA_IP_V6_DST
	}
	a := nl.NewRtAttr(nested|kind, nil)
	ip := a.AddRtAttr(nested|nl.CTA_TUPLE_IP, nil)
	ip.AddRtAttr(source, t.source.Addr().AsSlice())
	ip.AddRtAttr(destination, t.destination.Addr().AsSlice())
	ports := a.AddRtAttr(nested|nl.CTA_TUPLE_PROTO, nil)
	ports.AddRtAttr(nl.CTA_PROTO_NUM, []byte{t.protocol})
	ports.AddRtAttr(nl.CTA_PROTO_SRC_PORT, nl.BEUint16Attr(t.source.Port()))
	ports.AddRtAttr(nl.CTA_PROTO_DST_PORT, nl.BEUint16Attr(t.destination.Port()))
	return a
}

// natAttribute is a range of one address and one port: the kernel takes a
// missing maximum to be the minimum.
func natAttribute(kind int, to netip.AddrPort) *nl.RtAttr {
	address := ctaNATMinIPv4
	if to.Addr().Is6() {
		address = ctaNATMinIPv6
	}
	a := nl.NewRtAttr(nested|kind, nil)
	a.AddRtAttr(address, to.Addr().AsSlice())
	a.AddRtAttr(nested|ctaNATProto, nil).AddRtAttr(ctaNATMinPort, nl.BEUint16Attr(to.Port()))
	return a
}

func (k *Kernel) conntrackRequest(operation, flags int, family uint8) *nl.NetlinkRequest {
	req := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_CTNETLINK<<8|operation, flags)
	req.Sockets = k.sockets
	req.AddData(&nl.Nfgenmsg{NfgenFamily: family, Version: nl.NFNETLINK_V0})
	return req
}

// getEntry finds the entry that has t as either of its tuples.
func (k *Kernel) getEntry(t tuple) (entry, error) {
	// The answer is flagged as one of several, so only an ACK ends it.
	req := k.conntrackRequest(nl.IPCTNL_MSG_CT_GET, unix.NLM_F_ACK, t.family())
	req.AddData(t.attribute(nl.CTA_TUPLE_ORIG))
	answers, err := req.Execute(unix.NETLINK_NETFILTER, 0)
	if err != nil || len(answers) == 0 {
		return entry{}, err
	}
	return parseEntry(answers[0]), nil
}

// deleteEntry deletes the entry that has t as either of its tuples, if any does.
func (k *Kernel) deleteEntry(t tuple) error {
	req := k.conntrackRequest(nl.IPCTNL_MSG_CT_DELETE, unix.NLM_F_ACK, t.family())
	req.AddData(t.attribute(nl.CTA_TUPLE_ORIG))
	return executeDelete(req)
}

func executeDelete(req *nl.NetlinkRequest) error {
	if _, err := req.Execute(unix.NETLINK_NETFILTER, 0); !errors.Is(err, unix.ENOENT) {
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
		req := k.conntrackRequest(nl.IPCTNL_MSG_CT_DELETE, unix.NLM_F_ACK, e.original.family())
		req.AddRawData(e.raw)
		if err := executeDelete(req); err != nil {
			return fmt.Errorf("deleting the tracked connection from %s: %w", e.original.source, err)
		}
	}
	return nil
}

func (k *Kernel) listEntries(match func(entry) bool) ([]entry, error) {
	list := k.conntrackRequest(nl.IPCTNL_MSG_CT_GET, unix.NLM_F_DUMP, unix.AF_UNSPEC)
	list.Sockets = nil // a long table must not hold up a call's flows
	var found []entry
	err := list.ExecuteIter(unix.NETLINK_NETFILTER, 0, func(message []byte) bool {
		if e := parseEntry(message); e.original.source.IsValid() && match(e) {
			found = append(found, e)
		}
		return true
	})
	if err != nil && !errors.Is(err, nl.ErrDumpInterrupted) {
		return nil, fmt.Errorf("listing tracked connections: %w", err)
	}
	return found, nil
}

func parseEntry(message []byte) entry {
	e := entry{raw: message[nl.SizeofNfgenmsg:]}
	for kind, value := range attributes(e.raw) {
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
		list, _ := nl.ParseRouteAttr(b)
		for _, a := range list {
			if !yield(a.Attr.Type&nl.NLA_TYPE_MASK, a.Value) {
				return
			}
		}
	}
}
