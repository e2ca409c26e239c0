package health_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	// The forms in which the source gives a code.
	codeForms = []*regexp.Regexp{
		regexp.MustCompile(`(?:\.Failed|\.Impaired|\bfault)\("(\w+)",`),
		regexp.MustCompile(`\b(?:code[A-Z]\w+|const refused) += "(\w+)"`),
		regexp.MustCompile(`deviceFault\("(\w+)"`),
		regexp.MustCompile(`&protection\{\d+, "[^"]+", "(\w+)",`),
	}
	// A code that comes in any other way would be missed.
	indirect = regexp.MustCompile(`\.(?:Failed|Impaired)\(([^")][^,]*|"\w*"\+[^,]*),`)
	followed = regexp.MustCompile(`^(code([A-Z]\w+)?|[fs]\.code|refused|"no_"\+role)$`)

	row = regexp.MustCompile("(?m)^\\|[^|]*\\| \\*?`(\\w+)`\\*? \\|([^|]*)\\|([^|]*)\\|$")
)

func codesInSource(t *testing.T) map[string]bool {
	t.Helper()
	codes := map[string]bool{}
	err := filepath.WalkDir("../../..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := os.ReadFile(path)
		if !strings.Contains(string(source), `"mcpttgw/internal/report/health"`) {
			return err
		}
		for _, form := range codeForms {
			for _, m := range form.FindAllStringSubmatch(string(source), -1) {
				if strings.HasPrefix(m[0], "deviceFault") {
					m[1] = "no_" + m[1]
				}
				codes[m[1]] = true
			}
		}
		for _, m := range indirect.FindAllStringSubmatch(string(source), -1) {
			if !followed.MatchString(m[1]) {
				t.Errorf("%s gives a code as %s, which this test cannot follow", path, m[1])
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return codes
}

func TestManualHasEveryCodeWithItsRemedyAndNoOther(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/operations.md")
	if err != nil {
		t.Fatal(err)
	}
	_, table, _ := strings.Cut(string(manual), "\n## Health codes\n")
	table, _, _ = strings.Cut(table, "\n## ")
	codes, listed := codesInSource(t), map[string]bool{}
	for _, m := range row.FindAllStringSubmatch(table, -1) {
		if listed[m[1]] = true; !codes[m[1]] {
			t.Errorf("the manual has %s, and the source does not", m[1])
		}
		if strings.TrimSpace(m[2]) == "" || strings.TrimSpace(m[3]) == "" {
			t.Errorf("%s lacks its meaning or its remedy", m[1])
		}
	}
	for code := range codes {
		if !listed[code] {
			t.Errorf("the manual lacks %s", code)
		}
	}
}
