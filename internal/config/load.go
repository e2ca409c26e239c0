package config

import (
	"fmt"
	"path/filepath"
	"strings"
)

// Load reads and checks the file at path, and the secret files that it names.
// If it can be read, the error is Faults, which lists every problem, one to a line, as
// "FILE:LINE: key: what is wrong; the remedy".
func Load(path string) (*Config, error) { return LoadFrom(ReadFile, path) }

// LoadFrom is Load for files that need not be on disk yet.
func LoadFrom(read Reader, path string) (*Config, error) {
	src, err := open(read, path)
	if err != nil {
		return nil, err
	}
	return src.load()
}

// RunDir returns the file's run_dir. It reads no secret file and overlooks
// faults in other keys, so that a running daemon can be found while its
// configuration is being fixed.
func RunDir(path string) (string, error) {
	src, err := open(ReadFile, path)
	if err != nil {
		return "", err
	}
	root, ok := src.parse()
	if !ok {
		return "", src.err()
	}
	var c Config
	readRunDir(root, &c)
	if n := root.fields["run_dir"]; n != nil && src.faulty(n.line) {
		return "", src.err()
	}
	return c.RunDir, nil
}

// A source is one configuration file, and what has been found wrong with it.
type source struct {
	report
	text     string
	dir      string // what relative paths start from
	readText func(path string) (string, error)
}

func open(read Reader, path string) (*source, error) {
	text, err := read.text(path)
	if err != nil {
		return nil, fmt.Errorf("%s: cannot read the configuration: %w; name a readable file with --config", path, err)
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, fmt.Errorf("finding the folder of %s: %w", path, err)
	}
	return &source{report: report{file: path}, text: text, dir: dir, readText: read.text}, nil
}

func (s *source) load() (*Config, error) {
	root, ok := s.parse()
	if !ok {
		return nil, s.err()
	}
	if len(root.fields) == 0 {
		s.add(1, "", remedy("the file has no settings", "start from a copy of docs/mcpttgw.toml"))
		return nil, s.err()
	}
	c := &Config{}
	readConfig(root, c)
	crossCheck(root, c)
	root.refuseUnknown()
	if err := s.err(); err != nil {
		return nil, err
	}
	c.Warnings = lines(s.file, inOrder(s.warnings))
	return c, nil
}

// path makes a path from the file absolute.
func (s *source) path(text string) (string, error) {
	if text[0] == '~' {
		return "", remedy("starts with ~, which only a shell expands", "write the whole path")
	}
	return Resolve(s.dir, text), nil
}

// Resolve returns the path that a value names, in a configuration that is in dir.
func Resolve(dir, value string) string {
	if value = strings.TrimSpace(value); filepath.IsAbs(value) {
		return filepath.Clean(value)
	}
	return filepath.Join(dir, value)
}
