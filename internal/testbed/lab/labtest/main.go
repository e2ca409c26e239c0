// Package labtest runs the project's real programs in a lab, for tests.
//
//	func TestMain(m *testing.M) { labtest.Main(m, "mcpttgw") }
//
//	func TestSomething(t *testing.T) {
//		l := labtest.New(t)
//		alice := l.LANHost(labtest.AliceAddr)
//		// ... start a core on l.Core ...
//		gateway := l.Start(`sip.t1 = "50ms"`)
//		gateway.AwaitService()
//	}
//
// Whatever goes wrong fails the test, and whatever is started ends with it.
package labtest

import (
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"mcpttgw/internal/testbed/lab"
)

// What the process outside the lab tells the one inside.
const (
	binVariable  = "MCPTTGW_LAB_BIN"
	rootVariable = "MCPTTGW_LAB_ROOT"
)

// Main is a package's TestMain. It builds the named programs of cmd/, with the
// race detector if the tests have it, and runs the tests in the lab's namespaces.
//
// On a machine with no Go, set MCPTTGW_LAB_BIN to a folder of programs that are
// already built, and MCPTTGW_LAB_ROOT to one with the files that the tests read.
func Main(m *testing.M, programs ...string) {
	if lab.Outside() && os.Getenv(binVariable) == "" {
		status, err := buildAndRun(programs)
		if err != nil {
			log.Fatal(err)
		}
		os.Exit(status)
	}
	if err := lab.Enter(); err != nil {
		log.Fatal(err)
	}
	os.Exit(m.Run())
}

func buildAndRun(programs []string) (status int, err error) {
	module, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return 0, fmt.Errorf("finding the module: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(module)))

	dir, err := os.MkdirTemp("", "lab")
	if err != nil {
		return 0, fmt.Errorf("making a folder for the programs: %w", err)
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	for _, program := range programs {
		cmd := exec.Command("go", "build", "-buildvcs=false", fmt.Sprintf("-race=%t", racing()), "-o", dir, "./cmd/"+program)
		cmd.Dir = root
		if out, err := cmd.CombinedOutput(); err != nil {
			return 0, fmt.Errorf("building %s: %w\n%s", program, err, out)
		}
	}
	err = errors.Join(
		os.Setenv(binVariable, dir),
		os.Setenv(rootVariable, root),
		os.Setenv("TMPDIR", dir),                 // so that even a test that panics leaves nothing
		os.Setenv("GORACE", "atexit_sleep_ms=0"), // or every command takes a second more
	)
	if err != nil {
		return 0, fmt.Errorf("setting the lab's environment: %w", err)
	}
	return lab.RunInside()
}

func racing() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Root returns the module's top folder.
func Root() string { return os.Getenv(rootVariable) }

// Program returns the path of a program that Main has built.
func Program(name string) string {
	dependOnSource()
	return filepath.Join(os.Getenv(binVariable), name)
}

// dependOnSource looks at every source file. go test reuses a result until a
// file that the test looked at changes, and knows nothing of what Main builds.
var dependOnSource = sync.OnceFunc(func() {
	_ = filepath.WalkDir(Root(), func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil, entry.Name() == ".git":
			return fs.SkipDir
		case filepath.Ext(path) == ".go":
			_, _ = os.Stat(path)
		}
		return nil
	})
})
