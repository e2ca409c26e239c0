package released_test

import (
	"encoding/json"
	"go/constant"
	"go/types"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/admin/metrics"
	"mcpttgw/internal/admin/update"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/golden"
)

// fields marks the fields that a script cannot count on finding.
func fields[T any](t *testing.T, name string) []string {
	t.Helper()
	of := func(value T) []string {
		text, err := json.Marshal(value)
		golden.Must(t, err)
		return golden.Fields(t, name, text)
	}
	lines, always := of(golden.Filled[T]()), of(golden.Hollow[T]())
	for i, line := range lines {
		if !slices.Contains(always, line) {
			lines[i] += ", left out if empty"
		}
	}
	return lines
}

func TestStatusFields(t *testing.T) {
	golden.Set(t, "status.txt", slices.Concat(fields[status.Report](t, "status"), fields[update.Status](t, "update")))
}

var labelValue = regexp.MustCompile(`="[^"]*"`)

func TestMetrics(t *testing.T) {
	answer := httptest.NewRecorder()
	metrics.Handler(golden.Filled[status.Report]).ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	var lines []string
	var kind string
	for line := range strings.Lines(answer.Body.String()) {
		switch words := strings.Fields(labelValue.ReplaceAllString(line, "")); {
		case words[0] != "#":
			lines = append(lines, words[0]+" "+kind)
		case words[1] == "TYPE":
			kind = words[3]
		}
	}
	golden.Set(t, "metrics.txt", lines)
}

var codeRow = regexp.MustCompile("(?m)^\\| *(?:`(\\w+)`)? *\\| \\*?`(\\w+)`\\*? \\|")

// The codes are taken from the manual, which a test of package health holds to the source.
func TestHealthPartsLevelsAndCodes(t *testing.T) {
	m := openModule(t)
	lines := slices.Concat(constants[health.Part](m, "part"), constants[health.Level](m, "level"))
	lines = append(lines, "code "+health.LAN.Working("").Code, "code "+health.LAN.Pending("").Code)

	_, table, _ := strings.Cut(string(golden.Read(t, filepath.Join(m.root, "docs", "operations.md"))), "\n## Health codes\n")
	table, _, _ = strings.Cut(table, "\n## ")
	var part string
	for _, row := range codeRow.FindAllStringSubmatch(table, -1) {
		if row[1] != "" {
			part = row[1]
		}
		lines = append(lines, "part "+part+" code "+row[2])
	}
	golden.Set(t, "health.txt", lines)
}

// constants returns a line for each constant of type T in T's package.
func constants[T ~string](m *module, prefix string) (lines []string) {
	typ := reflect.TypeFor[T]()
	scope := m.load(typ.PkgPath()).Scope()
	for _, name := range scope.Names() {
		if c, ok := scope.Lookup(name).(*types.Const); ok && c.Type() == scope.Lookup(typ.Name()).Type() {
			lines = append(lines, prefix+" "+constant.StringVal(c.Val()))
		}
	}
	return lines
}
