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
	problems, warnings []finding
	mistyped           []int // lines that are not TOML, of which no more is said
}

type finding struct {
	line int
	key  string // empty if the line has none
	text string
}

// mend returns an error in the two halves that every problem has.
func mend(wrong, remedy string) error {
	return errors.New(wrong + "; " + remedy)
}

func (r *report) add(line int, key string, err error) {
	if !slices.Contains(r.mistyped, line) {
		r.problems = append(r.problems, finding{line, key, err.Error()})
	}
}

func (r *report) faulty(line int) bool {
	return slices.ContainsFunc(r.problems, func(f finding) bool { return f.line == line })
}

func (r *report) err() error {
	if len(r.problems) == 0 {
		return nil
	}
	return errors.New(strings.Join(r.lines(r.problems), "\n"))
}

// lines returns findings in the order of the file.
func (r *report) lines(findings []finding) []string {
	slices.SortStableFunc(findings, func(a, b finding) int { return cmp.Compare(a.line, b.line) })
	var lines []string
	for _, f := range findings {
		if f.key != "" {
			f.text = f.key + ": " + f.text
		}
		lines = append(lines, fmt.Sprintf("%s:%d: %s", r.file, f.line, f.text))
	}
	return lines
}
