// Package events keeps the latest log records in memory, for the page and the
// support bundle. A gateway may have no journal, and its installer no shell.
package events

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	capacity = 500
	maxText  = 1024 // bytes of a message or a value, which may come from the network
)

// An Event is one log record.
type Event struct {
	Time   time.Time         `json:"time"`
	Level  string            `json:"level"` // info, warn or error
	Text   string            `json:"text"`
	Fields map[string]string `json:"fields"`
}

// A Ring holds the latest Events. It is safe for concurrent use.
type Ring struct {
	mu sync.Mutex
	// lines has one Event on each line, as JSON. Separate objects would lie all over
	// the heap, and each would stop a page from being returned to the system.
	lines []byte
	count int
}

// New returns an empty Ring.
func New() *Ring { return &Ring{} }

// Recent returns the Events, oldest first.
func (r *Ring) Recent() []Event {
	r.mu.Lock()
	lines := r.lines // what is written never changes
	r.mu.Unlock()
	events := []Event{}
	for line := range bytes.Lines(lines) {
		var e Event
		if json.Unmarshal(line, &e) == nil {
			events = append(events, e)
		}
	}
	return events
}

func (r *Ring) add(e Event) {
	line, err := json.Marshal(e)
	if err != nil {
		return // only for a year past 9999
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.count == capacity {
		_, r.lines, _ = bytes.Cut(r.lines, []byte{'\n'})
	} else {
		r.count++
	}
	r.lines = append(append(r.lines, line...), '\n')
}

// Handler returns a handler that passes records on to next, and keeps those at
// info and above, whatever level next is set to.
func (r *Ring) Handler(next slog.Handler) slog.Handler { return handler{ring: r, next: next} }

type handler struct {
	ring   *Ring
	next   slog.Handler
	groups []string
	fields map[string]string
}

func (h handler) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo || h.next.Enabled(ctx, level)
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	if record.Level >= slog.LevelInfo {
		h.ring.add(Event{
			Time: record.Time, Level: strings.ToLower(record.Level.String()), Text: clip(record.Message),
			Fields: h.with(slices.Collect(record.Attrs)),
		})
	}
	if !h.next.Enabled(ctx, record.Level) {
		return nil
	}
	return h.next.Handle(ctx, record)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.next, h.fields = h.next.WithAttrs(attrs), h.with(attrs)
	return h
}

func (h handler) WithGroup(name string) slog.Handler {
	h.next, h.groups = h.next.WithGroup(name), append(slices.Clip(h.groups), name)
	return h
}

func (h handler) with(attrs []slog.Attr) map[string]string {
	fields := map[string]string{}
	maps.Copy(fields, h.fields)
	flatten(fields, h.groups, attrs)
	return fields
}

func flatten(fields map[string]string, groups []string, attrs []slog.Attr) {
	for _, a := range attrs {
		path := groups
		if a.Key != "" {
			path = append(slices.Clip(groups), a.Key)
		}
		if value := a.Value.Resolve(); value.Kind() == slog.KindGroup {
			flatten(fields, path, value.Group())
		} else if a.Key != "" {
			fields[strings.Join(path, ".")] = clip(value.String())
		}
	}
}

func clip(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), maxText)], "\uFFFD")
}
