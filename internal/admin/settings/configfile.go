package settings

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"mcpttgw/internal/config"
)

// A configFile is where a configuration is on disk. If its path is a symlink, what the
// page saves goes beside the target, because on a read-only system only that folder
// can be written.
type configFile struct {
	disk   disk
	path   string // as it is loaded
	dir    string // what its relative paths start from
	target string // the file itself
	mode   fs.FileMode
	owner  owner
}

func findConfigFile(path string, d disk) (configFile, error) {
	cf := configFile{disk: d, path: path}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return cf, err
	}
	cf.dir = filepath.Dir(absolute)
	if cf.target, err = filepath.EvalSymlinks(absolute); err != nil {
		return cf, err
	}
	info, err := os.Stat(cf.target)
	if err != nil {
		return cf, err
	}
	cf.mode, cf.owner = info.Mode().Perm(), ownerOf(info)
	return cf, nil
}

// folder holds the files that came from the page, and the journal.
func (cf configFile) folder() string { return cf.target + ".page" }

func (cf configFile) scratch() string { return filepath.Join(cf.folder(), "being-written") }

// setAsidePrefix begins the names of hand edits that could not stay in force.
func (cf configFile) setAsidePrefix() string { return cf.target + ".edited-" }

// nameFor returns what the configuration calls a file in the folder: if it can, a
// relative path, so that the two can be moved together.
func (cf configFile) nameFor(file string) string {
	if dir, err := filepath.EvalSymlinks(cf.dir); err == nil && dir == filepath.Dir(cf.target) {
		return filepath.Join(filepath.Base(cf.folder()), file)
	}
	return filepath.Join(cf.folder(), file)
}

// write makes a file that only its owner can read, whole or not at all.
func (cf configFile) write(path string, data []byte) error {
	if err := cf.stage(data, 0o600); err != nil {
		return err
	}
	return cf.publish(path)
}

// replace writes next as the configuration, unless the file no longer holds old.
func (cf configFile) replace(old, next []byte) error {
	if err := cf.stage(next, cf.mode); err != nil {
		return err
	}
	if !cf.holds(old) {
		return errRace
	}
	return cf.publish(cf.target)
}

func (cf configFile) holds(data []byte) bool {
	now, err := config.ReadFile(cf.target)
	return err == nil && string(now) == string(data)
}

func (cf configFile) stage(data []byte, mode fs.FileMode) error {
	if _, err := os.Lstat(cf.folder()); err != nil {
		if err := cf.disk.mkdir(cf.folder(), cf.owner); err != nil {
			return err
		}
		if err := cf.disk.sync(filepath.Dir(cf.folder())); err != nil {
			return err
		}
	}
	if err := cf.disk.remove(cf.scratch()); err != nil {
		return err
	}
	if err := cf.disk.create(cf.scratch(), data, mode, cf.owner); err != nil {
		return err
	}
	return cf.disk.sync(cf.scratch())
}

func (cf configFile) publish(path string) error {
	if err := cf.disk.rename(cf.scratch(), path); err != nil {
		return err
	}
	return cf.disk.sync(filepath.Dir(path))
}

// erase removes a file for good.
func (cf configFile) erase(path string) error {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := cf.disk.remove(path); err != nil {
		return err
	}
	return cf.disk.sync(filepath.Dir(path))
}

func (cf configFile) setAsideEdits() (paths []string) {
	dir := filepath.Dir(cf.target)
	entries, _ := os.ReadDir(dir) // none are known in a folder that cannot be listed
	for _, e := range entries {
		if path := filepath.Join(dir, e.Name()); strings.HasPrefix(path, cf.setAsidePrefix()) {
			paths = append(paths, path)
		}
	}
	return paths
}

// ownFile matches the names that draft.attach makes.
var ownFile = regexp.MustCompile(`^[a-z]+\.[a-z_]+-[a-z2-7]{8}$`)

// sweep removes the page's files that nothing mentions any more. Failing at that
// harms no setting, and the next sweep tries again.
func (cf configFile) sweep(log *slog.Logger) {
	if err := cf.removeUnused(); err != nil {
		log.Warn("Files that the settings no longer use are left.", "err", err)
	}
}

func (cf configFile) removeUnused() error {
	entries, err := os.ReadDir(cf.folder())
	if errors.Is(err, fs.ErrNotExist) || cf.hasJournal() { // an undo needs the old files
		return nil
	} else if err != nil {
		return err
	}
	var mentions strings.Builder
	for _, path := range append(cf.setAsideEdits(), cf.target, cf.factoryFile()) {
		data, err := config.ReadFile(path)
		if err != nil && (path == cf.target || !errors.Is(err, fs.ErrNotExist)) {
			return fmt.Errorf("reading %s: %w", path, err)
		}
		text, err := config.Decode(data)
		if err != nil {
			return err
		}
		mentions.WriteString(text)
	}
	err = cf.erase(cf.scratch())
	for _, e := range entries {
		if ownFile.MatchString(e.Name()) && !strings.Contains(mentions.String(), e.Name()) {
			err = errors.Join(err, cf.erase(filepath.Join(cf.folder(), e.Name())))
		}
	}
	return err
}
