package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A report collects what is wrong with a file. No entry quotes a value, other
// than the name of a secret's file: a secret may be pasted under any key.
type report struct {
	file               string
	problems, warnings []Finding
	mistyped           []int // lines that are not TOML, of which no more is said
}

// A Finding is one thing that is wrong with a file.
type Finding struct {
	Line int
	Key  string // empty if the line has none
	Text string
}

// Faults is the error of a file that is not a valid configuration.
type Faults struct { //nolint:errname // it reads as what it is
	File     string
	Findings []Finding // in the order of the file
}

func (f Faults) Error() string { return strings.Join(lines(f.File, f.Findings), "\n") }

// remedy returns an error that says what is wrong, and then what to do about it.
func remedy(wrong, remedy string) error {
	return errors.New(wrong + "; " + remedy)
}

func (r *report) add(line int, key string, err error) {
	if !slices.Contains(r.mistyped, line) {
		r.problems = append(r.problems, Finding{line, key, err.Error()})
	}
}

func (r *report) faulty(line int) bool {
	return slices.ContainsFunc(r.problems, func(f Finding) bool { return f.Line == line })
}

func (r *report) err() error {
	if len(r.problems) == 0 {
		return nil
	}
	return Faults{r.file, inOrder(r.problems)}
}

func inOrder(findings []Finding) []Finding {
	slices.SortStableFunc(findings, func(a, b Finding) int { return cmp.Compare(a.Line, b.Line) })
	return findings
}

func lines(file string, findings []Finding) []string {
	var lines []string
	for _, f := range findings {
		if f.Key != "" {
			f.Text = f.Key + ": " + f.Text
		}
		lines = append(lines, fmt.Sprintf("%s:%d: %s", file, f.Line, f.Text))
	}
	return lines
}
