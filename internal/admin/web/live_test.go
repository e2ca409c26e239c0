package web

import (
	"context"
	"fmt"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
)

// A stream is an open request for /api/v1/live.
type stream struct {
	*httptest.ResponseRecorder

	leave func()

	mu     sync.Mutex
	events []string
	ended  bool
}

func (b *browser) watch() *stream {
	req := b.request("GET /api/v1/live", "")
	ctx, cancel := context.WithCancel(req.Context())
	s := &stream{ResponseRecorder: httptest.NewRecorder(), leave: cancel}
	go func() {
		b.rig.handler.ServeHTTP(s, req.WithContext(ctx))
		s.mu.Lock()
		defer s.mu.Unlock()
		s.ended = true
	}()
	synctest.Wait()
	return s
}

// Flush takes what has been written as one event.
func (s *stream) Flush() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.events = append(s.events, s.Body.String())
	s.Body.Reset()
}

// take returns the events since it was last called.
func (s *stream) take() (events []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	events, s.events = s.events, nil
	return events
}

func (s *stream) hasEnded() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ended
}

func TestTheStreamSendsTheStatusWhenItChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		s := r.loggedIn().watch()
		labtest.Equal(t, "events at the start", len(s.take()), 1)
		labtest.Pass(time.Second)
		labtest.Equal(t, "events with no change", len(s.take()), 0)

		r.daemon.set(func() { r.daemon.report.Version = "next" })
		labtest.Pass(time.Second)
		if got := s.take(); len(got) != 1 || !strings.Contains(got[0], "\ndata: {") || !strings.Contains(got[0], `"version":"next"`) {
			t.Errorf("the events after a change are %q", got)
		}
	})
}

func TestTheStreamIsNeverSilentForFiveSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newRig(t).loggedIn().watch()
		for i := range 10 {
			s.take()
			labtest.Pass(5 * time.Second)
			labtest.Equal(t, fmt.Sprintf("period %d has an event", i), len(s.take()) > 0, true)
		}
	})
}

func TestTheStreamEndsWithTheLoginOrTheRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		b := r.loggedIn()
		own, other := b.watch(), r.loggedIn().watch()
		b.ask(200, "POST /api/v1/logout", "")
		labtest.Pass(time.Second)
		labtest.Equal(t, "its own stream has ended", own.hasEnded(), true)
		labtest.Equal(t, "another login's stream has ended", other.hasEnded(), false)

		other.leave()
		synctest.Wait()
		labtest.Equal(t, "a stream whose browser has left has ended", other.hasEnded(), true)
	})
}

func TestTheSignalIsKeptForAnHourAtOneSampleInTenSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		b := r.loggedIn()
		labtest.Equal(t, "the history at the start", b.ask(200, "GET /api/v1/signal", "").Body.String(), "[]\n")
		go r.signal.record(t.Context(), r.daemon.Modem)
		labtest.Pass(2 * time.Hour)
		r.daemon.set(func() { r.daemon.report.Modem = &status.Modem{RSRP: new(-95.0)} })
		labtest.Pass(13 * time.Second)

		samples := decodeBody[[]sample](t, b.ask(200, "GET /api/v1/signal", ""))
		if len(samples) != 360 {
			t.Fatalf("there are %d samples, want 360", len(samples))
		}
		if oldest := samples[0]; oldest.Age != 3593 || oldest.RSRP != nil {
			t.Errorf("the oldest sample is %+v, want one of 3593 s with no signal", oldest)
		}
		if newest := samples[359]; newest.Age != 3 || newest.RSRP == nil || *newest.RSRP != -95 {
			t.Errorf("the newest sample is %+v, want one of 3 s with -95 dBm", newest)
		}
	})
}
