// Package password keeps the web page's password, and the one-time code that
// stands in for it until one is set. There is no default.
package password

import (
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"mcpttgw/internal/sys/store"
)

const (
	minLength, maxLength = 8, 256

	// iterations is OWASP's figure for PBKDF2 with SHA-256. A memory-hard hash
	// would let each login attempt take more memory than the rest of the daemon.
	iterations = 600_000
)

// A Keeper is where the password and the code are. It holds nothing itself, so
// the daemon sees at once what `mcpttgw passwd` has done.
type Keeper struct{ StateDir, RunDir string }

// A hash is a stored format.
type hash struct {
	Iterations int    `json:"pbkdf2_sha256_iterations"`
	Salt       string `json:"salt"`
	Key        []byte `json:"key"`
}

func (k Keeper) file() store.File[hash] {
	return store.File[hash]{Path: filepath.Join(k.StateDir, "password.json"), Version: 1}
}

// derive hashes a password. It normalises the text first, since keyboards send an
// accented letter in different ways.
func (h hash) derive(password string) ([]byte, error) {
	return pbkdf2.Key(sha256.New, norm.NFC.String(password), []byte(h.Salt), h.Iterations, sha256.Size)
}

// Revision returns a text that changes whenever the password does, and is empty
// while there is none. A file that cannot be read counts as a password, so that
// damage to it does not let the set-up code in again.
func (k Keeper) Revision() string {
	switch h, err := k.file().Load(); {
	case errors.Is(err, fs.ErrNotExist):
		return ""
	case err != nil:
		return "unreadable"
	default:
		return h.Salt
	}
}

// ErrWrong is the error of a wrong password or code.
var ErrWrong = errors.New("that is not right")

// Check returns ErrWrong unless it is given the password. It is slow by design.
func (k Keeper) Check(password string) error {
	h, err := k.file().Load()
	if err != nil {
		return fmt.Errorf("the password cannot be checked (%w): set it with mcpttgw passwd", err)
	}
	if key, err := h.derive(password); err != nil || subtle.ConstantTimeCompare(key, h.Key) != 1 {
		return ErrWrong
	}
	return nil
}

// ErrLength is the error of a password that is too short or too long.
var ErrLength = fmt.Errorf("a password must have from %d to %d characters", minLength, maxLength)

// Set replaces the password, and ends the set-up code.
func (k Keeper) Set(password string) (err error) {
	if n := utf8.RuneCountInString(password); n < minLength || n > maxLength {
		return ErrLength
	}
	h := hash{Iterations: iterations, Salt: rand.Text()}
	if h.Key, err = h.derive(password); err != nil {
		return err
	}
	if err := os.MkdirAll(k.StateDir, 0o700); err != nil {
		return fmt.Errorf("making state_dir: %w", err)
	}
	if err := k.file().Save(h); err != nil {
		return err
	}
	return errors.Join(k.giveToDaemon(), removeIfThere(k.codePath()))
}

// giveToDaemon lets a daemon that has a user of its own read what root has written.
func (k Keeper) giveToDaemon() error {
	info, err := os.Stat(k.StateDir)
	if err != nil {
		return err
	}
	if owner, ok := info.Sys().(*syscall.Stat_t); ok && os.Geteuid() == 0 && owner.Uid != 0 {
		return os.Chown(k.file().Path, int(owner.Uid), int(owner.Gid))
	}
	return nil
}

// Clear removes the password, and makes a set-up code.
func (k Keeper) Clear() error {
	if err := removeIfThere(k.file().Path); err != nil {
		return err
	}
	return k.EnsureCode()
}

func removeIfThere(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (k Keeper) codePath() string { return filepath.Join(k.RunDir, "setup-code") }

// Code returns the set-up code, or "" if there is none or it may not be read.
func (k Keeper) Code() string {
	code, _ := os.ReadFile(k.codePath())
	return strings.TrimSpace(string(code))
}

// EnsureCode makes a set-up code if there is neither one nor a password.
func (k Keeper) EnsureCode() error {
	if k.Revision() != "" {
		return removeIfThere(k.codePath())
	}
	if k.Code() != "" {
		return nil
	}
	code := rand.Text() // base32: it has no 0, 1 or 8 to take for a letter
	if err := os.WriteFile(k.codePath(), []byte(code[:4]+"-"+code[4:8]+"-"+code[8:12]+"\n"), 0o600); err != nil {
		return fmt.Errorf("writing the set-up code: %w", err)
	}
	return nil
}

var codeTypos = strings.NewReplacer("-", "", " ", "", "0", "O", "1", "I", "8", "B")

// CheckCode returns ErrWrong unless it is given the set-up code. It forgives letter
// case, spacing, and digits that look like letters.
func (k Keeper) CheckCode(given string) error {
	code, given := codeTypos.Replace(k.Code()), codeTypos.Replace(strings.ToUpper(given))
	if code == "" || k.Revision() != "" || subtle.ConstantTimeCompare([]byte(code), []byte(given)) != 1 {
		return ErrWrong
	}
	return nil
}
