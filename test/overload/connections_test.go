package overload_test

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// occupy opens all the connections that the addresses may have.
func (r *rig) occupy(addrs ...netip.Addr) (senders []*sender) {
	r.t.Helper()
	for _, addr := range addrs {
		for range connectionsPerAddress {
			senders = append(senders, r.sender(peer.TCP, addr))
		}
		// Connections are taken in order, so this shows that all are.
		if served, err := senders[len(senders)-1].served(); !served {
			r.t.Fatalf("the last connection of %s is not served (%v)", addr, err)
		}
	}
	return senders
}

// oneMore reports whether a further connection is served, and closes it if not.
func (r *rig) oneMore(from netip.Addr) (bool, error) {
	s, err := r.connect(peer.TCP, from)
	if err != nil {
		return false, err
	}
	served, err := s.served()
	if !served {
		s.conn.Close()
	}
	return served, err
}

func TestConnectionsOfOneAddress(t *testing.T) {
	r := start(t)
	r.occupy(firstFaulty)
	r.during(20*connectionsPerAddress, func(int) error {
		served, err := r.oneMore(firstFaulty)
		if served {
			return errors.New("a connection past the limit is served")
		}
		return err
	}, r.othersCall)
	r.expectCounted(20 * connectionsPerAddress)
	r.finish()
}

// A host needs no admission to connect, and may take any number of addresses.
func TestConnectionsInAll(t *testing.T) {
	r := start(t)
	const full = connectionsInAll / connectionsPerAddress
	addrs := r.addresses(firstStranger, full+16)
	r.occupy(addrs[:full]...)
	r.during(connectionsInAll, func(i int) error {
		_, err := r.oneMore(addrs[i%len(addrs)])
		return err
	}, func() {
		r.othersCall()
		r.core.Transport = peer.TCP // it is reached, and reaches the gateway, as before
		r.ask(r.alice, 200, r.alice.Request("MESSAGE", labtest.PSI).WithBody(filler(2000)))
		r.core.Send(r.core.Request("OPTIONS", "sip:"+peer.GatewayUplink.Addr().String()))
		r.core.Await("the response to OPTIONS", func(m peer.Message) bool { return m.Code() >= 200 })
	})
	const toCore = 2
	r.gateway.Await("no more connections than the limit", func(report status.Report) bool {
		return report.Process.Descriptors <= r.idle.Descriptors+connectionsInAll+toCore
	})
	r.core.Disconnect()
	r.finish()
}

// The gateway connects to the port in a request's Via when the request's own
// connection has gone.
func TestConnectionsThatTheGatewayIsMadeToOpen(t *testing.T) {
	r := start(t)
	r.core.ignore("MESSAGE")
	const ports = 10 * connectionsPerAddress
	s := r.sender(peer.TCP, firstFaulty)
	var listeners []net.Listener
	for range ports {
		labtest.Must(t, r.faultyHost.Do(func() error {
			l, err := net.Listen("tcp", netip.AddrPortFrom(firstFaulty, 0).String())
			if err == nil {
				t.Cleanup(func() { l.Close() })
				listeners = append(listeners, l)
				s.Addr = netip.MustParseAddrPort(l.Addr().String())
			}
			return err
		}))
		labtest.Must(t, s.write(s.message(filler(2000)).String()))
	}
	labtest.Await(t, "the requests to reach the core", func() bool { return r.core.count("MESSAGE") == ports })
	s.conn.Close()
	r.AwaitDisconnected(firstFaulty)
	r.awaitConnections(0)
	r.core.relent(200)
	r.expectCounted(ports - connectionsPerAddress)
	r.awaitConnections(connectionsPerAddress)
	r.othersCall()
	for _, l := range listeners {
		l.Close() // and with it, the connections that it has not accepted
	}
	r.finish()
}

// awaitConnections waits for the gateway to have at most n with the LAN, and one with the core.
func (r *rig) awaitConnections(n int) {
	r.t.Helper()
	r.gateway.Await(fmt.Sprint("at most ", n, " connections"), func(report status.Report) bool {
		return report.Process.Descriptors <= r.idle.Descriptors+n+1
	})
}

func TestAByteAtATime(t *testing.T) {
	r, _ := startQuick(t)
	senders := r.occupy(r.addresses(firstFaulty.Next(), 1)...)
	text := senders[0].message(filler(60_000)).String()
	sent := 0
	drip := func() (open int) {
		for _, s := range senders {
			if s.write(text[sent:sent+1]) == nil {
				open++
			}
		}
		sent++
		time.Sleep(10 * time.Millisecond) // that is how slow it is
		return open
	}
	r.during(100, func(int) error { drip(); return nil }, r.othersCall)
	// No byte wins any more time: a message has 64×T1 in all.
	labtest.Await(t, "the connections to be closed", func() bool { return drip() == 0 })
	r.finish()
}

// Each of these messages would take most of a megabyte until its body came.
func TestUnfinishedMessagesOnEveryConnection(t *testing.T) {
	r := start(t)
	senders := r.occupy(r.addresses(firstStranger, connectionsInAll/connectionsPerAddress)...)
	head := senders[0].Request("MESSAGE", labtest.PSI).With("Content-Length: 1").Plus(strings.Repeat("a:\r\n", 15_000) + "a:").String()
	for _, s := range senders {
		_ = s.write(head) // it fails if the gateway closes first
	}
	r.othersCall()
	r.expectCounted(connectionsInAll - 16)
	r.finish()
}

// A stranger's heads, ever smaller, take all the quota that unfinished messages share.
func TestUnfinishedMessagesLeaveRoomForALargeEmergency(t *testing.T) {
	r := start(t)
	stranger := r.addresses(firstStranger, 1)[0]
	for _, lines := range []int{21000, 21000, 21000, 21000, 21000, 10000, 10000, 5000, 2500, 1200, 600, 300, 300, 300} {
		_ = r.sender(peer.TCP, stranger).write("OPTIONS sip:x SIP/2.0\r\n" + strings.Repeat("a:\n", lines)) // it fails if the gateway closes first
		labtest.Await(t, "the gateway to read that", func() bool {
			return !regexp.MustCompile(`(?m)^ESTAB +[1-9]`).MatchString(r.Run(r.Gateway, "ss", "-tn"))
		})
	}
	s := r.sender(peer.TCP, firstFaulty)
	dialog, err := s.originate(s.invite().WithBody(peer.Multipart(s.offer(1), info(emergencyCall), filler(40_000))))
	labtest.Must(t, err)
	labtest.Must(t, s.expect(dialog.Request("BYE"), 200, ""))
	r.expectCounted(1)
	r.finish()
}

// The gateway answers these without admitting anyone.
func TestPeersThatNeverRead(t *testing.T) {
	options := func(s *sender) string {
		return s.Request("OPTIONS", "sip:"+peer.GatewayLAN.Addr().String()).With("Call-ID: " + filler(60_000).Text).String()
	}
	for name, c := range map[string]struct {
		connections int
		text        func(*sender) string
	}{
		"large responses": {4 * connectionsPerAddress, options},
		"keep-alives":     {1, func(*sender) string { return strings.Repeat("\r\n\r\n", 1000) }},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			senders := r.occupy(r.addresses(firstStranger, 4)...)[:c.connections]
			text := c.text(senders[0])
			r.floodUntil("half of the connections to be cut off", func() error {
				senders = slices.DeleteFunc(senders, func(s *sender) bool { return s.write(text) != nil })
				return nil
			}, func() bool { return len(senders) <= c.connections/2 }, r.othersCall)
			r.expectCounted(c.connections - len(senders))
			r.finish()
		})
	}
}
