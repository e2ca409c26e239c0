// Package hostedtest scripts the MCPTT server for the hosted client, message by
// message. The same Rig serves the tests of package ptt, whose client is in memory,
// and those of test/hosted, whose client is in the real daemon.
//
//	c := r.Incoming(hostedtest.Fire)
//	c.Talk(floor.NormalCall)
//	c.HangUp()
//	r.AwaitNoCall()
//
// Whatever goes wrong fails the test. Numbers are clauses of TS 24.379.
package hostedtest

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// The groups and users of the tests, what their messages say, and their configurations.
const (
	Fire   = "sip:fire@" + labtest.Domain
	Police = "sip:police@" + labtest.Domain
	Lounge = "sip:lounge@" + labtest.Domain
	Carol  = "sip:carol@" + labtest.Domain
	Dave   = "sip:dave@" + labtest.Domain

	InfoType = "application/vnd.3gpp.mcptt-info+xml"
	PIDFType = "application/pidf+xml"
	ICSI     = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	ICSITag  = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

	// The floor's timers are long, so that a busy machine causes no repeat.
	BaseConfig = `sip.t1 = "200ms"
		floor = {t100 = "1m", t101 = "1m", t103 = "1m", t104 = "1m"}
		ptt.group = "` + Fire + `"`
	TwoGroups = `ptt.groups = ["` + Police + `"]`
	ChatGroup = `ptt.chat_groups = ["` + Lounge + `"]`
)

// A Client is the hosted client under test, as its user and its uplink see it.
type Client interface {
	Status() status.Report
	// Command takes the words of a command line.
	Command(words ...string) labtest.Result
	AddAddress(netip.Addr)
	RemoveAddress(netip.Addr)
}

// A Rig is a Client and the server that a test scripts for it.
type Rig struct {
	Server  *peer.Agent // nil until Serve
	Address netip.Addr  // the client's on the uplink

	t             *testing.T
	client        Client
	host          lab.Sockets // the server's
	calls         []*Call
	referredInfos []string // the mcptt-info bodies that came inside URIs
}

// New returns a Rig that has no server yet.
func New(t *testing.T, client Client) *Rig {
	t.Helper()
	return &Rig{t: t, client: client, Address: lab.GatewayUplink}
}

// Serve starts the server, which takes every registration, affiliation and subscription.
func (r *Rig) Serve(host lab.Sockets) {
	r.t.Helper()
	r.host, r.Server = host, peer.NewCore(r.t, host, lab.CoreAddr)
	r.Server.Handle("SUBSCRIBE", peer.Answer(200, "Expires: 3600", "Contact: "+r.Server.Contact))
}

// Status returns the client's own part of the status.
func (r *Rig) Status() status.PTT { return *r.client.Status().PTT }

// AwaitReady waits for the client to be ready for calls.
func (r *Rig) AwaitReady() {
	r.t.Helper()
	r.AwaitHealth(health.Client, health.OK, "")
}

// AwaitReport waits for the whole status to be so.
func (r *Rig) AwaitReport(what string, holds func(status.Report) bool) (report status.Report) {
	r.t.Helper()
	held := false
	defer func() {
		if !held {
			r.t.Logf("the status is\n%+v\n%+v", report, report.PTT)
		}
	}()
	labtest.Await(r.t, what, func() bool {
		report = r.client.Status()
		held = holds(report)
		return held
	})
	return report
}

// AwaitHealth waits for a part to be at a level, and to have a code unless that is "".
func (r *Rig) AwaitHealth(part health.Part, level health.Level, code string) (state health.State) {
	r.t.Helper()
	r.AwaitReport(fmt.Sprint(part, " to be ", level, " ", code), func(report status.Report) bool {
		return slices.ContainsFunc(report.Health, func(s health.State) bool {
			state = s
			return s.Part == part && s.Level == level && (code == "" || s.Code == code)
		})
	})
	return state
}

// Await waits for the client's status to be so.
func (r *Rig) Await(what string, holds func(status.PTT) bool) status.PTT {
	r.t.Helper()
	return *r.AwaitReport(what, func(report status.Report) bool { return holds(*report.PTT) }).PTT
}

// AwaitNotice waits for the user to be told something.
func (r *Rig) AwaitNotice(text string) status.PTT {
	r.t.Helper()
	return r.Await("the notice "+text, func(p status.PTT) bool {
		return slices.ContainsFunc(p.Notices, func(n status.Notice) bool { return strings.Contains(n.Text, text) })
	})
}

// AwaitNoCall waits for the last call to end.
func (r *Rig) AwaitNoCall() {
	r.t.Helper()
	r.Await("the calls to go", func(p status.PTT) bool { return len(p.Calls) == 0 })
}

// Do runs a command that must succeed.
func (r *Rig) Do(command string) {
	r.t.Helper()
	if result := r.client.Command(strings.Fields(command)...); result.Status != 0 {
		r.t.Fatalf("%s: %+v", command, result)
	}
}

// Fails runs a command that must end with a status, and say why.
func (r *Rig) Fails(command string, code int, why string) {
	r.t.Helper()
	if result := r.client.Command(strings.Fields(command)...); result.Status != code || !strings.Contains(result.Stderr, why) {
		r.t.Errorf("%s: %+v; want status %d and %q", command, result, code, why)
	}
}

// LoseUplink takes the client's address, and waits for it to notice.
func (r *Rig) LoseUplink() {
	r.t.Helper()
	r.client.RemoveAddress(r.Address)
	r.AwaitReport("service to end", func(report status.Report) bool { return !report.InService })
}

// RegainUplink gives it another address than it had.
func (r *Rig) RegainUplink() {
	r.t.Helper()
	if r.Address = r.Address.Next(); r.Server != nil {
		r.Server.Proxy = netip.AddrPortFrom(r.Address, 5060)
	}
	r.client.AddAddress(r.Address)
}
