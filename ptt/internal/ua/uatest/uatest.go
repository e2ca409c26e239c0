// Package uatest is the rig on which one part of the hosted client is tested alone,
// under testing/synctest: an Agent on a network in memory, a scripted server, and Legs
// that only note what they are asked.
//
// Each method returns once all that follows from it has happened, and time passes only
// in Sleep. A test may read anything between them, and calls a part within Do.
package uatest

import (
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/sys/store"
	"mcpttgw/internal/testbed/audiotest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/siptest"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// The client's groups are Fire, which is selected, and Police.
const (
	Fire   = "sip:fire@" + labtest.Domain
	Police = "sip:police@" + labtest.Domain
	Other  = "sip:other@" + labtest.Domain // a group that is not the client's

	// Other users.
	Ann = "sip:ann@" + labtest.Domain
	Ben = "sip:ben@" + labtest.Domain

	ClientID = "urn:uuid:00000000-0000-4000-8000-000000000001"

	// Timeout is how long a request waits for its response.
	Timeout = 32 * time.Second
)

// A Rig begins with the user in service.
type Rig struct {
	Agent   *ua.Agent
	Server  *peer.Agent // which answers nothing by itself
	Network *siptest.Network

	// Services are the parts under test. They take MESSAGEs and commands, and give the status.
	Services service.List
	// Unclaimed, if set, answers any other request that is of no dialog.
	Unclaimed func(*sipstack.ServerTx, ua.Body)

	Uplink netwatch.Link
	Skips  int // how often the client has asked for another proxy
	Doubts int // and has said that the core may have forgotten its users
	Tries  int // and has asked for service at once

	t          *testing.T
	dir        string
	endpoint   *sipstack.Endpoint
	afterEvent func()
	tones      []talk.Tone
}

// New returns a Rig. The overrides are as for labtest.ConfigText.
func New(t *testing.T, overrides ...string) *Rig {
	t.Helper()
	r := &Rig{
		Network: siptest.New(), Uplink: netwatch.Link{Index: 2, Carrier: true, Prefixes: []netip.Prefix{lab.OnLink(lab.GatewayUplink)}},
		t: t, dir: t.TempDir(), afterEvent: func() {},
	}
	r.Server = peer.NewAgent(t, r.Network.Host(lab.CoreAddr), netip.AddrPortFrom(lab.CoreAddr, 5060), labtest.PSI, peer.GatewayUplink)
	events, log := new(loop.Loop), slog.New(slog.DiscardHandler)
	r.Agent = ua.New(ua.Options{
		ClientID: ClientID, Scope: events.NewScope(func() { r.afterEvent() }), Log: log, Health: health.New(log), Trace: trace.New(), Core: core{r},
		Writer:  &store.Writer{Replace: func(path string, text []byte) error { return os.WriteFile(path, text, 0o600) }},
		Play:    func(tone talk.Tone) { r.tones = append(r.tones, tone) },
		Message: func(tx *sipstack.ServerTx, body ua.Body) { r.Services.Message(tx, body) },
		TryNow:  func() { r.Tries++ },
		Failed:  func(*sipmsg.Message, sipstack.Response) {},
	})
	for _, state := range r.Agent.Health.States() {
		r.Agent.Health.Remove(state.Part) // or the part under test would wait for the rest of the daemon
	}
	r.Configure(overrides...)
	r.Agent.Authorised = true
	r.Agent.Path = corelink.Path{Ifindex: r.Uplink.Index, Hop: sipstack.Hop{Transport: sipstack.UDP, Local: lab.GatewayUplink, Remote: r.Server.Addr}}
	r.endpoint = sipstack.New(sipstack.Options{
		Loop: events, Log: log, Network: r.Network, Port: 5060, T1: r.Agent.Config.SIP.T1, Limits: sipstack.Limits{MessageBytes: 1 << 16},
		Handle: func(tx *sipstack.ServerTx) { r.Agent.Scope.Run(func() { r.handle(tx) }) },
	})
	t.Cleanup(func() {
		events.Stop(r.endpoint.Close)
		r.endpoint.Wait()
		r.Agent.Writer.Flush()
	})
	r.Do(func() { labtest.Must(t, r.endpoint.Bind(r.Uplink.Index, r.Uplink.Addrs())) })
	return r
}

// Configure gives the Agent another configuration, and returns the old one. No part is told.
func (r *Rig) Configure(overrides ...string) (old *config.Config) {
	r.t.Helper()
	old = r.Agent.Config
	cfg := labtest.LoadConfig(r.t, r.dir, append([]string{`ptt.groups = ["` + Fire + `", "` + Police + `"]`}, overrides...)...)
	r.Do(func() { r.Agent.SetConfig(cfg) })
	return old
}

// Reload is Configure, and tells the Services.
func (r *Rig) Reload(overrides ...string) {
	r.t.Helper()
	old := r.Configure(overrides...)
	r.Do(func() { r.Services.Reconfigured(old.PTT) })
}

type core struct{ rig *Rig }

func (c core) Send(m *sipmsg.Message, done func(sipstack.Response)) *sipstack.ClientTx {
	return c.rig.endpoint.Send(m, c.rig.Agent.Path.Hop, done)
}

func (core) Contact(user string) sipmsg.URI {
	uri, _ := sipmsg.ParseURI("sip:" + user + "@" + peer.GatewayUplink.String())
	return uri
}

func (core) Names(uri sipmsg.URI) bool { return uri.Host == lab.GatewayUplink.String() }
func (c core) Uplink() netwatch.Link   { return c.rig.Uplink }
func (c core) Skip()                   { c.rig.Skips++ }
func (c core) Doubt()                  { c.rig.Doubts++ }

func (r *Rig) handle(tx *sipstack.ServerTx) {
	body, _ := r.Agent.Parse(tx.Request)
	switch req := tx.Request; {
	case r.Agent.RefuseProtected(tx, body), r.Agent.SIP.HandleInDialog(tx), req.Method == sipmsg.ACK:
	case req.Method == sipmsg.MESSAGE:
		r.Services.Message(tx, body)
	case r.Unclaimed != nil:
		r.Unclaimed(tx, body)
	default:
		tx.Reject(req.Response(481))
	}
}

// Do runs an event on the loop.
func (r *Rig) Do(event func()) {
	r.Agent.Scope.Do(event)
	synctest.Wait()
}

// Sleep lets time pass.
func (r *Rig) Sleep(d time.Duration) {
	r.Do(func() {}) // which orders what the test has read before the timers' events
	time.Sleep(d)
	synctest.Wait()
}

// Authorise puts the user in service, as the registration would.
func (r *Rig) Authorise() {
	r.Do(func() {
		r.Agent.Authorised = true
		r.Services.Authorised()
	})
}

// SignOff takes the user out of service.
func (r *Rig) SignOff() {
	r.Do(func() {
		r.Agent.Authorised = false
		r.Services.SignedOff()
	})
}

func (r *Rig) run(line string) (err error) {
	r.t.Helper()
	commands := r.Services.Commands()
	request, _ := commands.Parse(strings.Fields(line))
	found, err := commands.Find(request)
	labtest.Must(r.t, err)
	r.Do(func() { err = found.Run(request) })
	return err
}

// Command runs a command, which must succeed.
func (r *Rig) Command(line string) {
	r.t.Helper()
	if err := r.run(line); err != nil {
		r.t.Fatalf("%s: %v", line, err)
	}
}

// Refuses runs a command, which must fail with an error that has some words.
func (r *Rig) Refuses(line, words string) {
	r.t.Helper()
	if err := r.run(line); err == nil || !strings.Contains(err.Error(), words) {
		r.t.Errorf("%s gives %v, want an error with %q", line, err, words)
	}
}

// Status returns what the Services say.
func (r *Rig) Status() (report status.PTT) {
	r.Do(func() { r.Services.Status(&report) })
	return report
}

// Health returns the state of a part, or the zero State.
func (r *Rig) Health(part health.Part) health.State {
	for _, state := range r.Agent.Health.States() {
		if state.Part == part {
			return state
		}
	}
	return health.State{}
}

// Notices counts those that have some words.
func (r *Rig) Notices(words string) int {
	return len(slices.DeleteFunc(r.Agent.Notices(), func(n status.Notice) bool { return !strings.Contains(n.Text, words) }))
}

// Told fails the test unless a notice has some words.
func (r *Rig) Told(words string) {
	r.t.Helper()
	if r.Notices(words) == 0 {
		r.t.Errorf("no notice has %q: %v", words, r.Agent.Notices())
	}
}

// Played fails the test unless these are the tones since it was last called.
func (r *Rig) Played(want ...talk.Tone) {
	r.t.Helper()
	if !slices.Equal(r.tones, want) {
		r.t.Errorf("the tones are %v, want %v", r.tones, want)
	}
	r.tones = nil
}

// NewEngine returns a real media plane on the Rig's network, with a silent microphone.
func (r *Rig) NewEngine() *talk.Engine {
	engine := talk.NewEngine(talk.Options{Config: r.Agent.Config, Log: r.Agent.Log, Sound: audiotest.NewSound(r.t, nil), Listen: r.Network.ListenUDP})
	r.t.Cleanup(engine.Close)
	return engine
}
