package settings

import (
	"fmt"
	"time"
)

// retryAfter is the pause after an undo that the disk refused.
const retryAfter = 5 * time.Second

// A trial is the time in which a change can be confirmed.
type trial struct {
	deadline time.Time
	timer    *time.Timer
}

func (s *Store) beginTrial(within time.Duration) {
	t := &trial{deadline: time.Now().Add(within)}
	t.timer = time.AfterFunc(within, func() { _ = s.undo(t) }) // it logs a failure, and tries again
	s.trial = t
}

func (s *Store) endTrial() {
	if s.trial != nil {
		s.trial.timer.Stop()
		s.trial = nil
	}
}

// Confirm keeps the change that is waiting.
func (s *Store) Confirm() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.trial == nil {
		return ErrNotPending
	}
	cf, err := findConfigFile(s.opt.Path, s.disk)
	if err == nil {
		err = cf.erase(cf.journalPath())
	}
	if err != nil {
		return fmt.Errorf("confirming the change: %w", err)
	}
	s.endTrial()
	cf.sweep(s.opt.Log)
	s.opt.Log.Info("The change of the settings is confirmed.")
	return nil
}

// Undo takes back the change that is waiting.
func (s *Store) Undo() error { return s.undo(nil) }

// undo takes back the change that is waiting. A timer passes its own trial as only,
// so that it cannot undo a later change.
func (s *Store) undo(only *trial) error {
	err := func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.trial == nil || only != nil && only != s.trial {
			return ErrNotPending
		}
		now, err := s.open()
		if err == nil {
			err = now.closeJournal(s.opt.Log)
		}
		if err != nil {
			s.opt.Log.Error("A change of the settings cannot be undone yet.", "err", err)
			s.trial.timer.Reset(retryAfter)
			return fmt.Errorf("undoing the change: %w", err)
		}
		s.endTrial()
		_, _ = s.open() // so that s.lastGood is no longer the change that was undone
		return nil
	}()
	if err == nil {
		s.opt.Apply()
	}
	return err
}
