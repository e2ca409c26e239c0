package released_test

import (
	"os"
	"path/filepath"
	"testing"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/testbed/golden"
	"mcpttgw/ptt"
)

// runClient runs use on the loop of a hosted client that has no core, and closes the client.
func runClient(t *testing.T, cfg *config.Config, use func(*ptt.Client)) {
	t.Helper()
	events := &loop.Loop{}
	client, err := ptt.New(ptt.Options{Config: cfg, Loop: events, Log: quiet, Health: health.New(quiet), Show: func(ptt.Activity) {}})
	golden.Must(t, err)
	defer client.Wait()
	defer events.Stop(client.Close)
	events.Do(func() { use(client) })
}

func clientConfig(t *testing.T) *config.Config {
	t.Helper()
	cfg := load(t, golden.Path(t, "config/inline.toml"))
	cfg.StateDir, cfg.Audio.Input, cfg.Audio.Output = golden.Copy(t, "stored/state"), "", ""
	return cfg
}

func id(name string) string { return "sip:" + name + "@mcx.example.org" }

func TestHostedClientShowsItsStoredState(t *testing.T) {
	runClient(t, clientConfig(t), func(client *ptt.Client) {
		same(t, "client.json", client.Identity().ClientID, "urn:uuid:07804413-ff72-45bd-85bd-b2269aba9369")

		s, chat := client.Status(), map[string]bool{}
		for _, group := range s.Groups {
			chat[group.ID] = group.Chat
		}
		same(t, "selected in ptt.json", s.Selected, id("command"))
		same(t, "emergency in ptt.json", s.Emergency, true)
		same(t, "alert in ptt.json", s.Alert, "pending")
		same(t, "given in ptt.json", chat, map[string]bool{
			id("fire"): false, id("command"): false, id("site"): true, // these three are configured
			id("harbour"): true, id("district"): false, id("incident"): true,
		})
		same(t, "the regroup in ptt.json", s.Regroups, []status.Regroup{{ID: id("incident"), Groups: []string{id("fire")}}})
		same(t, "aliases.json", s.Aliases, []status.Alias{
			{ID: id("driver"), State: "activating"}, {ID: id("medic"), State: "activating"}, {ID: id("chief"), State: "taken-over"},
		})
	})
}

// Without a core the status has neither the alert's group nor the alias to call as.
func TestHostedClientSavesItsStoredStateWhole(t *testing.T) {
	cfg := clientConfig(t)
	names := []string{"ptt.json", "aliases.json"}
	runClient(t, cfg, func(client *ptt.Client) {
		for _, name := range names {
			golden.Must(t, os.Remove(filepath.Join(cfg.StateDir, name)))
		}
		// These commands save both files, and lead back to the state of the samples.
		for _, words := range [][2]string{{"call select", "site"}, {"call select", "command"}, {"call activate", "driver"}} {
			golden.Must(t, client.Do("test", command.Request{Name: words[0], Args: words[1:]}))
		}
	})
	for _, name := range names {
		golden.Whole(t, "stored/state/"+name, filepath.Join(cfg.StateDir, name))
	}
}
