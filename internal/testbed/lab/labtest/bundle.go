package labtest

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path"
	"strings"
	"testing"
)

// Bundle runs `mcpttgw support-bundle`, and returns the files in it by name.
func (l *Lab) Bundle(configPath string) map[string]string {
	l.t.Helper()
	file := l.File("*.tar.gz", "an older bundle")
	Must(l.t, os.Chmod(file, 0o644))
	if result := l.Command("support-bundle", file, "--config", configPath); result.Status != 0 {
		l.t.Fatalf("support-bundle exited with %d: %s", result.Status, result.Stderr)
	}
	info, err := os.Stat(file)
	Must(l.t, err)
	if info.Mode() != 0o600 {
		l.t.Errorf("the bundle has mode %v, so others can read it", info.Mode())
	}
	archive, err := os.ReadFile(file)
	Must(l.t, err)
	return Unpack(l.t, string(archive))
}

// Unpack returns the files in a tar.gz by their base names.
func Unpack(t testing.TB, archive string) map[string]string {
	t.Helper()
	unzipped, err := gzip.NewReader(strings.NewReader(archive))
	Must(t, err)
	files := map[string]string{}
	for r := tar.NewReader(unzipped); ; {
		header, err := r.Next()
		if errors.Is(err, io.EOF) {
			return files
		}
		Must(t, err)
		content, err := io.ReadAll(r)
		Must(t, err)
		files[path.Base(header.Name)] = string(content)
	}
}
