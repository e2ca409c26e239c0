package overload_test

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// startQuick has a request time out in 6.4 s. A busy machine may then pass for a
// silent core, so every client registers first: its requests are not held after that.
func startQuick(t *testing.T) (*rig, *sender) {
	t.Helper()
	r := start(t, `sip.t1 = "100ms"`)
	r.ask(r.bob, 200, r.bob.Request("REGISTER", domainURI))
	s := r.sender(peer.TCP, firstFaulty)
	labtest.Must(t, s.expect(s.Request("REGISTER", domainURI), 200, ""))
	return r, s
}

// fill has each address set up so many calls, and returns what hangs them up.
func (r *rig) fill(addrs []netip.Addr, calls, lines int) (hangUp func()) {
	r.t.Helper()
	dialogs := map[*sender][]*peer.Dialog{}
	for _, addr := range addrs {
		s := r.sender(peer.TCP, addr)
		for range calls {
			dialog, err := s.originate(s.invite().WithBody(s.offer(lines)))
			labtest.Must(r.t, err)
			dialogs[s] = append(dialogs[s], dialog)
		}
	}
	return func() {
		for s, own := range dialogs {
			for _, dialog := range own {
				labtest.Must(r.t, s.expect(dialog.Request("BYE"), 200, ""))
			}
		}
	}
}

func (r *rig) expectCalls(n int) {
	r.t.Helper()
	if got := len(r.gateway.Status().Calls); got != n {
		r.t.Errorf("there are %d calls, want %d", got, n)
	}
}

func TestCallsOfOneClient(t *testing.T) {
	r := start(t)
	hangUp := r.fill([]netip.Addr{firstFaulty}, callsPerClient, 1)
	s := r.sender(peer.UDP, firstFaulty)
	r.during(10*callsPerClient, func(int) error { return s.expect(s.invite(), 486, "limits.calls_per_client") }, r.othersCall)
	r.expectCalls(callsPerClient)

	// Its own emergency takes the place of one of them.
	dialog, err := s.originate(s.invite().WithBody(peer.Multipart(s.offer(1), info(emergencyCall))))
	labtest.Must(t, err)
	r.expectCalls(callsPerClient)
	labtest.Must(t, s.expect(dialog.Request("BYE"), 200, ""))
	hangUp()
	r.finish()
}

// sharedRoom has emergency calls go through while the faulty client has all of
// some of the quota, and asks for more. It takes back what each emergency leaves free.
func (r *rig) sharedRoom(limit string, tries int, s *sender) {
	r.t.Helper()
	var dialogs []*peer.Dialog
	for _, client := range []*peer.Agent{r.alice, r.bob} {
		normal := client.Request("INVITE", labtest.PSI).WithBody(s.offer(1))
		labtest.Must(r.t, refusal(r.ask(client, 503, normal), 503, limit))
		r.during(tries/2, func(int) error {
			response, err := s.ask(s.invite())
			if err != nil || response.Code() != 200 {
				return errors.Join(err, refusal(response, 503, limit))
			}
			dialogs = append(dialogs, s.Caller(response))
			return s.write(s.Caller(response).Ack(response).String())
		}, func() { r.call(client, emergencyCall) })
		for range 8 {
			if dialog, err := s.originate(s.invite()); err == nil {
				dialogs = append(dialogs, dialog)
			}
		}
	}
	r.expectCounted(tries - len(dialogs))
	for _, dialog := range dialogs {
		labtest.Must(r.t, s.expect(dialog.Request("BYE"), 200, ""))
	}
}

func TestCallsInAll(t *testing.T) {
	r := start(t)
	addrs := r.addresses(firstFaulty, 1+callsInAll/callsPerClient)
	hangUp := r.fill(addrs[1:], callsPerClient, 1)
	r.expectCalls(callsInAll)
	r.sharedRoom("(limits.calls)", callsInAll, r.sender(peer.TCP, addrs[0]))
	hangUp()
	r.othersCall()
	r.finish()
}

func TestMediaPortsInAll(t *testing.T) {
	r := start(t, `media.ports = "20000-20255"`)
	hangUp := r.fill([]netip.Addr{firstFaulty}, 16, 8)
	r.sharedRoom("media.ports", 200, r.sender(peer.TCP, firstFaulty))
	hangUp()
	r.othersCall()
	r.finish()
}

func TestOpenFilesInAll(t *testing.T) {
	r := start(t)
	// Three quarters are for media, and a call of eight lines takes 32.
	const files = 512
	labtest.Must(t, unix.Prlimit(r.gateway.PID(), unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: files, Max: files}, nil))
	hangUp := r.fill([]netip.Addr{firstFaulty}, files*3/4/32, 8)
	r.sharedRoom("open files", 200, r.sender(peer.TCP, firstFaulty))
	hangUp()
	r.othersCall()
	r.finish()
}

func (r *rig) awaitNoCalls() {
	r.t.Helper()
	r.gateway.Await("the gateway to end the calls", func(report status.Report) bool { return len(report.Calls) == 0 })
}

// grantedOrBusy takes either outcome, since the oldest calls may end at any time.
func grantedOrBusy(response peer.Message) error {
	if response.Code() == 200 {
		return nil
	}
	return refusal(response, 486, "limits.calls_per_client")
}

func TestCallsThatAreNeverAcknowledged(t *testing.T) {
	r, s := startQuick(t)
	r.during(5*callsPerClient, func(int) error {
		response, err := s.ask(s.invite())
		return errors.Join(err, grantedOrBusy(response))
	}, r.othersCall)
	r.expectCounted(1)
	r.awaitNoCalls()
	labtest.Await(t, "the core to get an ACK and a BYE for each", func() bool {
		calls := r.core.count("INVITE")
		return calls >= callsPerClient && r.core.count("ACK") == calls && r.core.count("BYE") == calls
	})
	r.gateway.AwaitService()
	r.finish()
}

func TestCallsThatAreNeverAnswered(t *testing.T) {
	r, s := startQuick(t)
	r.core.ignore("INVITE")
	var sent, timedOut int
	take := func() (peer.Message, error) {
		m, err := s.next()
		if m.Code() == 408 {
			timedOut++
		}
		return m, err
	}
	r.during(5*callsPerClient, func(int) error {
		if err := s.write(s.invite().String()); err != nil {
			return err
		}
		for {
			switch m, err := take(); {
			case err != nil, strings.Contains(m.Header("Warning"), tooQuick):
				return err
			case m.Code() == 100:
				sent++
				return nil
			case m.Code() != 408:
				return refusal(m, 486, "limits.calls_per_client")
			}
		}
	}, r.othersCall)
	r.expectCounted(1)
	for timedOut < sent {
		_, err := take()
		labtest.Must(t, err)
	}
	r.gateway.AwaitService()
	r.finish()
}
