package events

import (
	"log/slog"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"mcpttgw/internal/config"
)

func TestInfoAndAboveAreKeptWhateverTheLogsLevel(t *testing.T) {
	for level, lines := range map[slog.Level]int{slog.LevelDebug: 3, slog.LevelError: 0} {
		var out strings.Builder
		ring := New()
		log := slog.New(ring.Handler(slog.NewTextHandler(&out, &slog.HandlerOptions{Level: level})))
		log.Debug("Detail.")
		log.With("part", "core").WithGroup("peer").Info("Up.", "port", 5060, slog.Group("tls", "on", true))
		log.Warn("Down.", "password", config.Secret("hunter2"), "text", strings.Repeat("x", 2*maxText))

		want := []Event{
			{Level: "info", Text: "Up.", Fields: map[string]string{"part": "core", "peer.port": "5060", "peer.tls.on": "true"}},
			{Level: "warn", Text: "Down.", Fields: map[string]string{"password": "[secret]", "text": strings.Repeat("x", maxText)}},
		}
		if diff := cmp.Diff(want, ring.Recent(), cmpopts.IgnoreFields(Event{}, "Time")); diff != "" {
			t.Errorf("at %v (-want +got):\n%s", level, diff)
		}
		if got := strings.Count(out.String(), "\n"); got != lines {
			t.Errorf("at %v the log has %d lines, want %d", level, got, lines)
		}
	}
}

func TestTheOldestGo(t *testing.T) {
	ring := New()
	log := slog.New(ring.Handler(slog.DiscardHandler))
	for i := range capacity + 7 {
		log.Info(strconv.Itoa(i))
	}
	recent := ring.Recent()
	if len(recent) != capacity {
		t.Fatalf("%d are kept, want %d", len(recent), capacity)
	}
	for i, e := range recent {
		if e.Text != strconv.Itoa(i+7) {
			t.Fatalf("event %d is %s, want %d", i, e.Text, i+7)
		}
	}
}
