// Package docs_test holds the manual to the tree: what it names must exist.
package docs_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mcpttgw/ptt"
)

const root = "../../"

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func glob(t *testing.T, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(root + pattern)
	if err != nil || paths == nil {
		t.Fatalf("nothing matches %s (%v)", pattern, err)
	}
	return paths
}

var testName = regexp.MustCompile("`(?:(\\w+)\\.)?(Test\\w{2,})`") // which leaves out the example, TestX

func TestConformanceNamesTestsThatExist(t *testing.T) {
	page, sources := read(t, root+"docs/conformance.md"), map[string]string{}
	for _, path := range slices.Concat(glob(t, "test/*/*_test.go"), glob(t, "ptt/*_test.go"), glob(t, "gateway/*_test.go")) {
		sources[filepath.Base(filepath.Dir(path))] += read(t, path)
	}
	for _, m := range testName.FindAllStringSubmatch(page, -1) {
		if !strings.Contains(sources[m[1]], "\nfunc "+m[2]+"(t *testing.T)") {
			t.Errorf("the package %s has no %s", m[1], m[2])
		}
	}
	_, table, found := strings.Cut(page, "---|\n")
	if !found {
		t.Fatal("the page has no table")
	}
	table, _, _ = strings.Cut(table, "\n\n")
	for row := range strings.Lines(table) {
		if !testName.MatchString(row) {
			t.Errorf("this row names no test: %s", row)
		}
	}
}

func TestEveryCommandIsDocumented(t *testing.T) {
	manual, api := read(t, root+"docs/ptt.md")+read(t, root+"docs/calls.md"), read(t, root+"docs/api.md")
	_, listed, _ := strings.Cut(api, "\n## Commands\n")
	listed, _, _ = strings.Cut(listed, "\n## ")
	for _, v := range ptt.Commands() {
		if !regexp.MustCompile("`(mcpttgw )?" + v.Name + "[ `]").MatchString(manual) {
			t.Errorf("neither ptt.md nor calls.md has %q", v.Name)
		}
		if word, isCall := strings.CutPrefix(v.Name, "call "); isCall && !strings.Contains(listed, "`"+word+"`") {
			t.Errorf("the commands in api.md lack %q", v.Name)
		}
	}
}
