package overload_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// refusedAgainAndAgain sends requests that are past a limit, over UDP and TCP in
// turn, while the others call.
func (r *rig) refusedAgainAndAgain(code int, limit string, request func(*sender) peer.Message) {
	r.t.Helper()
	const times = 100
	senders := []*sender{r.sender(peer.UDP, firstFaulty), r.sender(peer.TCP, firstFaulty)}
	r.during(times, func(i int) error { return senders[i%2].expect(request(senders[i%2]), code, limit) }, r.othersCall)
	r.expectCounted(times)
	if n := r.core.count("MESSAGE") + r.core.count("INVITE"); n > 0 {
		r.t.Errorf("%d of them reached the core", n)
	}
	r.finish()
}

// No datagram can pass the default.
func TestLargestDatagram(t *testing.T) {
	r := start(t, "limits.message_bytes = 2048")
	r.refusedAgainAndAgain(513, "limits.message_bytes", func(s *sender) peer.Message { return s.message(filler(65_000)) })
}

func TestBodyOf100Megabytes(t *testing.T) {
	r := start(t)
	s, megabyte := r.sender(peer.TCP, firstFaulty), filler(1<<20).Text
	// The refusal comes before any of the body has been sent.
	labtest.Must(t, s.expect(s.message(filler(0)).With(fmt.Sprint("Content-Length: ", 100<<20)), 513, "limits.message_bytes"))
	r.during(100, func(i int) error {
		if i >= 100 {
			return s.expect(s.message(filler(1<<17)), 513, "limits.message_bytes")
		}
		return s.write(megabyte)
	}, r.othersCall)
	labtest.Must(t, s.expect(s.message(filler(1)), 200, ""))
	r.finish()
}

func TestEndlessHeaders(t *testing.T) {
	r := start(t)
	for _, line := range []string{"a:b\r\n", "one-line"} {
		s, more := r.sender(peer.TCP, firstFaulty), strings.Repeat(line, 20_000)
		request := s.Request("MESSAGE", labtest.PSI)
		labtest.Must(t, s.write(strings.TrimSuffix(request.String(), "\r\n")+more))
		response, err := s.final(request)
		labtest.Must(t, errors.Join(err, refusal(response, 513, "limits.message_bytes")))
		r.during(100, func(int) error { _ = s.write(more); return nil }, r.othersCall) // it fails once the gateway has closed
		labtest.Must(t, s.awaitClose())
	}
	r.finish()
}

func TestThousandsOfBodyParts(t *testing.T) {
	side := peer.Body{Type: "multipart/mixed;boundary=b", Text: strings.Repeat("--b\r\n\r\n\r\n", 7000) + "--b--\r\n"}
	nested := filler(1)
	for i := range 900 {
		nested = peer.Body{
			Type: fmt.Sprintf("multipart/mixed;boundary=%03d", i),
			Text: fmt.Sprintf("--%03d\r\nContent-Type:%s\r\n\r\n%s\r\n--%03[1]d--", i, nested.Type, nested.Text),
		}
	}
	for name, body := range map[string]peer.Body{"side by side": side, "nested": nested} {
		t.Run(name, func(t *testing.T) {
			start(t).refusedAgainAndAgain(400, "limits.body_parts", func(s *sender) peer.Message { return s.message(body) })
		})
	}
}

func TestXMLThousandsDeep(t *testing.T) {
	body := info(strings.Repeat("<a>", 9000) + strings.Repeat("</a>", 9000))
	start(t).refusedAgainAndAgain(400, "limits.xml_depth", func(s *sender) peer.Message { return s.message(body) })
}

func TestThousandsOfMediaLines(t *testing.T) {
	start(t).refusedAgainAndAgain(488, "limits.media_lines", func(s *sender) peer.Message { return s.invite().WithBody(s.offer(2000)) })
}

// Whether such XML is to be refused is for the server to say. The gateway passes it as it came.
func TestEntitiesAreNotExpanded(t *testing.T) {
	r := start(t)
	var entities strings.Builder
	for i := range 12 { // 10¹² times the first
		fmt.Fprintf(&entities, `<!ENTITY e%d "%s">`, i+1, strings.Repeat(fmt.Sprintf("&e%d;", i), 10))
	}
	body := info(`<mcptt-access-token>&e12;</mcptt-access-token>`)
	body.Text = `<!DOCTYPE mcpttinfo [<!ENTITY e0 "text">` + entities.String() + `]>` + body.Text

	s := r.sender(peer.UDP, firstFaulty)
	r.during(100, func(int) error {
		return s.expect(s.Request("PUBLISH", labtest.PSI).Plus("Event: poc-settings").WithBody(body), 200, "")
	}, r.othersCall)
	if got := r.core.Received(func(m peer.Message) bool { return m.Body == body.Text }); len(got) < 100 {
		t.Errorf("%d bodies reached the core unchanged, want at least 100", len(got))
	}
	clients := r.gateway.Status().Clients
	if qos := clients[slices.IndexFunc(clients, isFaulty)].QoS; qos.Code != "unreadable" {
		t.Errorf("the client's QoS is %+v, want it unreadable", qos)
	}
	r.finish()
}
