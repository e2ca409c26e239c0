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

// A journal is on flash from before such a change until it is over. It is a stored format.
type journal struct {
	Kind   string   `json:"kind"`
	Before []byte   `json:"before"`
	After  []byte   `json:"after"`
	Remove []string `json:"remove,omitempty"`
}

func (h home) journalPath() string { return filepath.Join(h.folder(), "journal.json") }

func (h home) hasJournal() bool {
	_, err := os.Lstat(h.journalPath())
	return err == nil
}

// writeJournal writes what a store.File reads.
func (h home) writeJournal(j journal) error {
	data, err := json.Marshal(struct {
		Version int     `json:"version"`
		Data    journal `json:"data"`
	}{journalVersion, j})
	if err != nil {
		return err
	}
	return h.write(h.journalPath(), data)
}

// Recover is called at the start, before the configuration is loaded. It undoes a
// change that was never confirmed, and finishes a factory reset that was cut short.
func Recover(configPath string, log *slog.Logger) error { return recoverOn(flash{}, configPath, log) }

func recoverOn(d disk, configPath string, log *slog.Logger) error {
	now, err := openEdition(configPath, d)
	if err != nil {
		return nil //nolint:nilerr // config.Load is next, and says it better
	}
	if err := now.settle(log); err != nil {
		return fmt.Errorf("undoing or finishing the last change from the page: %w", err)
	}
	return nil
}

// settle ends the change that the journal tells of, if there is one.
func (e *edition) settle(log *slog.Logger) error {
	j, err := store.File[journal]{Path: e.journalPath(), Version: journalVersion}.Load()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = nil
	case errors.Is(err, store.ErrDamaged):
		log.Warn("The record of the last change from the page is damaged, so the settings stay as they are.")
		err = nil
	case err != nil:
	case j.Kind == kindReset:
		e.finishReset(j, log)
	default:
		err = e.undo(j, log)
	}
	if err == nil {
		err = e.erase(e.journalPath())
	}
	if err == nil {
		e.sweep(log)
	}
	return err
}

// undo takes a change back. Run again after a power cut, it comes to the same end.
func (e *edition) undo(j journal, log *slog.Logger) error {
	if bytes.Equal(e.data, j.Before) {
		return nil
	}
	next := j.Before
	if !bytes.Equal(e.data, j.After) {
		if merged, ok := e.without(j); ok {
			next = merged
		} else {
			sum := sha256.Sum256(e.data)
			aside := fmt.Sprintf("%s%x", e.asidePrefix(), sum[:4])
			if err := e.write(aside, e.data); err != nil {
				return err
			}
			log.Warn("The configuration was edited by hand after a change that is being undone. The edit is set aside.", "kept_as", aside)
		}
	}
	if err := e.replace(e.data, next); err != nil {
		return err
	}
	log.Warn("A change of the settings was not confirmed, and is undone.")
	return nil
}

// without returns a file that has been edited by hand since a change, with the old
// value of each key that still has the change's. A restore has too little in common
// with what it replaced for that.
func (e *edition) without(j journal) (merged []byte, ok bool) {
	before, errBefore := tomledit.Parse(j.Before)
	after, errAfter := tomledit.Parse(j.After)
	d, err := e.edit()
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
