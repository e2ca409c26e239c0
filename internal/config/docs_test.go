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

// names reports whether a list in the manual names k, by itself, by its section or by a pattern.
func names(list string, k Key) bool {
	for _, quoted := range regexp.MustCompile("`([^`]+)`").FindAllStringSubmatch(list, -1) {
		name := quoted[1]
		suffix, isPattern := strings.CutPrefix(name, "*")
		if name == k.String() || strings.Trim(name, "[]") == k.Table || isPattern && strings.HasSuffix(k.Name, suffix) {
			return true
		}
	}
	return false
}

func TestManualSaysWhatEachKeyAllows(t *testing.T) {
	manual := readDoc(t, manualPath)
	for heading, applies := range map[string]func(Key) bool{
		"Need a restart":                 func(k Key) bool { return !k.Live },
		"Cannot be set from the page":    func(k Key) bool { return !k.Page },
		"Need confirming":                func(k Key) bool { return k.Confirm },
		"Are masked in a support bundle": func(k Key) bool { return !k.Bundle },
		"Outlast a factory reset":        func(k Key) bool { return k.KeepOnReset },
	} {
		row := regexp.MustCompile(`(?m)^\| ` + heading + ` \|(.*)`).FindStringSubmatch(manual)
		if row == nil {
			t.Fatalf("%s has no row %q", manualPath, heading)
		}
		listed, exceptions, _ := strings.Cut(row[1], "; but not ")
		for _, k := range Keys() {
			if said := names(listed, k) && !names(exceptions, k); said != applies(k) {
				t.Errorf("%s in the row %q of %s is %t, but by its declaration %t", k, heading, manualPath, said, applies(k))
			}
		}
	}
}
