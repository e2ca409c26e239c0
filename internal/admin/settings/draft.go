package settings

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/config/tomledit"
)

// A snapshot is the configuration as it was on disk at one moment.
type snapshot struct {
	configFile
	data   []byte
	files  map[string][]byte // the files that it names and that can be read, by path
	config *config.Config    // nil if there is a fault
	fault  error
}

func takeSnapshot(path string, d disk) (*snapshot, error) {
	cf, err := findConfigFile(path, d)
	now := &snapshot{configFile: cf, files: map[string][]byte{}}
	if err == nil {
		now.data, err = config.ReadFile(cf.target)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the configuration: %w", err)
	}
	now.config, now.fault = cf.load(now.data, recorded(now.files))
	return now, nil
}

// recorded reads from disk, and keeps a copy in files.
func recorded(files map[string][]byte) config.Reader {
	return func(path string) ([]byte, error) {
		data, err := config.ReadFile(path)
		if err == nil {
			files[path] = data
		}
		return data, err
	}
}

// load checks data as if it were the configuration. Its faults are Invalid.
func (cf configFile) load(data []byte, read config.Reader) (*config.Config, error) {
	first := true
	c, err := config.LoadFrom(func(path string) ([]byte, error) {
		if first {
			first = false
			return data, nil
		}
		return read(path)
	}, cf.path)
	if err == nil {
		return c, nil
	}
	faults, ok := errors.AsType[config.Faults](err)
	if !ok {
		return nil, invalid("", err.Error())
	}
	var refusal Invalid
	for _, f := range faults.Findings {
		if f.Key == "" {
			f.Text = fmt.Sprintf("line %d of the configuration: %s", f.Line, f.Text)
		}
		refusal.Problems = append(refusal.Problems, Problem{f.Key, f.Text})
	}
	return nil, refusal
}

func (s *snapshot) isCurrent() bool { return s.holds(s.data) }

func (s *snapshot) document() (*tomledit.Document, error) {
	doc, err := tomledit.Parse(s.data)
	switch {
	case err == nil:
		return doc, nil
	case s.fault != nil:
		return nil, s.fault // unlike err, it gives the line
	}
	return nil, invalid("", "the configuration cannot be edited: "+err.Error())
}

// A draft is a configuration that is to replace a snapshot.
type draft struct {
	*snapshot
	doc      *tomledit.Document
	attached map[string][]byte // new files that it names, by path
	read     config.Reader     // reads the files that are not attached
	notes    []string          // for the user
}

func (s *snapshot) draftOf(doc *tomledit.Document) *draft {
	return &draft{snapshot: s, doc: doc, attached: map[string][]byte{}, read: config.ReadFile}
}

func (s *snapshot) edit() (*draft, error) {
	doc, err := s.document()
	return s.draftOf(doc), err
}

// attach makes k name a new file.
func (d *draft) attach(k tomledit.Key, content []byte) error {
	name := d.nameFor(strings.TrimSuffix(k.String(), config.FileSuffix) + "-" + strings.ToLower(rand.Text()[:8]))
	d.attached[config.Resolve(d.dir, name)] = content
	return d.doc.Set(k, name)
}

func (d *draft) check() (*config.Config, error) {
	return d.load(d.doc.Bytes(), func(path string) ([]byte, error) {
		if content, ok := d.attached[path]; ok {
			return content, nil
		}
		return d.read(path)
	})
}

// commit saves the draft. If j is not nil, it first saves that as the journal.
func (d *draft) commit(j *journal, log *slog.Logger) (err error) {
	next := d.doc.Bytes()
	if j == nil && bytes.Equal(next, d.data) {
		return nil
	}
	defer func() {
		if err != nil {
			err = fmt.Errorf("saving the settings: %w", err)
		}
		d.sweep(log)
	}()
	for _, path := range slices.Sorted(maps.Keys(d.attached)) {
		if err := d.write(path, d.attached[path]); err != nil {
			return err
		}
	}
	if j != nil {
		j.Before, j.After = d.data, next
		err = d.writeJournal(*j)
	}
	if err == nil {
		err = d.replace(d.data, next)
	}
	if err != nil && j != nil && !d.holds(next) {
		err = errors.Join(err, d.erase(d.journalPath()))
	}
	return err
}
