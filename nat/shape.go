package nat

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The shaper is an htb, which the gateway knows by its handle:
//
//	htb ── whole ─┬─ voice ─────── queue
//	              ├─ signalling ── queue
//	              └─ bulk ──────── queue ── fq_codel, if the kernel has it
const shaperMajor = 0x4d43

// A class is the minor number of one of the shaper's classes. Of the leaves,
// the lowest is served first.
type class uint16

const (
	wholeClass class = iota + 1
	voiceClass
	signallingClass
	bulkClass
)

var shaperHandle = netlink.MakeHandle(shaperMajor, 0)

func (c class) handle() uint32      { return netlink.MakeHandle(shaperMajor, uint16(c)) }
func (c class) queueHandle() uint32 { return netlink.MakeHandle(shaperMajor+uint16(c), 0) }

const (
	// Priority only counts where the queue is. Sending a little slower than the
	// link keeps it here and out of the modem.
	shapedPercent = 95
	// A client that floods its call must leave room for the BYE.
	voicePercent = 90
	// burst covers the lateness of the kernel's timer. Voice may find this much,
	// and one packet, ahead of it in the modem.
	burst = time.Millisecond
	// linkHeader is room for any link's header and VLAN tags.
	linkHeader = 64
)

// A shaper sets up one interface.
type shaper struct {
	link  netlink.Link
	rate  uint64 // in bytes a second
	frame uint32 // the largest, in bytes
}

// shape puts voice ahead of SIP, and SIP ahead of all else, on an uplink whose
// rate is known. What is there already is changed in place and keeps its packets.
func (p Plan) shape() error {
	if p.Config.Uplink.Rate == 0 || p.Uplink.Index == 0 {
		return unshape()
	}
	link, err := netlink.LinkByIndex(p.Uplink.Index)
	if _, gone := errors.AsType[netlink.LinkNotFoundError](err); gone {
		return unshape()
	}
	if err == nil {
		err = shaper{
			link:  link,
			rate:  p.Config.Uplink.Rate / 8 * shapedPercent / 100,
			frame: uint32(max(link.Attrs().MTU, 1500)) + linkHeader,
		}.install(p.classifiers())
	}
	switch {
	case errors.Is(err, unix.ENOENT):
		return fmt.Errorf("shaping %s: %w: uplink.rate needs the kernel's NET_SCH_HTB, NET_SCH_TBF and NET_CLS_U32", p.Uplink.Name, err)
	case err != nil && !errors.Is(err, unix.ENODEV):
		return fmt.Errorf("shaping %s: %w", p.Uplink.Name, err)
	}
	return nil
}

// unshape gives each interface that the gateway has shaped its default queue.
func unshape() error {
	_, err := keepShaper(0)
	return err
}

// keepShaper removes the shapers of all interfaces but one, and reports whether
// that one has its own.
func keepShaper(index int) (found bool, err error) {
	qdiscs, err := whole(func() ([]netlink.Qdisc, error) { return netlink.QdiscList(nil) })
	if err != nil {
		return false, fmt.Errorf("listing queueing disciplines: %w", err)
	}
	for _, q := range qdiscs {
		switch a := q.Attrs(); {
		case q.Type() != "htb" || a.Handle != shaperHandle || a.Parent != netlink.HANDLE_ROOT:
		case a.LinkIndex == index:
			found = true
		default:
			if err := netlink.QdiscDel(q); err != nil && !errors.Is(err, unix.ENODEV) {
				return false, fmt.Errorf("removing the shaper of interface %d: %w", a.LinkIndex, err)
			}
		}
	}
	return found, nil
}

// whole repeats a listing until no change has interrupted it.
func whole[T any](list func() ([]T, error)) ([]T, error) {
	for {
		if all, err := list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			return all, err
		}
	}
}

