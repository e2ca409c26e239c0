package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// FileSuffix ends the name of the key that gives a secret as a file.
const FileSuffix = "_file"

// secret declares two keys: key holds a secret, or else key_file names a file that
// does. No mark can make the page or the support bundle show either.
func secret(t *table, field *Secret, key string, marks ...mark) {
	fileKey := key + FileSuffix
	declare(t, field, key, KindSecret, marks)
	declare(t, field, fileKey, KindSecretFile, marks)
	inline := valueOr(t, key, "", secretText)
	*field = valueOr(t, fileKey, "", text(t.src.secretFile))
	if !t.has(key) {
		return
	}
	if t.has(fileKey) {
		t.fail(fileKey, remedy("is set as well as "+key, "keep one of the two"))
	}
	*field = inline
}

func (t *table) hasSecret(key string) bool { return t.has(key, key+FileSuffix) }

// failSecret reports a fault under whichever of a secret's two keys the file has.
func (t *table) failSecret(key string, err error) {
	if !t.has(key) {
		key += FileSuffix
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
