package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxFileBytes has room for thousands of clients, and stops a path that names
// a disk or a log from filling the memory.
const maxFileBytes = 1 << 20

var errTooLarge = errors.New("it is larger than 1 MiB")

// A Reader returns the content of a file. Its errors do not repeat the path.
type Reader func(path string) ([]byte, error)

// ReadFile is the Reader of files on disk.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return nil, withoutPath(err)
	}
	if len(data) > maxFileBytes {
		return nil, errTooLarge
	}
	return data, nil
}

// text returns a file as Decode does.
func (read Reader) text(path string) (string, error) {
	data, err := read(path)
	if err != nil {
		return "", err
	}
	if len(data) > maxFileBytes {
		return "", errTooLarge
	}
	return Decode(data)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// Decode turns what an editor saved into UTF-8 with LF line ends. Bytes of a
// legacy code page become U+FFFD, since nothing says which page it was: that is
// harmless in a comment, and refused in a value.
func Decode(data []byte) (string, error) {
	unmarked := unicode.UTF8
	switch {
	case len(data) < 2:
	case data[0] != 0 && data[1] == 0:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case data[0] == 0 && data[1] != 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	data, _, err := transform.Bytes(unicode.BOMOverride(unmarked.NewDecoder()), data)
	if err != nil {
		return "", fmt.Errorf("decoding its text: %w", err)
	}
	text := strings.ToValidUTF8(string(data), "\uFFFD")
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), nil
}
