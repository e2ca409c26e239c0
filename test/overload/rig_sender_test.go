package overload_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// A sender is one socket of the faulty client's. Unlike an Agent it keeps nothing
// and returns its errors, so it can flood from a goroutine of its own.
type sender struct {
	*peer.Agent // only writes its messages

	conn net.Conn
	in   *bufio.Reader
}

func (r *rig) sender(transport peer.Transport, from netip.Addr) *sender {
	r.t.Helper()
	s, err := r.connect(transport, from)
	labtest.Must(r.t, err)
	return s
}

func (r *rig) connect(transport peer.Transport, from netip.Addr) (*sender, error) {
	var conn net.Conn
	var err error
	if transport == peer.TCP {
		conn, err = peer.Dial(r.faultyHost, from, peer.GatewayLAN)
	} else {
		err = r.faultyHost.Do(func() (err error) {
			conn, err = net.DialUDP("udp", &net.UDPAddr{IP: from.AsSlice()}, net.UDPAddrFromAddrPort(peer.GatewayLAN))
			return err
		})
	}
	if err != nil {
		return nil, err
	}
	r.t.Cleanup(func() { conn.Close() })
	addr := netip.MustParseAddrPort(conn.LocalAddr().String())
	s := &sender{
		Agent: &peer.Agent{Addr: addr, Identity: identity(faultyUser), Contact: "<sip:faulty@" + addr.String() + ">", Transport: transport},
		conn:  conn, in: bufio.NewReader(conn),
	}
	if transport == peer.UDP {
		s.in = bufio.NewReaderSize(conn, 1<<16) // a datagram is read whole
	}
	r.senders = append(r.senders, s)
	return s, nil
}

func (s *sender) write(text string) error {
	if err := s.conn.SetWriteDeadline(time.Now().Add(labtest.Patience)); err != nil {
		return err
	}
	_, err := io.WriteString(s.conn, text)
	return err
}

// next reads a message.
func (s *sender) next() (m peer.Message, err error) {
	if err := s.conn.SetReadDeadline(time.Now().Add(labtest.Patience)); err != nil {
		return m, err
	}
	length := 0
	for {
		line, err := s.in.ReadString('\n')
		if err != nil {
			return m, err
		}
		switch line = strings.TrimSuffix(line, "\r\n"); {
		case m.StartLine == "":
			m.StartLine = line
		case line == "":
			body := make([]byte, length)
			_, err := io.ReadFull(s.in, body)
			m.Body = string(body)
			return m, err
		default:
			m.Lines = append(m.Lines, line)
			if value, ok := strings.CutPrefix(line, "Content-Length: "); ok {
				length, _ = strconv.Atoi(value)
			}
		}
	}
}

// final reads up to the final response to a request, and grants the gateway's
// own requests on the way.
func (s *sender) final(request peer.Message) (peer.Message, error) {
	for {
		m, err := s.next()
		switch code := m.Code(); {
		case err != nil:
			return m, fmt.Errorf("waiting for the response to %s: %w", request.StartLine, err)
		case code >= 200 && m.SameExchange(request):
			return m, nil
		case code == 0 && m.Method() != "ACK":
			if err := s.write(m.Reply(200, "faulty").String()); err != nil {
				return m, err
			}
		}
	}
}

// ask sends a request and returns its final response. It waits out the limit on
// the rate, which a quick machine reaches before the one that is under test.
func (s *sender) ask(request peer.Message) (peer.Message, error) {
	for deadline := time.Now().Add(labtest.Patience); ; request = s.Again(request) {
		if err := s.write(request.String()); err != nil {
			return peer.Message{}, err
		}
		response, err := s.final(request)
		if err != nil || refusal(response, 503, tooQuick) != nil || time.Now().After(deadline) {
			return response, err
		}
		time.Sleep(20 * time.Millisecond)
	}
}

const tooQuick = "too many requests (limits.requests_per_second)"

// expect asks, and checks the response as refusal does.
func (s *sender) expect(request peer.Message, code int, words string) error {
	response, err := s.ask(request)
	if err != nil {
		return err
	}
	return refusal(response, code, words)
}

// refusal returns an error unless a response has the code, and the words in its Warning.
func refusal(response peer.Message, code int, words string) error {
	if response.Code() != code || !strings.Contains(response.Header("Warning"), words) {
		return fmt.Errorf("got %q (Warning: %s), want %d with %q", response.StartLine, response.Header("Warning"), code, words)
	}
	if code == 503 && response.Header("Retry-After") == "" {
		return errors.New("the 503 has no Retry-After")
	}
	return nil
}

// served reports whether the gateway answers on a connection, or has closed it.
func (s *sender) served() (bool, error) {
	_, err := s.ask(s.Request("OPTIONS", "sip:"+peer.GatewayLAN.Addr().String()))
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return false, errors.New("a connection is neither served nor closed")
	}
	return err == nil, nil
}

// awaitClose reads until the gateway closes the connection.
func (s *sender) awaitClose() error {
	if err := s.conn.SetReadDeadline(time.Now().Add(labtest.Patience)); err != nil {
		return err
	}
	_, err := io.Copy(io.Discard, s.in)
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return errors.New("the connection stays open")
	}
	return nil
}

// offer returns SDP with so many media lines.
func (s *sender) offer(lines int) peer.Body {
	return peer.Body{Type: peer.SDPType, Text: fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\n", s.Addr.Addr()) +
		strings.Repeat("m=audio 4000 RTP/AVP 97\r\n", lines)}
}

func (s *sender) invite() peer.Message { return s.Request("INVITE", labtest.PSI).WithBody(s.offer(1)) }

func (s *sender) message(body peer.Body) peer.Message {
	return s.Request("MESSAGE", labtest.PSI).WithBody(body)
}

func filler(size int) peer.Body {
	return peer.Body{Type: "text/plain", Text: strings.Repeat("x", size)}
}

// originate sets a call up.
func (s *sender) originate(invite peer.Message) (*peer.Dialog, error) {
	ok, err := s.ask(invite)
	if err == nil {
		err = refusal(ok, 200, "")
	}
	if err != nil {
		return nil, err
	}
	dialog := s.Caller(ok)
	return dialog, s.write(dialog.Ack(ok).String())
}

// during runs step at least n times, and meanwhile, from the first on, others. It
// goes on until that has returned, but for at most 20×n steps. Each of the
// sender's own waits ends with labtest.Patience.
func (r *rig) during(n int, step func(i int) error, others func()) {
	r.t.Helper()
	labtest.Must(r.t, step(0))
	returned, ended := make(chan struct{}), make(chan error)
	var took []time.Duration
	go func() {
		var err error
		for i := 1; i < 20*n && err == nil && (i < n || !closed(returned)); i++ {
			began := time.Now()
			err = step(i)
			took = append(took, time.Since(began))
		}
		ended <- err
	}()
	defer func() {
		close(returned)
		labtest.Must(r.t, <-ended)
		slices.Sort(took)
		r.t.Logf("%d steps: median %v, longest %v", len(took), took[len(took)/2], took[len(took)-1])
	}()
	others()
}

func closed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
