package settings

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/config/tomledit"
)

const (
	factorySuffix = ".factory"
	resetHeading  = "# mcpttgw's configuration, after a factory reset. Fill in the rest on the page.\n"
)

// stateFiles are what a reset removes from state_dir, which may hold more than the
// gateway's. The page's certificate stays, since the installer's browser trusts it.
var stateFiles = []string{"client.json", "ptt.json", "aliases.json", "pin.json", "password.json", "signin.json"}

// factoryFile is beside the configuration or, failing that, beside what it links to.
func (cf configFile) factoryFile() string {
	if _, err := os.Lstat(cf.path + factorySuffix); err == nil {
		return cf.path + factorySuffix
	}
	return cf.target + factorySuffix
}

// FactoryReset leaves the factory's file, or else one that is not set up, and
// removes the secrets and the state.
func (s *Store) FactoryReset() error {
	return s.update(func(now *snapshot) error {
		local, err := s.local(now)
		if err != nil {
			return err
		}
		doc, err := now.factorySettings(local)
		if err != nil {
			return err
		}
		d := now.draftOf(doc)
		if _, err := d.check(); err != nil {
			return fmt.Errorf("the factory settings have faults, so nothing is reset: %s", err.Error()) // not Invalid, since the request is not at fault
		}
		j := &journal{Kind: kindReset, Remove: s.toRemove(now, local)}
		if err := d.commit(j, s.opt.Log); err != nil {
			return err
		}
		if s.opt.Flush != nil {
			s.opt.Flush()
		}
		reset, err := s.open()
		if err == nil {
			err = reset.closeJournal(s.opt.Log)
		}
		if err != nil {
			return fmt.Errorf("finishing the reset: %w", err)
		}
		s.opt.Log.Warn("The gateway is reset to its factory settings.")
		return nil
	})
}

// factorySettings begins a new file, since comments too may hold secrets.
func (cf configFile) factorySettings(local *tomledit.Document) (*tomledit.Document, error) {
	data, err := config.ReadFile(cf.factoryFile())
	if !errors.Is(err, fs.ErrNotExist) {
		var doc *tomledit.Document
		if err == nil {
			doc, err = tomledit.Parse(data)
		}
		if err != nil {
			return nil, fmt.Errorf("reading %s: %w", cf.factoryFile(), err)
		}
		return doc, nil
	}
	doc, err := tomledit.Parse([]byte(resetHeading))
	if err != nil {
		return nil, err
	}
	for _, k := range local.Keys() {
		if declared(k).KeepOnReset {
			err = errors.Join(err, doc.Set(k, local.Get(k)))
		}
	}
	if local.Tables("board") > 0 { // an empty [board] is enough to turn the buttons on
		err = errors.Join(err, doc.AddSection("board"))
	}
	return doc, err
}

// toRemove lists the state, and the user's files of secrets. One that is outside the
// configuration's folder may be another program's too, and stays.
func (s *Store) toRemove(now *snapshot, local *tomledit.Document) []string {
	paths := now.setAsideEdits()
	for _, name := range stateFiles {
		path := filepath.Join(s.lastGood.config.StateDir, name)
		paths = append(paths, path, path+".new", path+".damaged")
	}
	for _, k := range local.Keys() {
		name, ok := local.Get(k).(string)
		if !ok || declared(k).Kind != config.KindSecretFile {
			continue
		}
		if path := config.Resolve(now.dir, name); within(now.dir, path) || within(filepath.Dir(now.target), path) {
			paths = append(paths, path)
		} else {
			s.opt.Log.Warn("A factory reset leaves a secret's file that is outside the configuration's folder.", "key", k, "path", path)
		}
	}
	return paths
}

func within(dir, path string) bool { return strings.HasPrefix(path, dir+string(filepath.Separator)) }

// finishReset removes the files, if the reset came as far as replacing the configuration.
func (s *snapshot) finishReset(j journal, log *slog.Logger) {
	if bytes.Equal(s.data, j.Before) && !bytes.Equal(s.data, j.After) {
		return
	}
	for _, path := range j.Remove {
		if _, inUse := s.files[path]; inUse {
			continue
		}
		if err := s.erase(path); err != nil {
			log.Error("The factory reset cannot remove a file. Remove it by hand.", "err", err)
		}
	}
}
