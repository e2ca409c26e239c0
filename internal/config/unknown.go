package config

import (
	"maps"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// refuseUnknown reports the keys that nothing asked for, and then the required
// ones that are missing. It is called on the top of the file.
func (t *table) refuseUnknown() {
	all := t.withSections()
	for _, s := range all {
		for _, key := range slices.Sorted(maps.Keys(s.fields)) {
			if !slices.Contains(s.known, key) {
				s.src.add(s.lineOf(key), s.qualify(printable(key)), s.explain(key, all))
			}
		}
	}
	for _, s := range all {
		for _, n := range s.missing {
			s.fail(n.key, n.err)
		}
	}
}

func (t *table) withSections() []*table {
	all := []*table{t}
	for _, s := range t.sections {
		all = append(all, s.withSections()...)
	}
	return all
}

// explain says what was probably meant by an unknown key.
func (t *table) explain(key string, all []*table) error {
	wrong := "is not a known key"
	if t.fields[key].kind == unstable.Table {
		wrong = "is not a known section"
	}
	var elsewhere []string
	for _, other := range all {
		if slices.Contains(other.known, key) && !slices.Contains(elsewhere, other.where()) {
			elsewhere = append(elsewhere, other.where())
		}
	}
	if meant, ok := nearest(key, t.known); ok && (len(elsewhere) == 0 || !t.has(meant)) {
		t.missing = slices.DeleteFunc(t.missing, func(n missingKey) bool { return n.key == strings.TrimSuffix(meant, FileSuffix) })
		for _, s := range t.sections {
			if s.name == t.qualify(meant) && !t.has(meant) {
				s.missing = nil
			}
		}
		return remedy(wrong, "did you mean "+meant+"?")
	}
	if len(elsewhere) > 0 {
		return remedy(wrong+" here", "move it "+strings.Join(elsewhere, " or "))
	}
	return remedy(wrong, "remove it, or use one of "+strings.Join(t.known, ", "))
}

// nearest returns the word that typed is a slip for, if there is one.
func nearest(typed string, words []string) (best string, ok bool) {
	typed = strings.ToLower(typed)
	least := min(1+len(typed)/3, 4) + 1
	for _, word := range words {
		if len(typed) > len(word)+least {
			continue
		}
		if d := distance(typed, word); d < least && d < len(word) {
			best, least = word, d
		}
	}
	return best, best != ""
}

// distance counts the insertions, deletions and changes that turn a into b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
