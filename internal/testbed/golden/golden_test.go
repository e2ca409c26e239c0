package golden

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// A recorder keeps a test's failures instead of reporting them.
type recorder struct {
	testing.TB

	failures string
}

func (r *recorder) Errorf(format string, args ...any) { r.failures += fmt.Sprintf(format, args...) }
func (r *recorder) Failed() bool                      { return r.failures != "" }

func TestOnlyAdditionsPassAndUpdateRemovesNothing(t *testing.T) {
	set := func(t testing.TB, name, text string) { t.Helper(); Set(t, name, strings.Split(text, "\n")) }
	const released = "b 1\nd\n"
	for name, c := range map[string]struct {
		compare              func(t testing.TB, name, text string)
		got, failure, update string
	}{
		"an addition to a set":      {set, "d\nb   1\na", "", "a\nb 1\nd\n"},
		"a change in a set":         {set, "b 2\nd", "promise to users:\n\tb 1", released},
		"an addition to a sequence": {Sequence, "  b\t1\n\nz\nd", "", "b 1\nz\nd\n"},
		"a sequence out of order":   {Sequence, "d\nb 1", "promise to users:\n\td", released},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			Must(t, os.WriteFile("go.mod", nil, 0o600))
			path := Path(t, "lines.txt")
			Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
			defer func(old bool) { *update = old }(*update)
			for updating, want := range map[bool]string{false: released, true: c.update} {
				Must(t, os.WriteFile(path, []byte(released), 0o600))
				*update = updating
				r := &recorder{TB: t}
				c.compare(r, "lines.txt", c.got)
				if r.Failed() != (c.failure != "") || !strings.HasSuffix(r.failures, c.failure) {
					t.Errorf("with -update=%t the failures are %q, want %q", updating, r.failures, c.failure)
				}
				if got := string(Read(t, path)); got != want {
					t.Errorf("with -update=%t the file has %q, want %q", updating, got, want)
				}
			}
		})
	}
}
