package labtest

import (
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// Passwd sets the page's password with `mcpttgw passwd`.
func (d *Daemon) Passwd(password string) {
	d.lab.t.Helper()
	cmd := exec.Command(Program("mcpttgw"), "passwd", "--config", d.ConfigPath)
	cmd.Stdin = strings.NewReader(password + "\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		d.lab.t.Fatalf("passwd: %v\n%s", err, out)
	}
}

// PlantPassword is for a test that only needs to get in. It stores a hash of one
// round, where that of Passwd costs the race detector seconds at each login.
func (l *Lab) PlantPassword(password string) {
	l.t.Helper()
	salt := rand.Text()
	key, err := pbkdf2.Key(sha256.New, password, []byte(salt), 1, sha256.Size)
	Must(l.t, err)
	stored := fmt.Sprintf(`{"version": 1, "data": {"pbkdf2_sha256_iterations": 1, "salt": %q, "key": %q}}`,
		salt, base64.StdEncoding.EncodeToString(key))
	Must(l.t, os.Rename(l.File("*.json", stored), l.StateDir+"/password.json"))
}
