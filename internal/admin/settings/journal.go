package settings

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"

	"mcpttgw/internal/config/tomledit"
	"mcpttgw/internal/sys/store"
)

// The kinds of change that are not over once the file has been replaced.
const (
	kindChange  = "change"  // undone unless confirmed
	kindRestore = "restore" // likewise
	kindReset   = "reset"   // files are still to be removed
)

const journalVersion = 1

// A journal records a change of one of those kinds. It is written to flash before the
// change, and removed when the change is over. It is a stored format.
type journal struct {
	Kind   string   `json:"kind"`
	Before []byte   `json:"before"`
	After  []byte   `json:"after"`
	Remove []string `json:"remove,omitempty"`
}

func (cf configFile) journalPath() string { return filepath.Join(cf.folder(), "journal.json") }

func (cf configFile) hasJournal() bool {
	_, err := os.Lstat(cf.journalPath())
	return err == nil
}

// writeJournal writes what a store.File reads.
func (cf configFile) writeJournal(j journal) error {
	data, err := json.Marshal(struct {
		Version int     `json:"version"`
		Data    journal `json:"data"`
	}{journalVersion, j})
	if err != nil {
		return err
	}
	return cf.write(cf.journalPath(), data)
}

// Recover is called at the start, before the configuration is loaded. It undoes a
// change that was never confirmed, and finishes a factory reset that was cut short.
func Recover(configPath string, log *slog.Logger) error { return recoverOn(flash{}, configPath, log) }

func recoverOn(d disk, configPath string, log *slog.Logger) error {
	now, err := takeSnapshot(configPath, d)
	if err != nil {
		return nil //nolint:nilerr // config.Load is next, and says it better
	}
	if err := now.closeJournal(log); err != nil {
		return fmt.Errorf("undoing or finishing the last change from the page: %w", err)
	}
	return nil
}

// closeJournal undoes the change that the journal records, or finishes it if it is a
// reset, and then removes the journal. With no journal it only sweeps.
func (s *snapshot) closeJournal(log *slog.Logger) error {
	j, err := store.File[journal]{Path: s.journalPath(), Version: journalVersion}.Load()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = nil
	case errors.Is(err, store.ErrDamaged):
		log.Warn("The record of the last change from the page is damaged, so the settings stay as they are.")
		err = nil
	case err != nil:
	case j.Kind == kindReset:
		s.finishReset(j, log)
	default:
		err = s.undo(j, log)
	}
	if err == nil {
		err = s.erase(s.journalPath())
	}
	if err == nil {
		s.sweep(log)
	}
	return err
}

// undo takes a change back. Run again after a power cut, it comes to the same end.
func (s *snapshot) undo(j journal, log *slog.Logger) error {
	if bytes.Equal(s.data, j.Before) {
		return nil
	}
	next := j.Before
	if !bytes.Equal(s.data, j.After) {
		if merged, ok := s.without(j); ok {
			next = merged
		} else {
			sum := sha256.Sum256(s.data)
			aside := fmt.Sprintf("%s%x", s.setAsidePrefix(), sum[:4])
			if err := s.write(aside, s.data); err != nil {
				return err
			}
			log.Warn("The configuration was edited by hand after a change that is being undone. The edit is set aside.", "kept_as", aside)
		}
	}
	if err := s.replace(s.data, next); err != nil {
		return err
	}
	log.Warn("A change of the settings was not confirmed, and is undone.")
	return nil
}

// without takes the change j out of a file that has been edited by hand since. Each key
// that still has the change's value gets its old one back. This is not tried for a
// restore, which has too little in common with the file that it replaced.
func (s *snapshot) without(j journal) (merged []byte, ok bool) {
	before, errBefore := tomledit.Parse(j.Before)
	after, errAfter := tomledit.Parse(j.After)
	d, err := s.edit()
	if j.Kind != kindChange || errors.Join(errBefore, errAfter, err) != nil {
		return nil, false
	}
	for _, k := range slices.Concat(before.Keys(), after.Keys()) {
		old, tried := before.Get(k), after.Get(k)
		if !reflect.DeepEqual(old, tried) && reflect.DeepEqual(d.doc.Get(k), tried) && d.doc.Set(k, old) != nil {
			return nil, false
		}
	}
	_, err = d.check()
	return d.doc.Bytes(), err == nil
}
