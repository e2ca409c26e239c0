package config

import (
	"regexp"
	"strings"
	"testing"
)

const (
	referencePath = "../../docs/mcpttgw.toml"
	manualPath    = "../../docs/configuration.md"
)

var referenceSecrets = map[string]string{"/etc/gw/password": "p", "/etc/gw/access-token": "t"}

func readDoc(t *testing.T, path string) string {
	t.Helper()
	content, err := Reader(ReadFile).text(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func TestReferenceShowsTheDefaults(t *testing.T) {
	reference := readDoc(t, referencePath)
	asShipped, err := inMemory(reference, referenceSecrets).load()
	if err != nil {
		t.Fatal(err)
	}
	equal(t, nil, asShipped.Warnings)

	defaults := regexp.MustCompile(`(?m)^#(\w+ = )`)
	if !defaults.MatchString(reference) {
		t.Fatal("the reference shows no default")
	}
	spelledOut, err := inMemory(defaults.ReplaceAllString(reference, "$1"), referenceSecrets).load()
	if err != nil {
		t.Fatal(err)
	}
	equal(t, asShipped, spelledOut)
}

func TestEveryKeyIsDocumented(t *testing.T) {
	manual, reference := readDoc(t, manualPath), readDoc(t, referencePath)
	root, _ := inMemory(base, nil).parse()
	readConfig(root, &Config{})
	for _, s := range root.withSections() {
		for _, key := range s.known {
			if !regexp.MustCompile("[`[.]" + key + "[]`]").MatchString(manual) {
				t.Errorf("%s lacks %s", manualPath, s.qualify(key))
			}
			name := strings.TrimSuffix(key, "_file")
			if !regexp.MustCompile(`(?m)^#? ?(` + name + `(_file)? = |\[+` + name + `\])`).MatchString(reference) {
				t.Errorf("%s lacks %s", referencePath, s.qualify(key))
			}
		}
	}
}
