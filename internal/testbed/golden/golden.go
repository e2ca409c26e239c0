// Package golden compares what the code does with what has been released. The
// golden files and samples are all in the testdata folder of test/released.
package golden

import (
	"errors"
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add new lines to the golden files; no line is ever removed")

// Root returns the module's top folder.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	Must(t, err)
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("the test does not run inside the module")
	return ""
}

// Path returns the path of a golden file or a sample.
func Path(t testing.TB, name string) string {
	t.Helper()
	return filepath.Join(Root(t), "test", "released", "testdata", name)
}

// Must ends the test if there is an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Read returns the content of a file.
func Read(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	Must(t, err)
	return content
}

// Copy copies a folder of samples to a temporary folder, and returns that.
func Copy(t testing.TB, name string) string {
	t.Helper()
	dir := t.TempDir()
	Must(t, os.CopyFS(dir, os.DirFS(Path(t, name))))
	return dir
}

// Released returns the lines of a golden file.
func Released(t testing.TB, name string) []string {
	t.Helper()
	content, err := os.ReadFile(Path(t, name))
	if *update && errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	Must(t, err)
	return fold(strings.Split(string(content), "\n"))
}

// Set fails the test for each line of the golden file that is not among got.
// Further lines pass, and -update adds them to the file.
func Set(t testing.TB, name string, got []string) {
	t.Helper()
	released, got := Released(t, name), fold(got)
	for _, line := range released {
		if !slices.Contains(got, line) {
			broken(t, name, line, "is missing or has changed")
		}
	}
	if *update && !t.Failed() {
		slices.Sort(got)
		write(t, name, slices.Compact(got))
	}
}

// Sequence is Set for a text whose released lines must also keep their order.
func Sequence(t testing.TB, name, text string) {
	t.Helper()
	got := fold(strings.Split(text, "\n"))
	rest := got
	for _, line := range Released(t, name) {
		if i := slices.Index(rest, line); i >= 0 {
			rest = rest[i+1:]
		} else {
			broken(t, name, line, "is missing, has changed or is out of order")
		}
	}
	if *update && !t.Failed() {
		write(t, name, got)
	}
}

func broken(t testing.TB, name, line, how string) {
	t.Helper()
	t.Errorf("%s: this line %s. It is released, and so a promise to users:\n\t%s", name, how, line)
}

// fold drops empty lines, and makes one space of each run of white space.
func fold(lines []string) (folded []string) {
	for _, line := range lines {
		if words := strings.Fields(line); len(words) > 0 {
			folded = append(folded, strings.Join(words, " "))
		}
	}
	return folded
}

func write(t testing.TB, name string, lines []string) {
	t.Helper()
	Must(t, os.WriteFile(Path(t, name), []byte(strings.Join(lines, "\n")+"\n"), 0o644))
}
