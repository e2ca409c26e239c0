package overload_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func isFaulty(c status.Client) bool { return c.Name == faultyUser }

func TestAThousandRegistrations(t *testing.T) {
	const tries, quota = 1000, registeredClients - 1 // alice has one
	r := start(t, clients(tries))
	var senders []*sender
	for _, addr := range r.addresses(firstFaulty, 32) {
		senders = append(senders, r.sender(peer.UDP, addr))
	}
	register := func(number, code int, words string, lines ...string) error {
		s := senders[number%len(senders)]
		s.Identity = identity(fmt.Sprint(faultyUser, number))
		return s.expect(s.Request("REGISTER", domainURI).Plus(lines...), code, words)
	}
	for i := range quota {
		labtest.Must(t, register(i, 200, ""))
	}
	sos := strings.Replace(r.bob.Contact, ">", ";sos>", 1)
	r.during(tries-quota, func(i int) error {
		return register(quota+i%(tries-quota), 503, "limits.registered_clients")
	}, func() {
		r.ask(r.alice, 200, r.alice.Request("REGISTER", domainURI))
		r.ask(r.bob, 503, r.bob.Request("REGISTER", domainURI))
		r.ask(r.bob, 200, r.bob.Request("REGISTER", domainURI).With("Contact: "+sos))
		r.othersCall()
	})
	// That quota is for devices that have no registration.
	labtest.Must(t, register(quota, 503, "limits.registered_clients", "Resource-Priority: mcpttp.15"))
	r.expectCounted(tries - quota)

	for i := range quota {
		labtest.Must(t, register(i, 200, "", "Expires: 0"))
	}
	for _, client := range r.gateway.Status().Clients {
		if isFaulty(client) && client.Registered {
			t.Errorf("%q are still registered", client.Identities)
		}
	}
	labtest.Must(t, register(quota, 200, ""))
	r.finish()
}

// A device's record is written at each REGISTER and SUBSCRIBE, in RAM.
func TestEverNewContacts(t *testing.T) {
	r := start(t)
	s := r.sender(peer.TCP, firstFaulty)
	contacts := func(i, n int) (lines []string) {
		for j := range n {
			lines = append(lines, fmt.Sprintf("Contact: <sip:%d-%d-%s@%s>", i, j, filler(200).Text, s.Addr))
		}
		return lines
	}
	labtest.Must(t, s.expect(s.Request("REGISTER", domainURI).With(contacts(0, 200)...), 400, "too many contacts"))
	r.during(300, func(i int) error {
		if i%3 == 0 {
			return s.expect(s.Request("REGISTER", domainURI).With(contacts(i, 16)...), 200, "")
		}
		return s.expect(s.Request("SUBSCRIBE", labtest.PSI).With(contacts(i, 1)...), 200, "")
	}, r.othersCall)

	var kB int
	_, err := fmt.Sscan(r.Run(r.Gateway, "du", "--summarize", "--apparent-size", "-k", r.RunDir), &kB)
	if labtest.Must(t, err); kB > 80 {
		t.Errorf("run_dir holds %d KiB, want at most 80", kB)
	}
	r.finish()
}

// The gateway learns a request's contacts before it finds that there is no such call.
func TestEverNewContactsAtManyAddresses(t *testing.T) {
	r := start(t)
	var senders []*sender
	for _, addr := range r.addresses(firstFaulty, 32) {
		senders = append(senders, r.sender(peer.TCP, addr))
	}
	user := filler(900).Text
	r.during(16*len(senders), func(i int) error {
		s := senders[i%len(senders)]
		request := s.Request("INVITE", labtest.PSI).With("To: <" + labtest.PSI + ">;tag=none")
		for j := range 60 {
			request.Lines = append(request.Lines, fmt.Sprintf("Contact: <sip:%d-%d-%s@%s>", i, j, user, s.Addr))
		}
		return s.expect(request, 481, "no such call")
	}, r.othersCall)
	r.finish()
}

func TestOthersContactsCostNoSubscription(t *testing.T) {
	r := start(t)
	for _, addr := range r.addresses(firstFaulty, 4) {
		s := r.sender(peer.TCP, addr)
		for i := range 17 {
			request := s.Request("INVITE", labtest.PSI).With("To: <" + labtest.PSI + ">;tag=none")
			for j := range 60 {
				request.Lines = append(request.Lines, fmt.Sprintf("Contact: <sip:%d-%d@%s>", i, j, s.Addr))
			}
			labtest.Must(t, s.expect(request, 481, "no such call"))
		}
	}
	// The core's answer tells alice how it knows each of her contacts.
	r.core.Handle("SUBSCRIBE", func(m peer.Message) peer.Message { return m.Reply(200, "core").Plus("Subject: " + m.Header("Contact")) })
	var targets []string
	for i := range 40 {
		request := r.alice.Request("SUBSCRIBE", labtest.PSI).With(fmt.Sprintf("Contact: <sip:group%d@%s>", i, r.alice.Addr))
		targets = append(targets, peer.URI(r.ask(r.alice, 200, request).Header("Subject")))
	}
	r.alice.Handle("NOTIFY", peer.Answer(200))
	for _, target := range targets {
		r.core.Ask(200, r.core.Request("NOTIFY", target))
	}
	r.finish()
}
