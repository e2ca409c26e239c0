package released_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"mcpttgw/gateway"
	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sys/flow"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/testbed/golden"
)

// An emptyKernel has no flows.
type emptyKernel struct{ gateway.Kernel }

func (emptyKernel) SweepFlows([]flow.Flow) error { return nil }

// ofThisBoot returns a record as if it had been written since this machine started.
func ofThisBoot(t *testing.T, record []byte) []byte {
	t.Helper()
	const century = 100 * 365 * 24 * time.Hour
	boot := bytes.TrimSpace(golden.Read(t, "/proc/sys/kernel/random/boot_id"))
	record = regexp.MustCompile(`"boot":"[^"]*"`).ReplaceAll(record, fmt.Appendf(nil, `"boot":%q`, boot))
	return regexp.MustCompile(`"expires":\d+`).ReplaceAll(record, fmt.Appendf(nil, `"expires":%d`, century))
}

// The record's name is a hash, which must come out as it did. Adopting a call opens
// its ports, so the samples of calls are read in package gateway.
func TestDeviceIsAdopted(t *testing.T) {
	const name = "relay/device-0f86303bae705390.json"
	cfg := load(t, golden.Path(t, "config/inline.toml"))
	cfg.RunDir = t.TempDir()
	cfg.Clients = []config.Client{{Name: "alice", Address: cfg.Clients[0].Address, Identities: []string{id("alice")}}}
	write(t, filepath.Join(cfg.RunDir, name), ofThisBoot(t, golden.Read(t, golden.Path(t, "stored/run/"+name))))

	events, model := &loop.Loop{}, health.New(quiet)
	core := corelink.New(corelink.Options{Config: cfg, Loop: events, Log: quiet, Health: model, FramedChanged: func() {}})
	relay, err := gateway.New(gateway.Options{
		Config: cfg, Loop: events, Log: quiet, Health: model, Core: core, Kernel: emptyKernel{}, ProvenChanged: func() {},
	})
	golden.Must(t, err)
	defer core.Wait()
	defer relay.Wait()
	events.Stop(func() {
		defer core.Close()
		defer relay.Close()
		golden.Must(t, relay.Adopt())
		same(t, name, relay.Status().Clients, []status.Client{{
			Name: "alice", Address: "192.168.77.10", Registered: true, Identities: []string{id("alice")},
			QoS: status.QoS{Marked: true, Code: "marked", Text: "The server has been told that the client is behind a gateway."},
		}})
	})
}
