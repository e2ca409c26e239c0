package released_test

import (
	"go/build"
	"go/types"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/golden"
)

func TestExportedNames(t *testing.T) {
	m := openModule(t)
	lines := []string{"module " + m.path}
	for _, dir := range m.publicPackages() {
		scope := m.load(m.path + "/" + dir).Scope()
		for _, name := range scope.Names() {
			if object := scope.Lookup(name); object.Exported() {
				lines = append(lines, m.describe(dir+"."+name, object)...)
			}
		}
	}
	golden.Set(t, "names.txt", lines)
}

// publicPackages returns the folders that another module could import.
func (m *module) publicPackages() (dirs []string) {
	golden.Must(m.t, fs.WalkDir(os.DirFS(m.root), ".", func(dir string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() || dir == "." {
			return err
		}
		if name := entry.Name(); name[0] == '.' || slices.Contains([]string{"internal", "testdata", "bin", "dist"}, name) {
			return fs.SkipDir
		}
		if found, err := build.ImportDir(m.dir(dir), 0); err == nil && !found.IsCommand() && len(found.GoFiles) > 0 {
			dirs = append(dirs, dir)
		}
		return nil
	}))
	return dirs
}

func (m *module) describe(name string, object types.Object) []string {
	switch object.(type) {
	case *types.Const:
		return []string{name + " const"}
	case *types.Var:
		return []string{name + " var"}
	case *types.Func:
		return []string{name + " " + m.spell(object.Type())}
	}
	var lines []string
	receiver := types.Type(types.NewPointer(object.Type()))
	switch underlying := object.Type().Underlying().(type) {
	case *types.Struct:
		lines = append(m.fields(name, underlying), name+" type struct")
	case *types.Interface:
		lines, receiver = []string{name + " type interface"}, object.Type()
	default:
		lines = []string{name + " type " + m.spell(underlying)}
	}
	for method := range types.NewMethodSet(receiver).Methods() {
		if method.Obj().Exported() {
			lines = append(lines, name+"."+method.Obj().Name()+" method "+m.spell(method.Type()))
		}
	}
	return lines
}

// fields includes those of embedded structs.
func (m *module) fields(name string, of *types.Struct) (lines []string) {
	for field := range of.Fields() {
		if field.Exported() {
			lines = append(lines, name+"."+field.Name()+" field "+m.spell(field.Type()))
		}
		if inner, ok := field.Type().Underlying().(*types.Struct); ok && field.Embedded() {
			lines = append(lines, m.fields(name, inner)...)
		}
	}
	return lines
}

var ownType = regexp.MustCompile(`\*?\bown\.\w+`)

// spell leaves out the names of parameters. It writes _ for a type of this module,
// or a pointer to one, since an internal type may be renamed or become an interface.
func (m *module) spell(typ types.Type) string {
	signature, isFunc := typ.(*types.Signature)
	if !isFunc {
		return ownType.ReplaceAllString(types.TypeString(typ, func(p *types.Package) string {
			if m.packages[p.Path()] != nil {
				return "own"
			}
			return p.Name()
		}), "_")
	}
	list := func(tuple *types.Tuple) string {
		var spelled []string
		for v := range tuple.Variables() {
			spelled = append(spelled, m.spell(v.Type()))
		}
		return strings.Join(spelled, ", ")
	}
	text := "func(" + list(signature.Params())
	if signature.Variadic() {
		text += "..."
	}
	if signature.Results().Len() > 0 {
		text += ") (" + list(signature.Results())
	}
	return text + ")"
}
