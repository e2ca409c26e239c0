package settings

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mcpttgw/internal/config"
)

const base = `# Engine 1
state_dir = "state"

[lan]
interface = "lan0" # the switch
address = "192.168.77.1/24"

[uplink]
interface = "wan0"

[modem]
# apn = "mcx"
password_file = "shared"
username = "u"

[core]
proxy = "198.51.100.10"
domain = "mcx.example.org" # as on the order form
psi = "sip:mcptt@mcx.example.org"

[identity]
public_id = "sip:gw1@mcx.example.org"
mcptt_id = "sip:engine1@mcx.example.org"
password = "inline-hunter2"
access_token_file = "shared"

# The driver's radio.
[[client]]
name = "alice"
address = "192.168.77.10"
identities = "sip:alice@mcx.example.org"

[web]
listen = "192.168.77.1:8080"
`

var quiet = slog.New(slog.DiscardHandler)

// A rig is a gateway's files, and a Store of them.
type rig struct {
	*Store

	t       *testing.T
	dir     string
	path    string
	applied atomic.Int32
}

func prepare(t *testing.T, configuration string) *rig {
	t.Helper()
	r := &rig{t: t, dir: t.TempDir()}
	r.path = r.write("gw.toml", configuration)
	r.write("shared", "filed-hunter2\n")
	for _, name := range []string{"client.json", "ptt.json", "pin.json", "password.json", "web-certificate.json"} {
		r.write("state/"+name, "the state of "+name)
	}
	return r
}

func start(t *testing.T, configuration string) *rig {
	t.Helper()
	r := prepare(t, configuration)
	r.restart()
	return r
}

// restart does what the daemon does when it starts.
func (r *rig) restart() {
	r.t.Helper()
	if r.Store != nil {
		r.Close()
	}
	must(r.t, recoverOn(flash{}, r.path, quiet))
	r.Store = New(Options{Path: r.path, Log: quiet, Apply: func() { r.applied.Add(1) }})
	r.t.Cleanup(r.Close)
}

func (r *rig) write(name, content string) string {
	r.t.Helper()
	path := filepath.Join(r.dir, name)
	must(r.t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(r.t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func (r *rig) text() string {
	r.t.Helper()
	data, err := os.ReadFile(r.path)
	must(r.t, err)
	return string(data)
}

func (r *rig) loaded() *config.Config {
	r.t.Helper()
	c, err := config.Load(r.path)
	must(r.t, err)
	return c
}

var randomPart = regexp.MustCompile(`(\.page/[a-z._]+-)[a-z2-7]{8}`)

// files returns each file as "name: content", without what is random in names.
func (r *rig) files() (files []string) {
	r.t.Helper()
	must(r.t, filepath.WalkDir(r.dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		files = append(files, randomPart.ReplaceAllString(strings.TrimPrefix(path, r.dir+"/")+": "+string(data), "${1}X"))
		return err
	}))
	slices.Sort(files)
	return files
}

func values(object string) (m map[string]json.RawMessage) {
	if err := json.Unmarshal([]byte(object), &m); err != nil {
		panic(err)
	}
	return m
}

func (r *rig) change(object string) Outcome {
	r.t.Helper()
	outcome, err := r.Change(values(object), false)
	must(r.t, err)
	return outcome
}

func (r *rig) backup() []byte {
	r.t.Helper()
	var file bytes.Buffer
	must(r.t, r.Backup(&file))
	return file.Bytes()
}

func (r *rig) restore(file []byte) Outcome {
	r.t.Helper()
	outcome, err := r.Restore(bytes.NewReader(file))
	must(r.t, err)
	return outcome
}

// refuses checks that request is Invalid, for a reason that starts as given, and leaves no trace.
func (r *rig) refuses(reason string, request func() error) {
	r.t.Helper()
	files, applied := r.files(), r.applied.Load()
	err := request()
	if _, ok := errors.AsType[Invalid](err); !ok || !strings.HasPrefix(err.Error(), reason) || strings.Contains(err.Error(), "hunter2") {
		r.t.Errorf("got %v, want %s", err, reason)
	}
	equal(r.t, files, r.files())
	equal(r.t, applied, r.applied.Load())
}

// keyPair writes name.crt and name.key.
func (r *rig) keyPair(name string) {
	r.t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	must(r.t, err)
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	must(r.t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(r.t, err)
	r.write(name+".crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
	r.write(name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
}

// with returns base with each text replaced by the one after it.
func with(pairs ...string) string {
	text := base
	for pair := range slices.Chunk(pairs, 2) {
		if !strings.Contains(text, pair[0]) {
			panic("the base file has no " + pair[0])
		}
		text = strings.Replace(text, pair[0], pair[1], 1)
	}
	return text
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, want, got T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func is(t *testing.T, want, got error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
