package overload_test

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// burst sends requests in one piece, and returns the responses that come before
// that to an OPTIONS for the gateway, which follows them.
func (s *sender) burst(n int, request func() peer.Message) (responses []peer.Message, err error) {
	var text strings.Builder
	for range n {
		text.WriteString(request().String())
	}
	last := s.Request("OPTIONS", "sip:"+peer.GatewayLAN.Addr().String())
	if err := s.write(text.String() + last.String()); err != nil {
		return nil, err
	}
	for end := "Call-ID: " + last.CallID(); ; {
		m, err := s.next()
		if err != nil || slices.Contains(m.Lines, end) {
			return responses, err
		}
		responses = append(responses, m)
	}
}

// floodUntil has the others call during a flood that goes on until enough holds.
func (r *rig) floodUntil(what string, step func() error, enough func() bool, others func()) {
	r.t.Helper()
	const mostSteps = 5000
	for i, deadline := 0, time.Now().Add(labtest.Patience); !enough(); i++ {
		if i == mostSteps || time.Now().After(deadline) {
			r.t.Fatalf("gave up waiting for %s", what)
		}
		labtest.Must(r.t, step())
	}
	r.during(10, func(int) error { return step() }, others)
}

// lowRate can be passed on a busy machine under the race detector, where the daemon
// may not even read as many requests as the default allows.
const lowRate = 50

func atRate(perSecond int) string { return fmt.Sprint("limits.requests_per_second = ", perSecond) }

// The gateway answers these refreshes itself, so the core does not slow the flood.
func TestRequestsASecond(t *testing.T) {
	rate, override := requestsPerSecond, ""
	if racing() {
		rate, override = lowRate, atRate(lowRate)
	}
	r := start(t, override)
	s, own := r.sender(peer.TCP, firstFaulty), r.sender(peer.TCP, firstFaulty)
	register, began := s.Request("REGISTER", domainURI), time.Now()
	labtest.Must(t, s.expect(register, 200, ""))
	var granted, refused int
	r.floodUntil("a thousand refusals", func() error {
		responses, err := s.burst(100, func() peer.Message { return register })
		for _, m := range responses {
			if m.Code() == 200 {
				granted++
			} else if refused++; err == nil {
				err = refusal(m, 503, tooQuick)
			}
		}
		return err
	}, func() bool { return refused >= 1000 }, func() {
		r.othersCall()
		alert := own.message(info(emergencyCall))
		labtest.Must(t, own.write(alert.String()))
		response, err := own.final(alert)
		labtest.Must(t, errors.Join(err, refusal(response, 200, "")))
	})
	if most := int(float64(rate) * (1 + time.Since(began).Seconds())); granted < rate-1 || granted > most {
		t.Errorf("%d requests were granted, want from %d to %d", granted, rate-1, most)
	}
	r.finish()
}

// Nothing paces these, so only the kernel can keep them from the others' socket.
func TestFloodOfDatagrams(t *testing.T) {
	r := start(t)
	s := r.sender(peer.UDP, firstFaulty)
	request := s.Request("OPTIONS", "sip:"+peer.GatewayLAN.Addr().String()).String()
	dropped := regexp.MustCompile(`\[[1-9]\d{3,}:\d+\] -A .*hashlimit`)
	r.floodUntil("a thousand to be dropped", func() (err error) {
		for i := 0; i < 5000 && err == nil; i++ {
			err = s.write(request)
		}
		return err
	}, func() bool { return dropped.MatchString(r.Run(r.Gateway, "iptables-save", "-c")) }, r.othersCall)
	r.finish()
}

// An ACK gets no refusal, and the one that a call lacks always passes.
func TestEndlessAcknowledgements(t *testing.T) {
	r := start(t, atRate(lowRate))
	s := r.sender(peer.TCP, firstFaulty)
	ok, err := s.ask(s.invite())
	labtest.Must(t, err)
	dialog := s.Caller(ok)
	ack, bursts := dialog.Ack(ok), 0
	r.floodUntil("a thousand to be dropped", func() error {
		_, err := s.burst(200, func() peer.Message { return ack })
		return err
	}, func() bool { bursts++; return bursts%5 == 0 && r.gateway.Status().Counters.OverLimit >= 1000 }, r.othersCall)
	labtest.Must(t, s.write(dialog.Request("BYE").String()))
	r.finish()
}

const tooMuchWaits = "too much waits for an answer (limits.requests_per_second)"

// At the allowed rate, each of these would take gigabytes before the first timed out.
func TestRequestsThatAreNeverAnswered(t *testing.T) {
	for name, c := range map[string]struct {
		addresses, times int
		request          func(*sender) peer.Message
	}{
		"large bodies":   {1, 800, func(s *sender) peer.Message { return s.message(filler(60_000)) }},
		"many addresses": {16, 800, func(s *sender) peer.Message { return s.message(filler(60_000)) }},
		"many headers": {1, 60, func(s *sender) peer.Message {
			return s.message(filler(1)).Plus(strings.Repeat("a:\r\n", 15_000) + "a:")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			r.core.ignore("MESSAGE")
			var senders []*sender
			for _, addr := range r.addresses(firstFaulty, c.addresses) {
				senders = append(senders, r.sender(peer.TCP, addr))
			}
			refused := 0
			step := func(i int) error {
				s := senders[i%len(senders)]
				responses, err := s.burst(1, func() peer.Message { return c.request(s) })
				for _, m := range responses {
					if refusal(m, 503, tooMuchWaits) == nil {
						refused++
					} else if m.Code() != 408 {
						err = errors.Join(err, refusal(m, 503, tooQuick))
					}
				}
				return err
			}
			for i := range c.times / 2 {
				labtest.Must(t, step(i))
			}
			r.during(c.times/2, step, r.othersCall)
			if refused == 0 {
				t.Error("none was refused for what waits")
			}

			r.core.relent(200)
			labtest.Await(t, "another to be admitted", func() bool { return senders[0].expect(c.request(senders[0]), 200, "") == nil })
			r.finish()
		})
	}
}

// A request over UDP is kept for 32 s, with its Call-ID, Via and response.
func TestLongNamesInAnsweredRequests(t *testing.T) {
	r := start(t)
	s := r.sender(peer.UDP, firstFaulty)
	r.during(500, func(i int) error {
		return s.expect(s.message(filler(1)).With(fmt.Sprint("Call-ID: ", i, filler(60_000).Text)), 200, "")
	}, r.othersCall)
	r.finish()
}

// So is an INVITE, and a call that has ended.
func TestLongNamesInCallsThatHaveEnded(t *testing.T) {
	r := start(t)
	r.core.Handle("BYE", func(bye peer.Message) peer.Message {
		if strings.Contains(bye.Header("From"), faultyUser) {
			return bye.Reply(500, "")
		}
		return bye.Reply(200, "")
	})
	s := r.sender(peer.TCP, firstFaulty)
	r.during(350, func(i int) error {
		dialog, err := s.originate(s.invite().With(fmt.Sprint("Call-ID: ", i, filler(60_000).Text)))
		if err != nil {
			return err
		}
		return s.expect(dialog.Request("BYE"), 500, "")
	}, r.othersCall)
	r.finish()
}
