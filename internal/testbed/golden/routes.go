package golden

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var routePattern = regexp.MustCompile(`"((?:GET|POST|PUT|PATCH|DELETE) /[^" ]*)"`)

// Routes returns the patterns, such as "GET /status", that the source in dir
// spells out. An http.ServeMux cannot list its own, so the caller must try each.
func Routes(t testing.TB, dir string) (routes []string) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "*.go"))
	Must(t, err)
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		for _, match := range routePattern.FindAllSubmatch(Read(t, path), -1) {
			routes = append(routes, string(match[1]))
		}
	}
	slices.Sort(routes)
	return slices.Compact(routes)
}
