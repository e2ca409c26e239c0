// Package store keeps small records in files that a power cut cannot tear. Each
// file is JSON: {"version": N, "data": ...}.
package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// A File holds one T.
type File[T any] struct {
	Path    string
	Version int // of T's format
	// Volatile is for a file in RAM, which needs no flush.
	Volatile bool
}

type envelope[D any] struct {
	Version int `json:"version"`
	Data    D   `json:"data"`
}

// ErrDamaged is the error of a file that is not what Save writes.
var ErrDamaged = errors.New("the file is damaged")

// Load reads the file. If there is none, the error is fs.ErrNotExist.
func (f File[T]) Load() (T, error) {
	var value T
	text, err := os.ReadFile(f.Path)
	if err != nil {
		return value, err
	}
	var e envelope[json.RawMessage]
	err = json.Unmarshal(text, &e)
	if err == nil && e.Version > f.Version {
		return value, fmt.Errorf("%s has format %d and this release reads up to %d: install the newer release again",
			f.Path, e.Version, f.Version)
	}
	if err != nil || e.Version < 1 || json.Unmarshal(e.Data, &value) != nil {
		return value, fmt.Errorf("%s: %w", f.Path, ErrDamaged)
	}
	return value, nil
}

// Save replaces the file. At every moment it has its old content or its new.
func (f File[T]) Save(value T) error {
	text, err := f.encode(value)
	if err == nil {
		err = replace(f.Path, text, !f.Volatile)
	}
	if err != nil {
		return saveError(f.Path, err)
	}
	return nil
}

func (f File[T]) encode(value T) ([]byte, error) {
	text, err := json.Marshal(envelope[T]{Version: f.Version, Data: value})
	return append(text, '\n'), err
}

func saveError(path string, err error) error { return fmt.Errorf("saving %s: %w", path, err) }

// Replace gives a file new content in one step, and returns once that is on flash.
func Replace(path string, text []byte) error { return replace(path, text, true) }

func replace(path string, text []byte, flush bool) error {
	next, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = next.Write(text)
	if err == nil && flush {
		err = next.Sync()
	}
	if err := errors.Join(err, next.Close()); err != nil {
		return err
	}
	if err := os.Rename(next.Name(), path); err != nil || !flush {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
