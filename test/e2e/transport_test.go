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
	"mcpttgw/internal/testbed/relaytest"
)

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
			r.Core.Transport = uplink
			for _, r.Alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
				r.EachDirection(func(c *relaytest.Call) {
					c.Connect().Talk()
					c.HangUp(c.Callee)
				})
			}
			for _, m := range r.Core.Received(func(m peer.Message) bool { return m.Method() != "" }) {
				labtest.Equal(t, "the transport of "+m.StartLine, m.Transport, uplink)
				labtest.Contains(t, "its Via", m.Header("Via"), "SIP/2.0/"+string(uplink))
			}
		})
	}
}

func TestClientNeedsOnlyTheCoresAddress(t *testing.T) {
	r := start(t)
	other := r.otherCore()
	for _, target := range []*peer.Agent{r.Core, other} {
		for _, r.Alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
			r.Alice.Proxy = target.Addr
			sent := r.Alice.Request("REGISTER", relaytest.DomainURI).WithBody(relaytest.AuthorisationInfo)
			labtest.Equal(t, "the source of the 200", r.Alice.Ask(200, sent).Source, target.Addr)
			labtest.Contains(t, "the REGISTER", r.Core.Await("the REGISTER", sent.SameAs).Body, relaytest.UsageElement)

			r.EachDirection(func(c *relaytest.Call) {
				c.Connect().TalkInKernel()
				c.HangUp(c.Callee)
			})
			r.Alice.Disconnect()
			r.AwaitDisconnected(labtest.AliceAddr)
		}
	}
	labtest.Equal(t, "the number of REGISTERs that went past the gateway", len(other.Received(peer.IsMethod("REGISTER"))), 0)
}

func TestInterceptionCanBeTurnedOff(t *testing.T) {
	r := start(t, `lan.intercept = false`)
	r.Alice.Proxy = r.Core.Addr
	direct := r.Alice.Request("MESSAGE", labtest.PSI)
	r.Alice.Send(direct)

	r.Alice.Proxy = peer.GatewayLAN
	r.StillRelays()
	r.NeverReaches(r.Core, direct)
}

func TestLargeRequestGoesByTCP(t *testing.T) { // RFC 3261 18.1.1
	r := start(t)
	contact := r.Register(r.Alice)
	for size, want := range map[int]peer.Transport{100: peer.UDP, 1400: peer.TCP, 60_000: peer.TCP} {
		sent := r.Alice.Request("MESSAGE", labtest.PSI).WithBody(relaytest.Filler(size))
		got := r.Alice.Pass(r.Core, sent)
		labtest.Equal(t, "the transport to the core", got.Transport, want)
		labtest.Contains(t, "the Via", got.Header("Via"), "SIP/2.0/"+string(want))
		labtest.Equal(t, "the body", got.Body, sent.Body)

		back := r.Core.Pass(r.Alice, r.Core.Reply(200, got).WithBody(relaytest.Filler(size)))
		labtest.Equal(t, "the transport of the response", back.Transport, peer.UDP)
		labtest.Equal(t, "its body", back.Body, sent.Body)

		got, _ = relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", contact).WithBody(relaytest.Filler(size)))
		labtest.Equal(t, "the body on the LAN", got.Body, sent.Body)
	}
}

// largeBothWays has a large request pass each way, and returns the transports of both.
func (r *rig) largeBothWays(contact string) string {
	up, _ := relaytest.Exchange(r.Alice, r.Core, r.Alice.Request("MESSAGE", labtest.PSI).WithBody(relaytest.Filler(5000)))
	down, _ := relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", contact).WithBody(relaytest.Filler(5000)))
	labtest.Contains(r.T, "the Via at the core", up.Header("Via"), "SIP/2.0/"+string(up.Transport))
	labtest.Contains(r.T, "the Via on the LAN", down.Header("Via"), "SIP/2.0/"+string(down.Transport))
	return string(up.Transport + " " + down.Transport)
}

func TestRefusalOfTCPIsRemembered(t *testing.T) {
	r := prepare(t)
	r.Core.RefuseTCP()
	r.Alice.RefuseTCP()
	r.serve(`sip.t1 = "2s"`) // so that no request is repeated, which would try TCP again
	contact := r.Register(r.Alice)
	labtest.Equal(t, "the transports", r.largeBothWays(contact), "UDP UDP")

	captures := []*labtest.Capture{r.Capture(r.Lab.Core, lab.HostInterface), r.Capture(r.Alice.Host, lab.HostInterface)}
	labtest.Equal(t, "the transports", r.largeBothWays(contact), "UDP UDP")
	for _, capture := range captures {
		for _, p := range capture.Packets() {
			if p.Protocol == unix.IPPROTO_TCP {
				t.Errorf("TCP was tried again, from %s to %s", p.From, p.To)
			}
		}
	}
}

