package settings

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/config/tomledit"
)

const (
	backupFormat  = "mcpttgw-backup"
	backupVersion = 1

	// MaxBackupBytes bounds a backup.
	MaxBackupBytes = 8 << 20
)

// A backup is a stored format. It has nothing of state_dir, because what is there
// belongs to one machine or one moment. Above all, two gateways must not share a client ID.
type backup struct {
	Format  string            `json:"format"`
	Version int               `json:"version"`
	Config  []byte            `json:"config"`
	Files   map[string][]byte `json:"files"` // by the name that Config gives them
	SHA256  string            `json:"sha256"`
}

func (b backup) checksum() string {
	sum := sha256.New()
	add := func(data []byte) { _, _ = fmt.Fprintf(sum, "%d:%s", len(data), data) }
	add(b.Config)
	for _, name := range slices.Sorted(maps.Keys(b.Files)) {
		add([]byte(name))
		add(b.Files[name])
	}
	return fmt.Sprintf("%x", sum.Sum(nil))
}

// Backup writes the configuration and the files that it names, secrets included.
func (s *Store) Backup(w io.Writer) error {
	s.mu.Lock()
	now, err := s.open()
	s.mu.Unlock()
	if err != nil {
		return err
	}
	doc, err := now.document()
	if err != nil {
		return err
	}
	if now.fault != nil {
		return now.fault // a backup of a file with faults could not be restored
	}
	b := backup{Format: backupFormat, Version: backupVersion, Config: now.data, Files: map[string][]byte{}}
	for _, k := range doc.Keys() {
		if name, ok := doc.Get(k).(string); ok && mayNameFile(k) {
			if content, ok := now.files[config.Resolve(now.dir, name)]; ok {
				b.Files[name] = content
			}
		}
	}
	b.SHA256 = b.checksum()
	data, err := json.MarshalIndent(b, "", "  ")
	if err != nil {
		return err
	}
	if len(data) >= MaxBackupBytes {
		return errors.New("the configuration and its files are too large for a backup, which holds 8 MiB")
	}
	_, err = w.Write(append(data, '\n'))
	return err
}

func readBackup(r io.Reader) (b backup, err error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxBackupBytes+1))
	if err != nil {
		return b, fmt.Errorf("receiving the backup: %w", err)
	}
	if len(data) > MaxBackupBytes {
		return b, invalid("", "the file is larger than 8 MiB, so it is no backup; choose the file that Backup saved")
	}
	text, err := config.Decode(data) // it may have been through an editor or a shell
	if err == nil {
		err = json.Unmarshal([]byte(text), &b)
	}
	switch ours := b.Format == backupFormat || b.Format == "" && strings.Contains(text, `"`+backupFormat+`"`); {
	case !ours:
		return b, invalid("", "the file is not a backup of this gateway's kind; choose the file that Backup saved")
	case b.Version > backupVersion:
		return b, invalid("", fmt.Sprintf("the backup has format %d and this release reads up to %d; install the newer release first", b.Version, backupVersion))
	case err != nil || b.Format == "" || b.Version < 1 || b.SHA256 != b.checksum():
		return b, invalid("", "the backup is damaged or cut short; use another copy")
	}
	return b, nil
}

// Restore replaces the settings with those of a backup, until that is confirmed or undone.
func (s *Store) Restore(r io.Reader) (outcome Outcome, err error) {
	b, err := readBackup(r)
	if err != nil {
		return outcome, err
	}
	err = s.update(func(now *snapshot) error {
		d, err := s.unpack(now, b)
		if err != nil {
			return err
		}
		p, err := s.plan(d, true)
		if err != nil {
			return err
		}
		if err := s.save(p, kindRestore); err != nil {
			return err
		}
		outcome = p.Outcome
		s.opt.Log.Info("A backup is restored.", "confirm_within", p.within)
		return nil
	})
	return outcome, err
}

// local returns what this machine's own settings are taken from: the file, or the
// last good one while it has faults, since a restore or a reset may be the way to fix it.
func (s *Store) local(now *snapshot) (*tomledit.Document, error) {
	if s.lastGood == nil {
		return nil, now.fault
	}
	return s.lastGood.document()
}

var errNotInBackup = errors.New("it is not in the backup")

// unpack makes a draft of a backup, which anyone may have written. No path in it is
// opened or kept, unless the present configuration names it too.
func (s *Store) unpack(now *snapshot, b backup) (*draft, error) {
	local, err := s.local(now)
	if err != nil {
		return nil, err
	}
	doc, err := tomledit.Parse(b.Config)
	if err != nil {
		return nil, invalid("", "the backup's configuration cannot be read: "+err.Error())
	}
	d, unchanged := now.draftOf(doc), map[string][]byte{}
	d.read = func(path string) ([]byte, error) {
		if content, ok := unchanged[path]; ok {
			return content, nil
		}
		return nil, errNotInBackup
	}
	if err := d.keepLocal(local); err != nil {
		return nil, invalid("", err.Error())
	}
	renamed := map[string]tomledit.Value{} // a file that several keys name stays one
	for _, k := range doc.Keys() {
		name, isText := doc.Get(k).(string)
		content, packed := b.Files[name]
		if !isText || !packed || !mayNameFile(k) {
			continue
		}
		path := config.Resolve(now.dir, name)
		switch {
		case s.lastGood.names(path, content):
			unchanged[path] = content
		case renamed[name] != nil:
			err = doc.Set(k, renamed[name])
		default:
			err = d.attach(k, content)
			renamed[name] = doc.Get(k)
		}
		if err != nil {
			return nil, invalid("", err.Error())
		}
	}
	return d, nil
}

// names reports whether the configuration names the file at path, and that file still
// has the given content.
func (s *snapshot) names(path string, content []byte) bool {
	if _, named := s.files[path]; !named {
		return false
	}
	present, err := config.ReadFile(path)
	return err == nil && bytes.Equal(present, content)
}

// soundCard matches the ALSA devices that can only be a sound card. Others can be
// plug-ins that write a file or run a command.
var soundCard = regexp.MustCompile(`^alsa:(default|(plug)?hw:[\w=,]+)$`)

// keepLocal gives the draft this machine's folders and sound files, in place of
// those that the backup names.
func (d *draft) keepLocal(local *tomledit.Document) error {
	for _, setting := range config.Keys() {
		for index := range max(1, d.doc.Tables(setting.Table)) {
			k := tomledit.Key{Table: setting.Table, Index: index, Name: setting.Name}
			if !staysLocal(setting.Kind, d.doc.Get(k), local.Get(k)) {
				continue
			}
			theirs, _ := d.doc.Get(k).(string)
			if ours, _ := local.Get(k).(string); theirs != ours {
				d.notes = append(d.notes, setting.String()+" stays as this gateway has it, since a restore sets no path.")
			}
			if err := d.doc.Set(k, local.Get(k)); err != nil {
				return err
			}
		}
	}
	return nil
}

// staysLocal reports whether a restore passes over the backup's value of a key.
func staysLocal(kind config.Kind, theirs, ours tomledit.Value) bool {
	switch kind {
	case config.KindFolder:
		return theirs != nil || ours != nil
	case config.KindSoundDevice:
		name, _ := theirs.(string)
		return theirs != nil && !soundCard.MatchString(name)
	default:
		return false
	}
}