func (s shaper) install(classifiers []classifier) error {
	found, err := keepShaper(s.link.Attrs().Index)
	if err != nil {
		return err
	}
	if !found {
		root := netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: s.link.Attrs().Index, Parent: netlink.HANDLE_ROOT, Handle: shaperHandle})
		root.Defcls = uint32(bulkClass)
		if err := netlink.QdiscReplace(root); err != nil {
			return fmt.Errorf("adding htb: %w", err)
		}
	}
	if err := s.setClass(wholeClass, shaperHandle, s.rate, s.rate); err != nil {
		return err
	}
	// A class that is within its own rate goes ahead of any that borrows, whatever
	// their priorities. So only voice has a rate to speak of.
	voice := s.rate * voicePercent / 100
	for _, leaf := range []struct {
		class      class
		rate, ceil uint64
		queue      uint32
	}{
		{voiceClass, voice, voice, s.bytesIn(200*time.Millisecond, 4)},
		{signallingClass, 1, s.rate, s.bytesIn(500*time.Millisecond, 32)},
		{bulkClass, 1, s.rate, s.bytesIn(50*time.Millisecond, 8)},
	} {
		if err := s.setClass(leaf.class, wholeClass.handle(), leaf.rate, leaf.ceil); err != nil {
			return err
		}
		if err := s.setQueue(leaf.class, leaf.queue); err != nil {
			return err
		}
	}
	if err := s.shareFairly(bulkClass); err != nil {
		return err
	}
	return s.setClassifiers(classifiers)
}

// bytesIn returns what the link carries in d, but no less than some frames.
func (s shaper) bytesIn(d time.Duration, frames uint32) uint32 {
	return max(uint32(float64(s.rate)*d.Seconds()), frames*s.frame)
}

func (s shaper) setClass(c class, parent uint32, rate, ceil uint64) error {
	ticks := uint32(float64(burst.Microseconds()) * netlink.TickInUsec())
	err := netlink.ClassReplace(&netlink.HtbClass{
		ClassAttrs: netlink.ClassAttrs{LinkIndex: s.link.Attrs().Index, Parent: parent, Handle: c.handle()},
		Rate:       rate, Ceil: ceil, Buffer: ticks, Cbuffer: ticks, Quantum: s.frame, Prio: uint32(c),
	})
	if err != nil {
		return fmt.Errorf("setting a class of htb: %w", err)
	}
	return nil
}

// setQueue gives a class a FIFO of limit bytes. It is that of a tbf too fast ever
// to hold a packet back, because tbf cuts up what exceeds its burst. htb alone
// sends an offloaded TCP packet whole: 64 KiB, or half a second at 1 Mbit/s.
func (s shaper) setQueue(c class, limit uint32) error {
	parameters := nl.TcTbfQopt{Limit: limit, Rate: nl.TcRateSpec{Rate: math.MaxUint32, Linklayer: nl.LINKLAYER_ETHERNET}}
	err := s.setQdisc("tbf", c.handle(), c.queueHandle(),
		nl.NewRtAttr(nl.TCA_TBF_PARMS, parameters.Serialize()),
		nl.NewRtAttr(nl.TCA_TBF_RATE64, nl.Uint64Attr(1<<56)),
		nl.NewRtAttr(nl.TCA_TBF_BURST, nl.Uint32Attr(s.bytesIn(burst, 1))))
	if err != nil {
		return fmt.Errorf("setting tbf: %w", err)
	}
	return nil
}

// shareFairly puts fq_codel in the place of a class's FIFO, if the kernel has it.
func (s shaper) shareFairly(c class) error {
	// RFC 8290 5.2.2: on a slow link the target must exceed the time of one frame.
	target := max(5*time.Millisecond, time.Duration(uint64(s.frame)*uint64(time.Second)*3/2/s.rate))
	err := s.setQdisc("fq_codel", c.queueHandle()+1, (c + 1).queueHandle(),
		nl.NewRtAttr(nl.TCA_FQ_CODEL_TARGET, nl.Uint32Attr(uint32(target.Microseconds()))),
		nl.NewRtAttr(nl.TCA_FQ_CODEL_INTERVAL, nl.Uint32Attr(uint32((target+95*time.Millisecond).Microseconds()))),
		nl.NewRtAttr(nl.TCA_FQ_CODEL_MEMORY_LIMIT, nl.Uint32Attr(4<<20)))
	if err != nil && !errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("setting fq_codel: %w", err)
	}
	return nil
}

// setQdisc takes options that package netlink has no fields for.
func (s shaper) setQdisc(kind string, parent, handle uint32, options ...*nl.RtAttr) error {
	req := nl.NewNetlinkRequest(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_REPLACE|unix.NLM_F_ACK)
	req.AddData(&nl.TcMsg{Family: nl.FAMILY_ALL, Ifindex: int32(s.link.Attrs().Index), Parent: parent, Handle: handle})
	req.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated(kind)))
	all := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	for _, option := range options {
		all.AddChild(option)
	}
	req.AddData(all)
	_, err := req.Execute(unix.NETLINK_ROUTE, 0)
	return err
}
