package e2e_test

import (
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func filler(size int) peer.Body {
	return peer.Body{Type: "text/plain", Text: strings.Repeat("x", size)}
}

// expectClosed waits for the gateway to close a connection.
func expectClosed(t testing.TB, conn net.Conn) {
	t.Helper()
	defer conn.Close()
	labtest.Must(t, conn.SetReadDeadline(time.Now().Add(labtest.Patience)))
	text, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the gateway keeps the connection open, having sent %q", text)
	}
}

func TestCallsWorkOverEachPairOfTransports(t *testing.T) {
	for _, uplink := range []peer.Transport{peer.UDP, peer.TCP} {
		t.Run("core on "+string(uplink), func(t *testing.T) {
			r := start(t, `core.proxy = "sip:198.51.100.10;transport=`+strings.ToLower(string(uplink))+`"`)
			r.core.Transport = uplink
			for _, r.alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
				r.eachDirection(func(c *call) {
					c.connect().talk()
					c.hangUp(c.callee)
				})
			}
			for _, m := range r.core.Received(func(m peer.Message) bool { return m.Method() != "" }) {
				equal(t, "the transport of "+m.StartLine, m.Transport, uplink)
				contains(t, "its Via", m.Header("Via"), "SIP/2.0/"+string(uplink))
			}
		})
	}
}

func TestClientNeedsOnlyTheCoresAddress(t *testing.T) {
	r := start(t)
	other := r.otherCore()
	for _, target := range []*peer.Agent{r.core, other} {
		for _, r.alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
			r.alice.Proxy = target.Addr
			sent := r.alice.Request("REGISTER", domainURI).WithBody(authorisationInfo)
			equal(t, "the source of the 200", r.alice.Ask(200, sent).Source, target.Addr)
			contains(t, "the REGISTER", r.core.Await("the REGISTER", sent.SameAs).Body, usageElement)

			r.eachDirection(func(c *call) {
				c.connect().talkInKernel()
				c.hangUp(c.callee)
			})
			r.alice.Disconnect()
		}
	}
	equal(t, "the number of REGISTERs that went past the gateway", len(other.Received(isMethod("REGISTER"))), 0)
}

func TestInterceptionCanBeTurnedOff(t *testing.T) {
	r := start(t, `lan.intercept = false`)
	r.alice.Proxy = r.core.Addr
	direct := r.alice.Request("MESSAGE", labtest.PSI)
	r.alice.Send(direct)

	r.alice.Proxy = peer.GatewayLAN
	r.stillRelays()
	r.neverReaches(r.core, direct)
}

func TestLargeRequestGoesByTCP(t *testing.T) { // RFC 3261 18.1.1
	r := start(t)
	contact := r.register(r.alice)
	for size, want := range map[int]peer.Transport{100: peer.UDP, 1400: peer.TCP, 60_000: peer.TCP} {
		sent := r.alice.Request("MESSAGE", labtest.PSI).WithBody(filler(size))
		got := r.alice.Pass(r.core, sent)
		equal(t, "the transport to the core", got.Transport, want)
		contains(t, "the Via", got.Header("Via"), "SIP/2.0/"+string(want))
		equal(t, "the body", got.Body, sent.Body)

		back := r.core.Pass(r.alice, r.core.Reply(200, got).WithBody(filler(size)))
		equal(t, "the transport of the response", back.Transport, peer.UDP)
		equal(t, "its body", back.Body, sent.Body)

		got, _ = exchange(r.core, r.alice, r.core.Request("MESSAGE", contact).WithBody(filler(size)))
		equal(t, "the body on the LAN", got.Body, sent.Body)
	}
}

func TestLargeRequestFallsBackToUDPAndThatIsRemembered(t *testing.T) {
	for name, withoutTCP := range map[string]func(*rig, *peer.Agent){
		"TCP refused": func(_ *rig, a *peer.Agent) { a.RefuseTCP() },
		"TCP silent":  func(r *rig, a *peer.Agent) { r.Run(a.Host, "iptables", "-A", "INPUT", "-p", "tcp", "-j", "DROP") },
	} {
		t.Run(name, func(t *testing.T) {
			r := prepare(t)
			withoutTCP(r, r.core)
			withoutTCP(r, r.alice)
			r.serve()
			contact := r.register(r.alice)
			bothWays := func() {
				got, _ := exchange(r.alice, r.core, r.alice.Request("MESSAGE", labtest.PSI).WithBody(filler(5000)))
				contains(t, "the Via at the core", got.Header("Via"), "SIP/2.0/UDP")
				got, _ = exchange(r.core, r.alice, r.core.Request("MESSAGE", contact).WithBody(filler(5000)))
				contains(t, "the Via on the LAN", got.Header("Via"), "SIP/2.0/UDP")
			}
			bothWays()

			captures := []*labtest.Capture{r.Capture(r.Core, lab.HostInterface), r.Capture(r.alice.Host, lab.HostInterface)}
			bothWays()
			for _, capture := range captures {
				for _, p := range capture.Packets() {
					if p.Protocol == unix.IPPROTO_TCP {
						t.Errorf("TCP was tried again, from %s to %s", p.From, p.To)
					}
				}
			}
		})
	}
}

func TestTCPClientIsReachedOnItsOwnConnection(t *testing.T) {
	r := start(t)
	r.alice.Transport = peer.TCP
	r.alice.RefuseTCP()
	for range 2 { // and on a new one, once it has registered again
		got, _ := exchange(r.core, r.alice, r.core.Request("MESSAGE", r.register(r.alice)))
		equal(t, "the transport", got.Transport, peer.TCP)
		r.alice.Disconnect()
	}
}

func TestLostConnectionToTheCoreIsOpenedAgain(t *testing.T) {
	r := start(t, `core.proxy = "sip:198.51.100.10;transport=tcp"`)
	r.core.Disconnect()
	labtest.Await(t, "the gateway to close its end", func() bool {
		return r.Run(r.Gateway, "ss", "--tcp", "--no-header", "state", "close-wait") == ""
	})
	r.stillRelays()
}

func TestMessagesAreFoundWhereverAStreamIsCut(t *testing.T) {
	r := start(t)
	r.alice.Transport = peer.TCP
	var sent []peer.Message
	stream := "\r\n\r\n"
	for range 3 {
		m := r.alice.Request("MESSAGE", labtest.PSI).WithBody(binaryPart)
		sent, stream = append(sent, m), stream+m.String()+"\r\n"
	}
	for _, b := range []byte(stream[:len(stream)/2]) {
		r.alice.SendText(string([]byte{b}))
	}
	r.alice.SendText(stream[len(stream)/2:])

	for _, m := range sent {
		equal(t, "the body", r.core.Await("a MESSAGE", m.SameAs).Body, m.Body)
	}
}

func TestKeepAlivesAreNotFaults(t *testing.T) {
	r := start(t)
	r.alice.SendText("\r\n\r\n")
	r.stillRelays()

	conn, err := peer.Dial(r.alice.Host, labtest.AliceAddr, peer.GatewayLAN)
	labtest.Must(t, err)
	defer conn.Close()
	labtest.Must(t, conn.SetDeadline(time.Now().Add(labtest.Patience)))
	_, err = io.WriteString(conn, "\r\n\r\n")
	labtest.Must(t, err)
	pong := make([]byte, 2)
	_, err = io.ReadFull(conn, pong)
	labtest.Must(t, err)
	equal(t, "the answer to a ping (RFC 5626 4.4.1)", string(pong), "\r\n")
	equal(t, "the number malformed", r.gateway.Status().Counters.Malformed, 0)
}
