// Package settings changes the configuration on behalf of the page: single keys,
// clients, a restore and a factory reset.
//
// Every change takes effect by one rename of the configuration file. Files that the
// new configuration names are written before that, under new names, and those that
// only the old one named are removed after it. So a power cut leaves one or the other.
package settings

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"mcpttgw/internal/config"
)

// Options are what a Store needs.
type Options struct {
	Path  string // of the configuration
	Log   *slog.Logger
	Apply func() // puts the file into force
	// Flush, if set, waits for the daemon's saves, which would bring back what a reset removes.
	Flush func()
}

// A Store is the configuration file. It is safe for concurrent use.
type Store struct {
	opt  Options
	disk disk

	mu       sync.Mutex
	lastGood *snapshot // the last one that had no fault; nil if none has been seen
	trial    *trial    // nil unless a change waits to be confirmed
	closed   bool
}

// An Outcome tells what a change leads to.
type Outcome struct {
	ConfirmWithin int      `json:"confirm_within"` // seconds; 0 if it needs no confirmation
	Restart       bool     `json:"restart"`
	Warnings      []string `json:"warnings"`
}

// A Problem is one reason to refuse a change. It quotes no value.
type Problem struct {
	Key  string `json:"key"` // empty if it is of no one key
	Text string `json:"text"`
}

// Invalid is the error of a change that is refused. Nothing was changed.
type Invalid struct{ Problems []Problem } //nolint:errname // it reads as what it is

func (e Invalid) Error() string {
	texts := make([]string, len(e.Problems))
	for i, p := range e.Problems {
		texts[i] = strings.TrimPrefix(p.Key+": "+p.Text, ": ")
	}
	return strings.Join(texts, " | ")
}

func invalid(key, text string) error { return Invalid{[]Problem{{key, text}}} }

// The errors of a request that comes at the wrong time.
var (
	ErrUnconfirmed = errors.New("an earlier change is waiting: confirm it or undo it first")
	ErrNotPending  = errors.New("no change is waiting to be confirmed; it may have been undone already")
	ErrNoClient    = errors.New("there is no client of that name")

	errClosed = errors.New("the gateway is stopping")
	errRace   = errors.New("the configuration was edited at the same moment; try again")
)

// New returns the Store of a file. Recover must have been called for it.
func New(opt Options) *Store {
	s := &Store{opt: opt, disk: flash{}}
	_, _ = s.open() // for s.lastGood; a fault is reported to whoever needs the file
	return s
}

// Close ends the Store. A change that is still unconfirmed is undone by Recover.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.endTrial()
}

// open reads the file afresh, since it may be edited by hand at any time.
func (s *Store) open() (*snapshot, error) {
	now, err := takeSnapshot(s.opt.Path, s.disk)
	if err == nil && now.fault == nil {
		s.lastGood = now
	}
	return now, err
}

// update runs change on the present file, and then calls Apply if the file was replaced.
func (s *Store) update(change func(now *snapshot) error) error {
	replaced, err := func() (bool, error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.closed {
			return false, errClosed
		}
		if s.trial != nil {
			return false, ErrUnconfirmed
		}
		now, err := s.open()
		if err != nil {
			return false, err
		}
		err = change(now)
		return !now.isCurrent(), err
	}()
	if replaced {
		s.opt.Apply()
	}
	return err
}

// fallbackConfirmWithin is for a file that has had faults since the start.
const fallbackConfirmWithin = time.Minute

// A plan is a checked change.
type plan struct {
	*draft
	Outcome
	within time.Duration // 0 if it needs no confirmation
}

// plan checks d. A risky change must be confirmed within the time that the settings
// before it give.
func (s *Store) plan(d *draft, risky bool) (*plan, error) {
	next, err := d.check()
	if err != nil {
		return nil, err
	}
	p := &plan{draft: d, Outcome: Outcome{Warnings: slices.Concat(d.notes, next.Warnings)}}
	if p.Warnings == nil {
		p.Warnings = []string{}
	}
	running := &config.Config{Web: config.Web{ConfirmWithin: fallbackConfirmWithin}}
	if s.lastGood != nil {
		running = s.lastGood.config
	}
	if running.Web.Listen.IsValid() && !next.Web.Listen.IsValid() {
		return nil, invalid("web.listen", "is missing, so there would be no page to confirm the change on; give it a value")
	}
	_, needRestart := running.Reloaded(next)
	p.Restart = needRestart != nil
	if risky {
		p.within = running.Web.ConfirmWithin
		p.ConfirmWithin = seconds(p.within)
	}
	return p, nil
}

func seconds(d time.Duration) int { return max(1, int((d+time.Second-1)/time.Second)) }

// save carries a plan out. If it needs confirmation, a journal of that kind is written.
func (s *Store) save(p *plan, kind string) error {
	if p.within == 0 {
		return p.commit(nil, s.opt.Log)
	}
	err := p.commit(&journal{Kind: kind}, s.opt.Log)
	if p.hasJournal() { // even after an error, which may have come after the rename
		s.beginTrial(p.within)
	}
	return err
}
