// Package hosted_test specifies the gateway's own MCPTT client from outside. Each
// test runs the real binary in a lab of its own. Most script the server, message by
// message, and whatever the client sends them must also pass the checks of
// wire_test.go. Numbers are clauses of TS 24.379.
package hosted_test

import (
	"flag"
	"fmt"
	"log"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/admin/control"
	"mcpttgw/internal/audio"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestMain(m *testing.M) {
	// Many tests only wait for a timer. The command line is read later, and wins.
	if err := flag.Set("test.parallel", "6"); err != nil {
		log.Fatal(err)
	}
	labtest.Main(m, "mcpttgw")
}

const (
	fire   = "sip:fire@" + labtest.Domain
	police = "sip:police@" + labtest.Domain
	lounge = "sip:lounge@" + labtest.Domain
	carol  = "sip:carol@" + labtest.Domain
	dave   = "sip:dave@" + labtest.Domain

	infoType = "application/vnd.3gpp.mcptt-info+xml"
	pidfType = "application/pidf+xml"
	icsi     = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	icsiTag  = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

	// The floor's timers are long, so that a busy machine causes no repeat.
	base = `sip.t1 = "200ms"
		floor = {t100 = "1m", t101 = "1m", t103 = "1m", t104 = "1m"}
		ptt.group = "` + fire + `"`
	twoGroups = `ptt.groups = ["` + police + `"]`
	chatGroup = `ptt.chat_groups = ["` + lounge + `"]`
)

// A rig is a lab with a scripted server and, once started, the gateway.
type rig struct {
	*labtest.Lab

	t       *testing.T
	gateway *labtest.Daemon
	server  *peer.Agent
	address netip.Addr // the gateway's on the uplink
	uplink  *labtest.Capture
	calls   []*call
}

// prepare builds a rig whose server takes every affiliation.
func prepare(t *testing.T) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{Lab: labtest.New(t), t: t, address: lab.GatewayUplink}
	r.server = peer.NewCore(t, r.Core, lab.CoreAddr)
	r.server.Handle("SUBSCRIBE", peer.Answer(200, "Expires: 3600", "Contact: "+r.server.Contact))
	r.uplink = r.Capture(r.Core, lab.HostInterface)
	t.Cleanup(r.checkWire)
	return r
}

// start builds a rig whose client is ready for calls.
func start(t *testing.T, overrides ...string) *rig {
	t.Helper()
	r := prepare(t)
	r.launch(overrides...)
	r.awaitReady()
	return r
}

// launch starts the gateway, with a long tone at its microphone.
func (r *rig) launch(overrides ...string) {
	r.t.Helper()
	tone := wavFile(r.Lab, audio.Melody(audio.Note{Hz: 440, Length: 5 * time.Second}))
	r.gateway = r.Start(append([]string{base, fmt.Sprintf(`audio.input = "file:%s"`, tone)}, overrides...)...)
}

func wavFile(l *labtest.Lab, samples []int16) string {
	data := audio.Bytes(samples)
	return l.File("*.wav", string(audio.WAVHeader(uint32(len(data))))+string(data))
}

func (r *rig) restart() {
	r.t.Helper()
	r.gateway.Kill()
	r.gateway = r.StartOn(r.gateway.ConfigPath)
}

func (r *rig) awaitReady() {
	r.t.Helper()
	r.awaitHealth(health.Client, health.OK, "")
}

// awaitReport asks on the control socket, since a process for each try would
// double the cost of these tests.
func (r *rig) awaitReport(what string, holds func(status.Report) bool) (report status.Report) {
	r.t.Helper()
	held := false
	defer func() {
		if !held {
			r.t.Logf("the status is\n%+v\n%+v", report, report.PTT)
		}
	}()
	labtest.Await(r.t, what, func() bool {
		var err error
		report, err = control.Status(r.t.Context(), r.RunDir)
		labtest.Must(r.t, err)
		held = holds(report)
		return held
	})
	return report
}

func (r *rig) awaitHealth(part health.Part, level health.Level, code string) (state health.State) {
	r.t.Helper()
	r.awaitReport(fmt.Sprint(part, " to be ", level, " ", code), func(report status.Report) bool {
		return slices.ContainsFunc(report.Health, func(s health.State) bool {
			state = s
			return s.Part == part && s.Level == level && (code == "" || s.Code == code)
		})
	})
	return state
}

func (r *rig) await(what string, holds func(status.PTT) bool) status.PTT {
	r.t.Helper()
	return *r.awaitReport(what, func(report status.Report) bool { return holds(*report.PTT) }).PTT
}

func (r *rig) status() status.PTT { return *r.gateway.Status().PTT }

