package interop_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
)

func xmllint(document []byte, args ...string) (string, error) {
	cmd := exec.Command("xmllint", append(args, "--nonet", "-")...)
	cmd.Stdin = bytes.NewReader(document)
	out, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

// element is the XPath of a child of mcptt-Params, under any prefix.
func element(name string) string {
	return `/*/*[local-name()="mcptt-Params"]/*[local-name()="` + name + `" and namespace-uri()="urn:3gpp:ns:mcpttInfo:1.0"]`
}

func xpath(t *testing.T, document []byte, expression string) string {
	t.Helper()
	out, err := xmllint(document, "--xpath", expression)
	if err != nil {
		t.Fatalf("xmllint: %v\n%s\nin:\n%s", err, out, document)
	}
	return out
}

// schema returns the path of the schema of TS 24.379 F.1.2. It is 3GPP's, and so
// is kept beside the project and not in it.
func schema(t *testing.T) string {
	t.Helper()
	dir := filepath.Join(labtest.Root(), "..", "shared", "spec")
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		t.Skipf("not validating against 3GPP's schema: there is no folder %s with mcpttinfo.xsd", dir)
	}
	return filepath.Join(dir, "mcpttinfo.xsd")
}

// checkSchema is a subtest, so that it alone is skipped without the schema.
func checkSchema(t *testing.T, document []byte) {
	t.Helper()
	t.Run("schema", func(t *testing.T) {
		if out, err := xmllint(document, "--noout", "--schema", schema(t)); err != nil {
			t.Errorf("xmllint: %v\n%s\nin:\n%s", err, out, document)
		}
	})
}
