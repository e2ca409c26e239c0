package gateway

import (
	"mcpttgw/gateway/internal/admit"
	"mcpttgw/internal/sip/sipmsg"
)

// throttle gives emergencies an allowance of their own, which no flood of other
// requests can use up.
func (x *exchange) throttle(req *request, d *dialog) *sipmsg.Message {
	g, dev, cost := x.g, x.device, costOf(req.Message)
	allowance, queue := dev.requests, admit.Normal
	if req.emergency() || d != nil && d.call.emergency {
		allowance, queue = dev.emergencies, admit.Emergency
	}
	switch {
	case d.awaits(req):
	case !allowance.Allow():
		return g.overLimit(req.Message, 503, "too many requests (limits.requests_per_second)")
	case req.Method != sipmsg.ACK && !g.policy.Quota().Allows(queue, dev.addr, cost):
		return g.overLimit(req.Message, 503, tooManyWaiting)
	}
	if req.Method != sipmsg.ACK {
		x.charge(queue, cost)
	}
	return nil
}

const tooManyWaiting = "too much waits for an answer (limits.requests_per_second)"

// awaits reports whether a client's request is the ACK that d lacks, or the BYE that
// ends it. Those two are exempt from every limit. A nil dialog awaits nothing.
func (d *dialog) awaits(req *request) bool {
	if d == nil || d.ended {
		return false
	}
	cseq, _ := req.CSeq()
	unacked := d.unacked[lanSide]
	return req.Method == sipmsg.BYE || req.Method == sipmsg.ACK && unacked != nil && cseq >= unacked.cseq
}

// charge counts a request against its device while it waits, and then what is
// kept of it for retransmissions.
func (x *exchange) charge(queue admit.Queue, cost int) {
	quota, addr, invite := x.g.policy.Quota(), x.device.addr, x.in.Request.Method == sipmsg.INVITE
	answered := quota.Wait(queue, addr, cost)
	x.in.OnAnswer = func(kept int) (onEnd func()) {
		answered()
		in, out := x.in, x.out
		switch {
		case kept == 0:
			return nil
		case invite: // the next hop's transaction lasts as long, and keeps the call
			return quota.Keep(addr, max(kept, cost), func() { in.Forget(); out.Abandon() })
		}
		return quota.Keep(addr, kept, in.Forget)
	}
}

// costOf estimates the memory that a request takes while it is relayed: its text as
// it came, as edited and as sent, two lists of its headers, and two transactions.
func costOf(m *sipmsg.Message) int {
	cost := 3*m.Size() + 1024
	for range m.All() {
		cost += 2 * 48
	}
	return cost
}
