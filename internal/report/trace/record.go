// Package trace keeps the latest SIP and floor control messages by Call-ID, and
// gives them out as ladders with their secrets removed.
//
// Recording only keeps a message's bytes. They are parsed and redacted when
// someone reads them, and never leave the package in any other way.
package trace

import (
	"bytes"
	"container/list"
	"slices"
	"strings"
	"sync"
	"time"

	"mcpttgw/internal/sip/sipmsg"
)

// A Party is one of the three vertical lines of a ladder diagram.
type Party string

// The parties. The hosted client is the Gateway.
const (
	Client  Party = "client"
	Gateway Party = "gateway"
	Core    Party = "core"
)

const (
	maxMessage = 16 << 10 // of a larger one, only the headers are kept
	maxCallID  = 256      // as in the status report

	// What a message and a history cost besides their bytes.
	messageOverhead, historyOverhead = 128, 192

	// opening is how many of a history's first messages outlast the later ones.
	opening = 12
)

// A pool keeps one kind of traffic within a quota of bytes, so that no kind crowds
// out another.
type pool struct {
	quota, perHistory int
	used              int
	histories         list.List // of *history; the one that was added to last is at the back
}

// A history is the messages of one Call-ID.
type history struct {
	callID   string
	began    time.Time
	messages []message
	size     int
	pool     *pool
	element  *list.Element
}

type message struct {
	time     time.Time
	from, to Party
	floor    bool
	refresh  bool   // half of a REGISTER exchange that the core had no part in
	note     string // what is wrong with it, or missing from it
	wire     []byte
}

func (m message) size() int { return cap(m.wire) + messageOverhead }

// A Recorder holds about a megabyte of messages. It is safe for concurrent use,
// and a nil one records nothing.
type Recorder struct {
	mu        sync.Mutex
	histories map[string]*history
	calls     pool // those that reached the core, or came from it
	probes    pool // OPTIONS
	others    pool // registrations, messages, subscriptions and refused calls
}

// New returns an empty Recorder.
func New() *Recorder {
	return &Recorder{
		histories: map[string]*history{},
		calls:     pool{quota: 720 << 10, perHistory: 96 << 10},
		others:    pool{quota: 280 << 10, perHistory: 40 << 10},
		probes:    pool{quota: 24 << 10, perHistory: 20 << 10},
	}
}

// A Tap records the SIP between the gateway and one party. The zero Tap does nothing.
type Tap struct {
	r    *Recorder
	peer Party
}

// Tap returns the Tap for the side that peer is on.
func (r *Recorder) Tap(peer Party) Tap { return Tap{r, peer} }

// Received records a message that has come, and its fault if it has one.
func (t Tap) Received(m *sipmsg.Message, fault *sipmsg.Error) {
	if t.r == nil || !m.IsRequest() && m.Status == 0 {
		return
	}
	kept := message{from: t.peer, to: Gateway, wire: m.Bytes()}
	if fault != nil {
		kept.note = "The gateway could not read this: " + fault.Why + "."
	}
	t.r.addSIP(m, kept)
}

// Sent records a message that is leaving as wire, which must not change afterwards.
func (t Tap) Sent(m *sipmsg.Message, wire []byte) {
	if t.r != nil {
		t.r.addSIP(m, message{from: Gateway, to: t.peer, wire: wire})
	}
}

func (r *Recorder) addSIP(m *sipmsg.Message, kept message) {
	if len(kept.wire) > maxMessage {
		head := kept.wire[:len(kept.wire)-len(m.Body)]
		kept.wire = bytes.Clone(head[:min(len(head), maxMessage)])
		kept.note = strings.TrimSpace(kept.note + " It was too large to keep whole.")
	}
	_, method := m.CSeq()
	p := &r.others
	switch {
	case method == sipmsg.INVITE && (kept.from == Core || kept.to == Core):
		p = &r.calls
	case method == sipmsg.OPTIONS:
		p = &r.probes
	}
	kept.refresh = method == sipmsg.REGISTER && m.Success() && kept.to == Client
	r.add(m.CallID(), p, kept)
}

// Floor records a datagram of floor control messages, and keeps no reference to it.
func (r *Recorder) Floor(callID string, from, to Party, datagram []byte) {
	if r != nil && len(datagram) <= maxMessage {
		r.add(callID, &r.calls, message{from: from, to: to, floor: true, wire: bytes.Clone(datagram)})
	}
}

func (r *Recorder) add(callID string, p *pool, m message) {
	if callID == "" {
		return
	}
	callID = strings.ToValidUTF8(callID[:min(len(callID), maxCallID)], "\uFFFD")
	r.mu.Lock()
	defer r.mu.Unlock()
	m.time = time.Now()
	h := r.histories[callID]
	if h == nil {
		h = &history{callID: strings.Clone(callID), began: m.time, size: historyOverhead + len(callID)}
		r.histories[h.callID] = h
	} else {
		if p != &r.calls {
			p = h.pool
		}
		h.leavePool()
	}
	h.add(m, p.perHistory)
	h.pool, h.element = p, p.histories.PushBack(h)
	for p.used += h.size; p.used > p.quota; {
		stalest := p.histories.Front().Value.(*history) //nolint:errcheck // the list holds nothing else
		stalest.leavePool()
		delete(r.histories, stalest.callID)
	}
}

// Pack copies the kept messages into two blocks of memory. Otherwise they lie scattered
// over the heap, and each stops a whole page from being returned to the system.
func (r *Recorder) Pack() {
	r.mu.Lock()
	defer r.mu.Unlock()
	var count, size int
	for _, h := range r.histories {
		count += len(h.messages)
		for _, m := range h.messages {
			size += cap(m.wire)
		}
	}
	messages, wires := make([]message, count), make([]byte, size)
	for _, h := range r.histories {
		n := copy(messages, h.messages)
		h.messages, messages = messages[:n:n], messages[n:]
		for i, m := range h.messages {
			capacity := cap(m.wire) // which is what the message counts for
			copy(wires, m.wire)
			h.messages[i].wire, wires = wires[:len(m.wire):capacity], wires[capacity:]
		}
	}
}

func (h *history) leavePool() {
	h.pool.histories.Remove(h.element)
	h.pool.used -= h.size
}

// add keeps how a call was set up, and what has happened lately.
func (h *history) add(m message, quota int) {
	last := len(h.messages) - 1
	if m.refresh = m.refresh && last >= 0 && h.messages[last].from == Client; m.refresh {
		for i := last - 1; i >= 0; i-- { // of refreshes, the latest says all
			if h.messages[i].refresh {
				h.drop(i)
			}
		}
		h.messages[len(h.messages)-1].refresh = true
	}
	h.messages = append(h.messages, m)
	for h.size += m.size(); h.size > quota && len(h.messages) > 1; {
		h.drop(h.leastMissed())
	}
}

// leastMissed picks the oldest message after the opening, but none of the newer half.
func (h *history) leastMissed() int { return min(opening, (len(h.messages)-1)/2) }

func (h *history) drop(i int) {
	h.size -= h.messages[i].size()
	h.messages = slices.Delete(h.messages, i, i+1)
}
