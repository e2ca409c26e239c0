package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// secret returns what key holds, or else the file that key_file names.
func (t *table) secret(key string) Secret {
	inline := optional(t, key, "", secretText)
	filed := optional(t, key+"_file", "", text(t.src.secretFile))
	if !t.has(key) {
		return filed
	}
	if t.has(key + "_file") {
		t.fail(key+"_file", remedy("is set as well as "+key, "keep one of the two"))
	}
	return inline
}

func (t *table) hasSecret(key string) bool { return t.has(key, key+"_file") }

// failSecret faults the form of a secret that the file uses.
func (t *table) failSecret(key string, err error) {
	if !t.has(key) {
		key += "_file"
	}
	t.fail(key, err)
}

// secretText does not trim: a space may be part of a password.
func secretText(n *node) (Secret, error) {
	if n.kind != unstable.String {
		return "", errNotText
	}
	return Secret(n.text), checkText(n.text)
}

func (s *source) secretFile(name string) (Secret, error) {
	path, err := s.path(name)
	if err != nil {
		return "", err
	}
	content, err := s.readText(path)
	if err != nil {
		return "", fmt.Errorf("cannot read %q: %w; put the secret in that file, readable by this user", path, err)
	}
	lines := slices.DeleteFunc(strings.Split(content, "\n"), func(line string) bool { return strings.TrimSpace(line) == "" })
	content = strings.Join(lines, "\n")
	if checkText(content) != nil {
		return "", fmt.Errorf("%q does not hold one line of UTF-8 text; put the secret in it, and nothing else", path)
	}
	return Secret(content), nil
}
