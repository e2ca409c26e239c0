package browser_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestAdmitAndRemove(t *testing.T) {
	r := newRig(t)
	b := r.logIn()
	carol := r.device("carol", carolAddr)
	if carol.Register(r.ctx) == nil {
		t.Fatal("carol was served before she was admitted")
	}
	b.await("#refused", "sip:carol@"+labtest.Domain, carolAddr.String(), "does not know")

	b.click(labelled("Admit sip:carol"))
	b.await("#clients", "carol")
	b.awaitGone("#refused", "carol")
	r.must(carol.Register(r.ctx))
	b.await(`#clients [data-key^=carol]`, "Registered", "Not marked for QoS", "has not asked")
	r.must(carol.Authorise(r.ctx))
	b.await(`#clients [data-key^=carol]`, "Marked for QoS")

	b.click(labelled("Remove carol"))
	b.click("#question-yes")
	b.awaitGone("#clients", "carol")
	if carol.Register(r.ctx) == nil {
		t.Error("carol is served after she was removed")
	}
}

// A stranger who claims to be alice must not be merged into her.
func TestAdmitUnderANameInUse(t *testing.T) {
	r := newRig(t)
	b := r.logIn()
	second := r.device("alice", carolAddr)
	_ = second.Register(r.ctx)
	b.click(labelled("Admit sip:alice"))
	b.await("#clients", "alice-2")
	r.must(second.Register(r.ctx))

	// A known device with a further identity.
	borrower := r.device("carol", labtest.BobAddr)
	_ = borrower.Register(r.ctx)
	b.await("#refused", "may not use this identity")
	b.click(labelled("Admit sip:carol"))
	b.awaitGone("#refused", "carol")
	r.must(borrower.Register(r.ctx))
}

func TestMarkupStaysText(t *testing.T) {
	// The configuration takes no angle bracket in a name; TestMarkupInEveryFieldStaysText has those.
	const name, identity = `&lt;b&gt;Eve&amp;/?#`, `"<img src=x>" <sip:%3Ci%3Ex%3C/i%3E@mcx.example.org>`
	r := newRig(t, fmt.Sprintf(`client = [{name = %q, address = "192.168.77.10", identities = ["sip:alice@mcx.example.org"]}]`, name))
	b := r.logIn()
	r.member("alice", labtest.AliceAddr)
	r.sendFrom(carolAddr, "REGISTER sip:mcx.example.org SIP/2.0\r\nVia: SIP/2.0/UDP 192.168.77.12;branch=z9hG4bK1\r\n"+
		"From: "+identity+";tag=1\r\nTo: "+identity+"\r\n"+
		"Call-ID: markup\r\nCSeq: 1 REGISTER\r\nMax-Forwards: 70\r\nContent-Length: 0\r\n\r\n")
	refused := r.gateway.Await("the refusal", func(report status.Report) bool { return len(report.Refused) > 0 }).Refused[0].Identity
	if !strings.Contains(refused, "<") {
		t.Fatalf("the refused identity %q has no markup to show", refused)
	}
	b.await("#clients", name)
	b.await("#refused", refused)
	b.view("activity")
	b.await("#events", refused)
	b.await("#ladder", "403")
	b.click("#ladder summary")
	b.await("#ladder details[open]", "<img src=x>")
	b.view("status")
	b.click(labelled("Remove &lt;"))
	b.await("#question", name)
	b.click("#question-yes")
	b.await("#toast", name+" is removed")
	b.awaitGone("#clients", name)
	b.expectNoMarkup()
}

func TestMarkupInEveryFieldStaysText(t *testing.T) {
	const x = `"><img src=x onerror=alert(1)><i>Eve</i>`
	r := newRig(t)
	var report atomic.Pointer[status.Report]
	report.Store(&status.Report{
		Version: x, InService: true, Health: []health.State{health.Core.Impaired(x, x, x)},
		Modem: &status.Modem{Operator: x, Model: x, Cell: x},
		PTT: &status.PTT{
			Selected: x, Alert: "none", Groups: []status.Group{{ID: x}}, Alerts: []status.Alert{{User: x, Organisation: x}},
			Notices: []status.Notice{{Text: x}}, Calls: []status.OwnCall{{Peer: x, State: "confirmed", Floor: "listening", Talker: x}},
		},
		Relay: status.Relay{
			Clients: []status.Client{{Name: x, Address: x, Identities: []string{x}, QoS: status.QoS{Text: x}}},
			Refused: []status.Refusal{{Identity: "sip:" + x}},
			Calls:   []status.Call{{Client: x, Peer: x, State: "confirmed", Floor: "taken", Talker: x}},
		},
	})
	r.stage(&report)
	b := r.logIn()
	for _, part := range []string{"#verdict", "#uplink", "#calls", "#refused", "#clients strong"} {
		b.await(part, x)
	}
	b.view("talk")
	for _, part := range []string{"#group", "#floor", "#own-calls", "#alerts", "#notices"} {
		b.await(part, x)
	}
	b.expectNoMarkup()
}

func (b *tab) expectNoMarkup() {
	b.t.Helper()
	if n := eval[int](b, `document.querySelectorAll(':is(main, dialog, #toast) :is(img, i)').length`); n > 0 {
		b.t.Errorf("%d elements came of the gateway's text", n)
	}
}

func (r *rig) sendFrom(addr netip.Addr, message string) {
	r.t.Helper()
	r.must(r.LANHost(addr).Do(func() error {
		conn, err := net.Dial("udp", "192.168.77.1:5060")
		if err != nil {
			return err
		}
		defer conn.Close()
		_, err = conn.Write([]byte(message))
		return err
	}))
}
