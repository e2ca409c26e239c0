// Package hosted_test specifies the gateway's own MCPTT client from outside. Each
// test runs the real binary in a lab of its own. Most script the server with package
// hostedtest, and whatever the client sends them must also pass the checks of
// wire_test.go. There is a test of each capability here; its other cases are among
// the tests of package ptt. Numbers are clauses of TS 24.379.
package hosted_test

import (
	"flag"
	"fmt"
	"log"
	"net/netip"
	"testing"
	"time"

	"mcpttgw/internal/admin/control"
	"mcpttgw/internal/audio"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestMain(m *testing.M) {
	// Many tests only wait for a timer. The command line is read later, and wins.
	if err := flag.Set("test.parallel", "6"); err != nil {
		log.Fatal(err)
	}
	labtest.Main(m, "mcpttgw")
}

const (
	fire   = hostedtest.Fire
	police = hostedtest.Police
	lounge = hostedtest.Lounge
	carol  = hostedtest.Carol
	dave   = hostedtest.Dave
)

// A rig is a lab with a scripted server and, once started, the gateway.
type rig struct {
	*labtest.Lab
	*hostedtest.Rig

	t       *testing.T
	gateway *labtest.Daemon
	uplink  *labtest.Capture
}

// newRig builds a rig that has no server.
func newRig(t *testing.T) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{Lab: labtest.New(t), t: t}
	r.Rig = hostedtest.New(t, daemon{r})
	return r
}

// prepare builds a rig whose server takes every affiliation.
func prepare(t *testing.T) *rig {
	t.Helper()
	r := newRig(t)
	r.Serve(r.Core)
	r.uplink = r.Capture(r.Core, lab.HostInterface)
	t.Cleanup(r.checkWire)
	return r
}

// start builds a rig whose client is ready for calls.
func start(t *testing.T, overrides ...string) *rig {
	t.Helper()
	r := prepare(t)
	r.launch(overrides...)
	r.AwaitReady()
	return r
}

// launch starts the gateway, with a long tone at its microphone.
func (r *rig) launch(overrides ...string) {
	r.t.Helper()
	tone := wavFile(r.Lab, audio.Melody(audio.Note{Hz: 440, Length: 5 * time.Second}))
	r.gateway = r.Start(append([]string{hostedtest.BaseConfig, fmt.Sprintf(`audio.input = "file:%s"`, tone)}, overrides...)...)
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

// status asks by the command line.
func (r *rig) status() status.PTT { return *r.gateway.Status().PTT }

// A daemon is the rig's gateway, as a hostedtest.Client.
type daemon struct{ r *rig }

// Status asks on the control socket, since a process for each try would double the
// cost of these tests.
func (d daemon) Status() status.Report {
	d.r.t.Helper()
	report, err := control.Status(d.r.t.Context(), d.r.RunDir)
	labtest.Must(d.r.t, err)
	return report
}

func (d daemon) Command(words ...string) labtest.Result {
	d.r.t.Helper()
	return d.r.gateway.Command(words...)
}

func (d daemon) AddAddress(addr netip.Addr) {
	d.r.t.Helper()
	labtest.Must(d.r.t, d.r.Gateway.AddAddress(lab.UplinkInterface, lab.OnLink(addr)))
}

func (d daemon) RemoveAddress(addr netip.Addr) {
	d.r.t.Helper()
	labtest.Must(d.r.t, d.r.Gateway.RemoveAddress(lab.UplinkInterface, lab.OnLink(addr)))
}
