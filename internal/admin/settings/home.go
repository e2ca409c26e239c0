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

// A home is where a configuration lives. What the page saves goes beside the file
// that a symlink leads to, which is where a read-only system has room.
type home struct {
	disk   disk
	path   string // as it is loaded
	dir    string // what its relative paths start from
	target string // the file itself
	mode   fs.FileMode
	owner  owner
}

func findHome(path string, d disk) (home, error) {
	h := home{disk: d, path: path}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return h, err
	}
	h.dir = filepath.Dir(absolute)
	if h.target, err = filepath.EvalSymlinks(absolute); err != nil {
		return h, err
	}
	info, err := os.Stat(h.target)
	if err != nil {
		return h, err
	}
	h.mode, h.owner = info.Mode().Perm(), ownerOf(info)
	return h, nil
}

// folder holds the files that came from the page, and the journal.
func (h home) folder() string { return h.target + ".page" }

func (h home) scratch() string { return filepath.Join(h.folder(), "being-written") }

// asidePrefix begins the names of hand edits that could not stay in force.
func (h home) asidePrefix() string { return h.target + ".edited-" }

// nameFor returns what the configuration calls a file in the folder: if it can, a
// relative path, so that the two can be moved together.
func (h home) nameFor(file string) string {
	if dir, err := filepath.EvalSymlinks(h.dir); err == nil && dir == filepath.Dir(h.target) {
		return filepath.Join(filepath.Base(h.folder()), file)
	}
	return filepath.Join(h.folder(), file)
}

// write makes a file that only its owner can read, whole or not at all.
func (h home) write(path string, data []byte) error {
	if err := h.stage(data, 0o600); err != nil {
		return err
	}
	return h.publish(path)
}

// replace puts next in the place of the configuration, if that is still old.
func (h home) replace(old, next []byte) error {
	if err := h.stage(next, h.mode); err != nil {
		return err
	}
	if !h.holds(old) {
		return errRace
	}
	return h.publish(h.target)
}

func (h home) holds(data []byte) bool {
	now, err := config.ReadFile(h.target)
	return err == nil && string(now) == string(data)
}

func (h home) stage(data []byte, mode fs.FileMode) error {
	if _, err := os.Lstat(h.folder()); err != nil {
		if err := h.disk.mkdir(h.folder(), h.owner); err != nil {
			return err
		}
		if err := h.disk.sync(filepath.Dir(h.folder())); err != nil {
			return err
		}
	}
	if err := h.disk.remove(h.scratch()); err != nil {
		return err
	}
	if err := h.disk.create(h.scratch(), data, mode, h.owner); err != nil {
		return err
	}
	return h.disk.sync(h.scratch())
}

func (h home) publish(path string) error {
	if err := h.disk.rename(h.scratch(), path); err != nil {
		return err
	}
	return h.disk.sync(filepath.Dir(path))
}

// erase removes a file for good.
func (h home) erase(path string) error {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := h.disk.remove(path); err != nil {
		return err
	}
	return h.disk.sync(filepath.Dir(path))
}

func (h home) asides() (paths []string) {
	dir := filepath.Dir(h.target)
	entries, _ := os.ReadDir(dir) // none are known in a folder that cannot be listed
	for _, e := range entries {
		if path := filepath.Join(dir, e.Name()); strings.HasPrefix(path, h.asidePrefix()) {
			paths = append(paths, path)
		}
	}
	return paths
}

// ownFile matches the names that draft.attach makes.
var ownFile = regexp.MustCompile(`^[a-z]+\.[a-z_]+-[a-z2-7]{8}$`)

// sweep removes the page's files that nothing mentions any more. Failing at that
// harms no setting, and the next sweep tries again.
func (h home) sweep(log *slog.Logger) {
	if err := h.removeUnused(); err != nil {
		log.Warn("Files that the settings no longer use are left.", "err", err)
	}
}

func (h home) removeUnused() error {
	entries, err := os.ReadDir(h.folder())
	if errors.Is(err, fs.ErrNotExist) || h.hasJournal() { // an undo needs the old files
		return nil
	} else if err != nil {
		return err
	}
	var mentions strings.Builder
	for _, path := range append(h.asides(), h.target, h.factoryFile()) {
		data, err := config.ReadFile(path)
		if err != nil && (path == h.target || !errors.Is(err, fs.ErrNotExist)) {
			return fmt.Errorf("reading %s: %w", path, err)
		}
		text, err := config.Decode(data)
		if err != nil {
			return err
		}
		mentions.WriteString(text)
	}
	err = h.erase(h.scratch())
	for _, e := range entries {
		if ownFile.MatchString(e.Name()) && !strings.Contains(mentions.String(), e.Name()) {
			err = errors.Join(err, h.erase(filepath.Join(h.folder(), e.Name())))
		}
	}
	return err
}
