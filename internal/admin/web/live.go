package web

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"time"

	"mcpttgw/internal/report/status"
)

const (
	livePeriod = 250 * time.Millisecond
	heartbeat  = 4 * time.Second // lets the page tell silence from loss

	// A report is reused for cacheFactor times as long as it took to make, so that open
	// pages take little of a busy gateway's time.
	cacheFactor = 20
)

// A feed gives all open pages the same report.
type feed struct {
	mu     sync.Mutex
	report []byte
	stale  time.Time
}

func (f *feed) latest(read func() status.Report) []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	if began := time.Now(); began.After(f.stale) {
		if report, err := json.Marshal(read()); err == nil {
			f.report = report
		}
		f.stale = began.Add(min(max(livePeriod/2, cacheFactor*time.Since(began)), heartbeat/2))
	}
	return f.report
}

// getLive sends the status as server-sent events, for as long as the login lasts.
func (s *server) getLive(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Content-Type", "text/event-stream")
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Time{})
	tick := time.NewTicker(livePeriod)
	defer tick.Stop()

	var last []byte
	var sent time.Time
	for open := true; open && s.login(r) != ""; {
		if report := s.feed.latest(s.Daemon.Status); !bytes.Equal(report, last) || time.Since(sent) > heartbeat {
			last, sent = report, time.Now()
			_ = control.SetWriteDeadline(sent.Add(3 * heartbeat))
			_, _ = fmt.Fprintf(w, "retry: 1000\ndata: %s\n\n", report) // Flush reports a failure
			open = control.Flush() == nil
		}
		select {
		case <-r.Context().Done():
			open = false
		case <-tick.C:
		}
	}
	return nil
}
