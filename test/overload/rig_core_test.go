package overload_test

import (
	"net/netip"
	"strings"
	"sync"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/peer"
)

// A core grants every request, and keeps what the test will ask about.
type core struct {
	*peer.Agent

	sink *peer.Media // for the faulty client's calls

	mu       sync.Mutex
	expected map[string]*call // by Call-ID
	ignored  map[string]bool  // methods of the faulty client's that get no answer
	waiting  map[string]peer.Message
	seen     map[string]map[string]bool // its Call-IDs, by method
}

func newCore(r *rig) *core {
	r.t.Helper()
	c := &core{
		Agent: peer.NewCore(r.t, r.Core, lab.CoreAddr), sink: peer.NewMedia(r.t, r.Core, netip.AddrPortFrom(lab.CoreAddr, 3000)),
		expected: map[string]*call{}, ignored: map[string]bool{}, waiting: map[string]peer.Message{}, seen: map[string]map[string]bool{},
	}
	for method := range strings.FieldsSeq("INVITE ACK BYE CANCEL MESSAGE SUBSCRIBE") {
		c.seen[method] = map[string]bool{}
		c.Handle(method, func(request peer.Message) peer.Message { return c.answer(method, request) })
	}
	return c
}

// answer returns the zero Message, which goes nowhere, for no response.
func (c *core) answer(method string, request peer.Message) peer.Message {
	c.mu.Lock()
	defer c.mu.Unlock()
	id, media := request.CallID(), c.sink
	if call := c.expected[id]; call == nil {
		if c.seen[method][id] = true; c.ignored[method] {
			c.waiting[id] = request
			return peer.Message{}
		}
	} else if media = call.callee; method == "INVITE" {
		call.offered = request
	}
	switch method {
	case "ACK":
		return peer.Message{}
	case "INVITE":
		answer := media.SDP()
		if strings.Count(request.Body, "\nm=") == 1 { // an answer has no more lines than its offer
			answer.Text, _, _ = strings.Cut(answer.Text, "m=application")
		}
		return c.Reply(200, request).WithBody(answer)
	}
	return c.Reply(200, request)
}

func (c *core) ignore(method string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ignored[method] = true
}

// relent answers all that has been ignored, and ignores no more.
func (c *core) relent(code int) {
	c.mu.Lock()
	waiting := c.waiting
	c.ignored, c.waiting = map[string]bool{}, map[string]peer.Message{}
	c.mu.Unlock()
	for _, request := range waiting {
		c.Send(c.Reply(code, request))
	}
}

// count returns in how many Call-IDs of the faulty client's a method has come.
func (c *core) count(method string) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.seen[method])
}
