package nat

import (
	"errors"
	"fmt"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"mcpttgw/internal/sys/flow"
)

const (
	// The top byte of the connection mark tells our entries, and its lowest bit
	// those of voice and floor control.
	flowMark, markMask   uint32 = 0x4c000000, 0xfe000000
	voiceMark, voiceMask uint32 = 0x4d000000, 0xff000000

	// flowLifetime only bounds what a daemon that never returns leaves behind.
	// The kernel refuses to extend a fixed time-out, so the owner of a flow adds
	// it again when it finds it gone.
	flowLifetime = 24 * time.Hour
)

func near(f flow.Flow) tuple { return tuple{unix.IPPROTO_UDP, f.Near.Peer, f.Near.Local} }
func far(f flow.Flow) tuple  { return tuple{unix.IPPROTO_UDP, f.Far.Peer, f.Far.Local} }

// AddFlow has the kernel carry f, from its very next packet.
func (k *Kernel) AddFlow(f flow.Flow) error {
	// A packet that came first, from either end, has left an entry that is in
	// the way, and the next packet may do so again.
	const tries = 8
	err := k.createEntry(f)
	for try := 0; try < tries && (errors.Is(err, unix.EEXIST) || errors.Is(err, unix.EBUSY)); try++ {
		if err = errors.Join(k.deleteEntry(near(f)), k.deleteEntry(far(f))); err == nil {
			err = k.createEntry(f)
		}
	}
	if err != nil {
		return fmt.Errorf("adding the flow from %s to %s: %w", f.Near.Peer, f.Far.Peer, err)
	}
	return nil
}

// createEntry does what netlink.ConntrackCreate cannot: it sets NAT. The reply
// tuple is given untranslated, and the kernel works the real one out.
func (k *Kernel) createEntry(f flow.Flow) error {
	t := near(f)
	req := newCTRequest(nl.IPCTNL_MSG_CT_NEW, unix.NLM_F_CREATE|unix.NLM_F_EXCL, t.family())
	req.addTuple(nl.CTA_TUPLE_ORIG, t)
	req.addTuple(nl.CTA_TUPLE_REPLY, t.inverse())
	req.addNAT(ctaNATSource, f.Far.Local)
	req.addNAT(ctaNATDestination, f.Far.Peer)
	// Unless it is fixed, the first packet cuts the time-out to 30 s.
	req.add32(nl.CTA_STATUS, ipsSeenReply|ipsAssured|ipsConfirmed|ipsFixedTimeout)
	req.add32(nl.CTA_TIMEOUT, uint32(flowLifetime/time.Second))
	mark := flowMark
	if f.Voice {
		mark = voiceMark
	}
	req.add32(nl.CTA_MARK, mark)
	return k.conntrack.ask(req, nil)
}

// DeleteFlow stops f. One that is already gone is no error.
func (k *Kernel) DeleteFlow(f flow.Flow) error {
	if err := k.deleteEntry(near(f)); err != nil {
		return fmt.Errorf("deleting the flow from %s to %s: %w", f.Near.Peer, f.Far.Peer, err)
	}
	return nil
}

// CountFlow returns what f has carried, or flow.ErrGone.
func (k *Kernel) CountFlow(f flow.Flow) (flow.Counts, error) {
	switch e, err := k.getEntry(near(f)); {
	case err != nil && !errors.Is(err, unix.ENOENT):
		return flow.Counts{}, fmt.Errorf("reading a flow: %w", err)
	case e.ours() && e.original == near(f) && e.reply == far(f):
		return e.counts, nil
	case e.ours() && e.original == far(f):
		// Between two LAN clients, one entry is the flow of both.
		return flow.Counts{Up: e.counts.Down, Down: e.counts.Up}, nil
	}
	return flow.Counts{}, flow.ErrGone
}

// SweepFlows deletes every flow of the gateway's but those given.
func (k *Kernel) SweepFlows(keep []flow.Flow) error {
	kept := map[tuple]bool{}
	for _, f := range keep {
		kept[near(f)], kept[far(f)] = true, true
	}
	return k.deleteEntries(func(e entry) bool { return e.ours() && !kept[e.original] })
}
