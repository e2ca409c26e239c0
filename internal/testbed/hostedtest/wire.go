package hostedtest

import (
	"encoding/xml"
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/siptest"
)

// A Wire is all that passed between the client and the server in one test.
type Wire struct {
	test          string
	infos, others []string // the client's XML bodies: mcptt-info, and the rest
	packets       []siptest.Packet
	calls         []*Call
}

// CheckWire ends every test that has a scripted server. It makes the checks that need
// no other program, and returns what ValidateBodies and Decode need for theirs.
func (r *Rig) CheckWire(packets []siptest.Packet) Wire {
	r.t.Helper()
	w := Wire{test: r.t.Name(), infos: r.referredInfos, packets: packets, calls: r.calls}
	for _, m := range r.Server.Received(func(m peer.Message) bool { return m.Body != "" }) {
		for _, part := range m.Parts() {
			if kind := part.Header("Content-Type"); kind == InfoType {
				w.infos = append(w.infos, part.Body)
			} else if strings.HasSuffix(kind, "+xml") {
				w.others = append(w.others, part.Body)
			}
		}
	}
	for _, body := range slices.Concat(w.infos, w.others) {
		if err := xml.Unmarshal([]byte(body), new(struct{})); err != nil {
			r.t.Errorf("a body is not well-formed: %v\n%s", err, body)
		}
	}
	for _, c := range r.calls {
		c.checkVoiceHadTheFloor(packets)
	}
	return w
}

// checkVoiceHadTheFloor finds every voice packet between a Floor Granted and the
// client's next Floor Release.
func (c *Call) checkVoiceHadTheFloor(packets []siptest.Packet) {
	permitted := c.grantedInAnswer
	for i, p := range packets {
		switch {
		case len(p.Payload) == 0:
		case p.To == c.Media.RTP.Addr && !permitted:
			c.t.Errorf("packet %d is voice, with no floor", i+1)
			return
		case p.To == c.Media.Floor.Addr, p.From == c.Media.Floor.Addr:
			messages, _ := floor.Parse([]byte(p.Payload))
			for _, m := range messages {
				permitted = m.Type == floor.Granted || permitted && m.Type != floor.Release
			}
		}
	}
}
