// Package layout_test holds the source to the layout of docs/architecture.md.
package layout_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const (
	module = "mcpttgw/"
	// maxFolders is how many internal/ may have. A new package joins a family.
	maxFolders = 14
)

var (
	root = os.DirFS("../..")
	top  = []string{"gateway", "nat", "modem", "board", "ptt"}
)

// families are in order. Each may import those before it, unless only names fewer.
var families = slices.Concat(
	[]string{"config", "audio", "sys", "sip", "mcptt", "report", "core", "lanservice"},
	top, []string{"crew", "admin", "testbed", "cmd"})

var only = map[string][]string{"audio": {}, "sys": {}, "sip": {"sys"}, "mcptt": {"sip"}}

func family(pkg string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(pkg, "internal/"), "/")
	return name
}

func within(pkg, folder string) bool { return strings.HasPrefix(pkg+"/", folder+"/") }

// A package whose name ends in "test" is a rig, wherever it stands.
func isRig(pkg string) bool { return family(pkg) == "testbed" || strings.HasSuffix(pkg, "test") }

// objection says why one package may not import another, or is "" if it may.
func objection(from, to string) string {
	own, other := family(from), family(to)
	allowed, restricted := only[own]
	switch {
	case !slices.Contains(families, own) || !slices.Contains(families, other):
		return "every package belongs to a family"
	case isRig(to) && !isRig(from) && from != "cmd/mcpttsim":
		return "the daemon imports no test rig"
	case within(from, "ptt/internal") && to == "ptt":
		return "no part points back at the Client"
	case own == other, isRig(from) && isRig(to) && other == "testbed":
		return ""
	case within(from, "internal/testbed/sim") && other == "sip":
		return "the simulator shares no SIP code with the gateway"
	case slices.Contains(top, own) && slices.Contains(top, other):
		return "the five top packages do not import each other"
	case other == "ptt" && own != "cmd" && from != "internal/crew/crew":
		return "only cmd and the set of hosted clients import ptt"
	case restricted && !slices.Contains(allowed, other), slices.Index(families, other) > slices.Index(families, own):
		return "the family " + own + " does not import the family " + other
	}
	return ""
}

// imports returns what each package's source imports of the module, for any
// build tags. Tests may import what they need.
func imports(t *testing.T) map[string][]string {
	t.Helper()
	found := map[string][]string{}
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if slices.Contains([]string{".git", "bin", "dist", "test"}, name) && entry.IsDir() {
			return fs.SkipDir
		}
		if err != nil || path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") {
			return err
		}
		source, err := fs.ReadFile(root, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			if to, ours := strings.CutPrefix(imported, module); ours && !slices.Contains(found[path.Dir(name)], to) {
				found[path.Dir(name)] = append(found[path.Dir(name)], to)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func TestImportsGoOneWay(t *testing.T) {
	found := imports(t)
	if !slices.Contains(found["cmd/mcpttgw"], "gateway") {
		t.Fatalf("the daemon's imports were not found: %v", found)
	}
	for from, imported := range found {
		for _, to := range imported {
			if why := objection(from, to); why != "" {
				t.Errorf("%s imports %s, but %s", from, to, why)
			}
		}
	}
}

func TestEachWrongWayIsNoticed(t *testing.T) {
	for _, wrong := range [][2]string{
		{"internal/sys/loop", "internal/config"},
		{"internal/audio/device", "internal/config"},
		{"internal/config", "internal/sys/store"},
		{"internal/sip/sipstack", "internal/config"},
		{"internal/mcptt/floor", "internal/sys/loop"},
		{"internal/report/status", "internal/core/corelink"},
		{"gateway/internal/anchor", "nat"},
		{"ptt", "gateway"},
		{"ptt", "internal/admin/web"},
		{"ptt/internal/call", "ptt"},
		{"ptt", "ptt/internal/ua/uatest"},
		{"internal/admin/web", "ptt"},
		{"internal/crew/soundcard", "ptt"},
		{"cmd/mcpttgw", "internal/testbed/lab"},
		{"internal/testbed/sim/agent", "internal/sip/sipmsg"},
		{"internal/stray", "internal/config"},
	} {
		if objection(wrong[0], wrong[1]) == "" {
			t.Errorf("%s is allowed to import %s", wrong[0], wrong[1])
		}
	}
}

func TestInternalHasOnlyFamilies(t *testing.T) {
	entries, err := fs.ReadDir(root, "internal")
	if err != nil || len(entries) > maxFolders {
		t.Fatalf("internal/ has %d entries, and may have %d (%v)", len(entries), maxFolders, err)
	}
	for _, entry := range entries {
		if !slices.Contains(families, entry.Name()) {
			t.Errorf("internal/%s is not a family", entry.Name())
		}
	}
}
