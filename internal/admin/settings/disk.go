package settings

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// A disk has the steps that change files, between any two of which the power may fail.
type disk interface {
	mkdir(path string, who owner) error
	create(path string, data []byte, mode fs.FileMode, who owner) error
	rename(from, to string) error
	remove(path string) error // no error if it is not there
	sync(path string) error   // a file's content, or a folder's names
}

type owner struct{ user, group int }

func ownerOf(info fs.FileInfo) owner {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return owner{int(stat.Uid), int(stat.Gid)}
	}
	return owner{-1, -1}
}

// flash is the real disk.
type flash struct{}

func (flash) mkdir(path string, who owner) error {
	if err := os.Mkdir(path, 0o700); err != nil {
		return err
	}
	if err := os.Lchown(path, who.user, who.group); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func (flash) create(path string, data []byte, mode fs.FileMode, who owner) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Chown(who.user, who.group), f.Chmod(mode), f.Close())
}

func (flash) rename(from, to string) error { return os.Rename(from, to) }

func (flash) remove(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (flash) sync(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