func TestSilenceOfTCPIsNotHeldAgainstIt(t *testing.T) {
	r := prepare(t)
	filter := func(action string) {
		for _, a := range []*peer.Agent{r.Core, r.Alice} {
			r.Run(a.Host, "iptables", action, "INPUT", "-p", "tcp", "-j", "DROP")
		}
	}
	filter("-A")
	r.serve()
	contact := r.Register(r.Alice)
	labtest.Equal(t, "the transports", r.largeBothWays(contact), "UDP UDP")
	filter("-D")
	labtest.Await(t, "large requests to go by TCP", func() bool { return r.largeBothWays(contact) == "TCP TCP" })
}

func TestTCPClientIsReachedOnItsOwnConnection(t *testing.T) {
	r := start(t)
	r.Alice.Transport = peer.TCP
	r.Alice.RefuseTCP()
	for range 2 { // and on a new one, once it has registered again
		got, _ := relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", r.Register(r.Alice)))
		labtest.Equal(t, "the transport", got.Transport, peer.TCP)
		r.Alice.Disconnect()
	}
}

func TestLostConnectionToTheCoreIsOpenedAgain(t *testing.T) {
	r := start(t, `core.proxy = "sip:198.51.100.10;transport=tcp"`)
	r.Core.Disconnect()
	labtest.Await(t, "the gateway to close its end", func() bool {
		return r.Run(r.Gateway, "ss", "--tcp", "--no-header", "state", "close-wait") == ""
	})
	r.StillRelays()
}

func TestKeepAlivesAreNotFaults(t *testing.T) {
	r := start(t)
	r.Alice.SendText("\r\n\r\n")
	r.StillRelays()

	conn, err := peer.Dial(r.Alice.Host, labtest.AliceAddr, peer.GatewayLAN)
	labtest.Must(t, err)
	defer conn.Close()
	labtest.Must(t, conn.SetDeadline(time.Now().Add(labtest.Patience)))
	_, err = io.WriteString(conn, "\r\n\r\n")
	labtest.Must(t, err)
	pong := make([]byte, 2)
	_, err = io.ReadFull(conn, pong)
	labtest.Must(t, err)
	labtest.Equal(t, "the answer to a ping (RFC 5626 4.4.1)", string(pong), "\r\n")
	labtest.Equal(t, "the number malformed", r.gateway.Status().Counters.Malformed, 0)
}

func TestSTUNKeepAliveIsAnswered(t *testing.T) { // RFC 5626 4.4.2
	r := start(t)
	const cookieAndID = "\x21\x12\xa4\x42" + "twelve bytes"
	socket := r.socket(r.Alice.Host, labtest.AliceAddr, 5070)
	socket.Send(peer.GatewayLAN, "\x00\x01\x00\x00"+cookieAndID)

	answer, from := socket.Next("the Binding response")
	labtest.Equal(t, "its source", from, peer.GatewayLAN)
	// RFC 8489 14.2: 192.168.77.10:5070, XORed with the cookie.
	const mapped = "\x00\x20\x00\x08" + "\x00\x01\x32\xdc" + "\xe1\xba\xe9\x48"
	if !strings.HasPrefix(answer, "\x01\x01") || !strings.Contains(answer, cookieAndID) || !strings.Contains(answer, mapped) {
		t.Errorf("the answer is %x, want a success for %x with %x", answer, cookieAndID, mapped)
	}
	labtest.Equal(t, "the number malformed", r.gateway.Status().Counters.Malformed, 0)
}

func TestPeerThatShutsItsWriteSideIsAnswered(t *testing.T) {
	r := start(t)
	conn, err := peer.Dial(r.Alice.Host, labtest.AliceAddr, peer.GatewayLAN)
	labtest.Must(t, err)
	defer conn.Close()
	labtest.Must(t, conn.SetDeadline(time.Now().Add(labtest.Patience)))
	r.Alice.Transport = peer.TCP
	sent := r.Alice.Request("MESSAGE", labtest.PSI)
	_, err = io.WriteString(conn, sent.String())
	labtest.Must(t, err)
	tcp, _ := conn.(*net.TCPConn)
	labtest.Must(t, tcp.CloseWrite())

	relayed := r.Core.Await("the MESSAGE", sent.SameAs)
	labtest.Await(t, "the FIN to reach the gateway", func() bool {
		return r.Run(r.Gateway, "ss", "--tcp", "--no-header", "state", "close-wait") != ""
	})
	r.Core.Send(r.Core.Reply(200, relayed))
	answer, err := io.ReadAll(conn) // so the gateway closes its side too
	labtest.Must(t, err)
	labtest.Contains(t, "the answer", string(answer), "SIP/2.0 200 ", sent.CallID())
}

func TestRequestThatIsLargeForItsPathGoesByTCP(t *testing.T) { // RFC 3261 18.1.1
	r := start(t)
	transport := func(size int) peer.Transport {
		got, _ := relaytest.Exchange(r.Alice, r.Core, r.Alice.Request("MESSAGE", labtest.PSI).WithBody(relaytest.Filler(size)))
		return got.Transport
	}
	labtest.Equal(t, "the transport with an MTU of 1500", transport(600), peer.UDP)
	r.IP(r.Gateway, "link set wan0 mtu 1000")
	labtest.Await(t, "the same request to go by TCP", func() bool { return transport(600) == peer.TCP })
	labtest.Equal(t, "the transport of a small one", transport(10), peer.UDP)
}