// awaitNotice waits for the user to be told something.
func (r *rig) awaitNotice(text string) status.PTT {
	r.t.Helper()
	return r.await("the notice "+text, func(p status.PTT) bool {
		return slices.ContainsFunc(p.Notices, func(n status.Notice) bool { return strings.Contains(n.Text, text) })
	})
}

func (r *rig) awaitNoCall() {
	r.t.Helper()
	r.await("the calls to go", func(p status.PTT) bool { return len(p.Calls) == 0 })
}

// do runs a command that must succeed.
func (r *rig) do(command string) {
	r.t.Helper()
	if result := r.gateway.Command(strings.Fields(command)...); result.Status != 0 {
		r.t.Fatalf("%s: %+v", command, result)
	}
}

// fails runs a command that must end with a status, and say why.
func (r *rig) fails(command string, code int, why string) {
	r.t.Helper()
	if result := r.gateway.Command(strings.Fields(command)...); result.Status != code || !strings.Contains(result.Stderr, why) {
		r.t.Errorf("%s: %+v; want status %d and %q", command, result, code, why)
	}
}

// loseUplink takes the gateway's address, and waits for it to notice.
func (r *rig) loseUplink() {
	r.t.Helper()
	labtest.Must(r.t, r.Gateway.RemoveAddress(lab.UplinkInterface, lab.OnLink(r.address)))
	r.awaitReport("service to end", func(report status.Report) bool { return !report.InService })
}

// regainUplink gives it another address than it had.
func (r *rig) regainUplink() {
	r.t.Helper()
	if r.address = r.address.Next(); r.server != nil {
		r.server.Proxy = onPort(r.address, 5060)
	}
	labtest.Must(r.t, r.Gateway.AddAddress(lab.UplinkInterface, lab.OnLink(r.address)))
}

// request returns a new request of the server's to the client's registered contact.
func (r *rig) request(method string) peer.Message {
	registers := r.server.Received(isMethod("REGISTER"))
	return r.server.Request(method, peer.URI(registers[len(registers)-1].Header("Contact"))).With("To: <" + labtest.PublicID + ">")
}

func (r *rig) awaitAffiliation() peer.Message {
	r.t.Helper()
	return r.server.Await("an affiliation", isAffiliation)
}

func isAffiliation(m peer.Message) bool {
	return m.Method() == "PUBLISH" && m.Header("Event") == "presence"
}

func isMethod(method string) func(peer.Message) bool {
	return func(m peer.Message) bool { return m.Method() == method }
}

func warning(text string) string { return `Warning: 399 mcx.example.org "` + text + `"` }

// info makes an mcptt-info body of NAME=VALUE pairs.
func info(elements ...string) peer.Body {
	var text strings.Builder
	text.WriteString(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`)
	for _, element := range elements {
		name, value, _ := strings.Cut(element, "=")
		switch {
		case strings.HasPrefix(value, "sip:"):
			value = "<mcpttURI>" + value + "</mcpttURI>"
		case name == "emergency-ind", name == "alert-ind", name == "imminentperil-ind":
			value = "<mcpttBoolean>" + value + "</mcpttBoolean>"
		}
		text.WriteString("<" + name + ">" + value + "</" + name + ">")
	}
	return peer.Body{Type: infoType, Text: text.String() + "</mcptt-Params></mcpttinfo>"}
}

var leaf = regexp.MustCompile(`<([a-z-]+)(?: type="Normal"><mcptt\w+)?>([^<]+)<`)

// hasInfo checks that a message's mcptt-info has just these NAME=VALUE pairs. That
// of clientID stands for the gateway's.
func (r *rig) hasInfo(m peer.Message, want ...string) {
	r.t.Helper()
	var got []string
	for _, match := range leaf.FindAllStringSubmatch(m.Part(infoType), -1) {
		got = append(got, match[1]+"="+match[2])
	}
	if i := slices.Index(want, clientID); i >= 0 {
		want = slices.Clone(want)
		want[i] += "=" + r.awaitReport("the status", func(status.Report) bool { return true }).Identity.ClientID
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("the mcptt-info of %s has %q, want %q", m.StartLine, got, want)
	}
}

const clientID = "mcptt-client-id"

// hasHeaders checks whole lines. One with no value must be absent.
func (r *rig) hasHeaders(m peer.Message, lines ...string) {
	r.t.Helper()
	for _, line := range lines {
		name, want, _ := strings.Cut(line, ": ")
		if got := m.Headers(name); !slices.Contains(got, want) && (want != "" || got != nil) {
			r.t.Errorf("%s of %s is %q, want %q", name, m.StartLine, got, want)
		}
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %+v, want %+v", what, got, want)
	}
}

func contains(t *testing.T, what, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%s lacks %q:\n%s", what, word, text)
		}
	}
}
