package released_test

import (
	"go/ast"
	"go/build"
	"go/parser"
	"go/token"
	"go/types"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/golden"
)

// A module gives the types of this module's packages, from their source.
type module struct {
	t          *testing.T
	root, path string
	files      *token.FileSet
	packages   map[string]*types.Package
}

func openModule(t *testing.T) *module {
	t.Helper()
	m := &module{t: t, root: golden.Root(t), files: token.NewFileSet(), packages: map[string]*types.Package{}}
	for line := range strings.Lines(string(golden.Read(t, filepath.Join(m.root, "go.mod")))) {
		if name, found := strings.CutPrefix(line, "module "); found {
			m.path = strings.TrimSpace(name)
		}
	}
	return m
}

func (m *module) dir(importPath string) string {
	return filepath.Join(m.root, strings.TrimPrefix(importPath, m.path))
}

// load follows aliases and embedded types into the module's other packages.
func (m *module) load(importPath string) *types.Package {
	if loaded := m.packages[importPath]; loaded != nil {
		return loaded
	}
	found, err := build.ImportDir(m.dir(importPath), 0)
	golden.Must(m.t, err)
	var files []*ast.File
	for _, name := range found.GoFiles {
		file, err := parser.ParseFile(m.files, filepath.Join(found.Dir, name), nil, parser.SkipObjectResolution)
		golden.Must(m.t, err)
		files = append(files, file)
	}
	// The stand-ins cause errors in expressions, which the declared names do not depend on.
	checker := types.Config{Importer: importer{m, files}, IgnoreFuncBodies: true, Error: func(error) {}}
	m.packages[importPath], _ = checker.Check(importPath, m.files, files, nil)
	return m.packages[importPath]
}

// An importer serves the imports of one package's files.
type importer struct {
	*module

	importing []*ast.File
}

// Import stands in for a package from outside the module, which would take seconds
// to read. The stand-in has an empty type for each name that the files take from it.
func (i importer) Import(importPath string) (*types.Package, error) {
	if strings.HasPrefix(importPath, i.path+"/") {
		return i.load(importPath), nil
	}
	standIn := types.NewPackage(importPath, path.Base(importPath))
	for _, file := range i.importing {
		for node := range ast.Preorder(file) {
			if selector, ok := node.(*ast.SelectorExpr); ok && types.ExprString(selector.X) == standIn.Name() {
				name := types.NewTypeName(token.NoPos, standIn, selector.Sel.Name, nil)
				types.NewNamed(name, types.NewInterfaceType(nil, nil).Complete(), nil)
				standIn.Scope().Insert(name)
			}
		}
	}
	standIn.MarkComplete()
	return standIn, nil
}
