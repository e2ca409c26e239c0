package e2e_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"mcpttgw/internal/admin/update"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/rauctest"
	"mcpttgw/internal/testbed/relaytest"
)

const (
	smallBundle  = "hsqs, and what follows"
	notThisWay   = "system is not updated this way"
	badSignature = "signature verification failed: Verify error: self-signed certificate"
)

func (r *rig) withRAUC() *rauctest.Service {
	r.T.Helper()
	rauctest.StartBus(r.T, r.Lab)
	return rauctest.Join(r.T, r.Lab)
}

// spawnUpdate names the bundle by a relative path, which would mean nothing to RAUC.
func (r *rig) spawnUpdate(rauc *rauctest.Service) *labtest.Process {
	r.T.Helper()
	dir, name := filepath.Split(r.File("*.raucb", smallBundle))
	cmd := exec.Command(labtest.Program("mcpttgw"), "update", name)
	cmd.Dir = dir
	p := r.Spawn(r.Gateway, cmd)
	rauc.AwaitBundle(smallBundle)
	return p
}

func (r *rig) updateFails(words string, args ...string) {
	r.T.Helper()
	result := r.Command(append([]string{"update"}, args...)...)
	labtest.Equal(r.T, "the exit status", result.Status, 1)
	labtest.Contains(r.T, "the error", result.Stderr, words)
}

func (r *rig) bundlePath() string { return filepath.Join(r.StateDir, "update.raucb") }

func (r *rig) expectNoBundle() {
	r.T.Helper()
	if _, err := os.Stat(r.bundlePath()); !os.IsNotExist(err) {
		r.T.Errorf("the bundle is left in state_dir (%v)", err)
	}
}

func (v *visitor) awaitUpdate(state update.State, words string) (status update.Status) {
	v.r.T.Helper()
	labtest.Await(v.r.T, fmt.Sprintf("the update to be %s, with %q", state, words), func() bool {
		labtest.Must(v.r.T, json.Unmarshal([]byte(v.ask(200, "GET /api/v1/update", "").text), &status))
		return status.State == state && strings.Contains(status.Text, words)
	})
	return status
}

// beginUpload sends only the header, and leaves the body to the test.
func (v *visitor) beginUpload(size int64) net.Conn {
	t := v.r.T
	t.Helper()
	base, err := url.Parse(v.base)
	labtest.Must(t, err)
	var conn net.Conn
	labtest.Must(t, v.r.Alice.Host.Do(func() (err error) {
		conn, err = net.Dial("tcp", base.Host)
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	_, err = fmt.Fprintf(conn, "POST /api/v1/update HTTP/1.1\r\nHost: %s\r\nCookie: %s\r\nX-Csrf-Token: %s\r\nContent-Length: %d\r\n\r\n",
		base.Host, v.Jar.Cookies(base)[0], v.csrf, size)
	labtest.Must(t, err)
	return conn
}

func (r *rig) answerOn(conn net.Conn, want int) string {
	r.T.Helper()
	labtest.Must(r.T, conn.SetReadDeadline(time.Now().Add(labtest.Patience)))
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	labtest.Must(r.T, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	labtest.Must(r.T, err)
	labtest.Equal(r.T, "the status", resp.StatusCode, want)
	return string(text)
}

func TestUpdateCommandInstalls(t *testing.T) {
	r := prepare(t)
	rauc := r.withRAUC()
	slots := func() string { return strings.Join(strings.Fields(r.Command("update").Stdout), " ") }
	labtest.Equal(t, "the slots", slots(), "SLOT VERSION BOOTED NEXT STATE A 1.0 yes yes good B - no no bad")

	p := r.spawnUpdate(rauc)
	r.updateFails("already under way", r.File("*.raucb", "another"))
	rauc.Step(40, "Copying image to rootfs.1")
	rauc.Complete("")
	labtest.Equal(t, "the exit status", p.Wait(), 0)
	labtest.Contains(t, "the output", p.Log(), " 40% Copying image to rootfs.1\n", "Reboot to run it")
	labtest.Equal(t, "the slots", slots(), "SLOT VERSION BOOTED NEXT STATE A 1.0 yes no good B 2.0 no yes good")
	labtest.EqualLists(t, "what systemd started", rauc.Started())
}

func TestUpdateCommandSaysWhatToDo(t *testing.T) {
	r := prepare(t)
	rauc := r.withRAUC()
	r.updateFails("no such file", "/missing.raucb")
	r.updateFails("is not a file", "/")
	for reason, remedy := range map[string]string{
		badSignature: "not signed with a key that this gateway trusts",
		"signature verification failed: Verify error: certificate is not yet valid": "clock",
		"Compatible mismatch: Expected 'one' but bundle manifest has 'other'":       "for another board",
		"No keyring file or directory provided":                                     "has no keyring",
		"Invalid bundle format: Signature size is 0":                                "not a bundle",
		"Failed updating slot rootfs.1: Input/output error":                         "journalctl -u rauc",
	} {
		p := r.spawnUpdate(rauc)
		rauc.Complete(reason)
		labtest.Equal(t, "the exit status", p.Wait(), 1)
		labtest.Contains(t, "the output", p.Log(), reason, remedy)
	}
}

func TestUpdateCommandNeverWaitsInVain(t *testing.T) {
	r := prepare(t)
	bus := rauctest.StartBus(t, r.Lab)
	rauc := rauctest.Join(t, r.Lab)
	underWay := func() *labtest.Process {
		p := r.spawnUpdate(rauc)
		rauc.Step(20, "Checking bundle")
		labtest.Await(t, "progress", func() bool { return strings.Contains(p.Log(), "20%") })
		return p
	}
	fails := func(p *labtest.Process, words string) {
		labtest.Equal(t, "the exit status", p.Wait(), 1)
		labtest.Contains(t, "the output", p.Log(), words)
	}

	p := underWay()
	p.Signal(syscall.SIGINT)
	fails(p, "RAUC goes on")
	rauc.Complete("")

	p = underWay()
	rauc.Die()
	labtest.Await(t, "the name to be free", func() bool { return strings.Contains(r.Command("update").Stderr, notThisWay) })
	rauc = rauctest.Join(t, r.Lab) // a successor knows nothing of the bundle
	fails(p, "RAUC has stopped")

	p = underWay()
	bus.Signal(syscall.SIGKILL)
	fails(p, "did not finish")
}

func TestUpdateIsNotOfferedWithoutRAUC(t *testing.T) {
	r := start(t, pageSetting)
	v := r.loggedIn()
	check := func(cause string) {
		r.updateFails(cause)
		r.updateFails(notThisWay, r.File("*.raucb", smallBundle))
		labtest.Contains(t, "the status", v.ask(200, "GET /api/v1/update", "").text, `"available":false`, `"slots":[]`, cause)
		labtest.Contains(t, "the refusal", v.ask(409, "POST /api/v1/update", smallBundle).text, notThisWay)
		labtest.Contains(t, "the refusal", v.ask(409, "POST /api/v1/reboot", "").text, notThisWay)
		r.expectNoBundle()
	}
	check("D-Bus cannot be reached")
	rauctest.StartBus(t, r.Lab)
	check("no RAUC service")
}

func (r *rig) peakMemory() int {
	r.T.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.gateway.PID()))
	labtest.Must(r.T, err)
	kB, err := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(text)[1]))
	labtest.Must(r.T, err)
	return kB << 10
}

func TestUpdateFromThePage(t *testing.T) {
	r := prepare(t)
	rauc := r.withRAUC()
	r.serve(pageSetting)
	v := r.loggedIn()
	labtest.Equal(t, "the connections before anyone asks", rauc.Others(), 0)
	labtest.Equal(t, "the status", v.ask(200, "GET /api/v1/update", "").text, `{"available":true,"state":"idle","percent":0,"text":"","slots":[`+
		`{"name":"A","version":"1.0","booted":true,"next":true,"good":true},{"name":"B","version":"","booted":false,"next":false,"good":false}]}`+"\n")
	v.ask(403, "POST /api/v1/update", smallBundle, "X-Csrf-Token: none")
	v.ask(403, "POST /api/v1/reboot", "", "X-Csrf-Token: none")

	bundle, before := strings.Repeat(smallBundle, 4<<20), r.peakMemory()
	v.ask(200, "POST /api/v1/update", bundle)
	rauc.AwaitBundle(bundle)
	if grown := r.peakMemory() - before; grown > len(bundle)/2 {
		t.Errorf("the daemon grew by %d bytes for a bundle of %d", grown, len(bundle))
	}
	rauc.Step(60, "Copying image")
	status := v.awaitUpdate(update.Installing, "Copying image")
	labtest.Equal(t, "the percentage", status.Percent, 60)
	labtest.Equal(t, "the number of slots", len(status.Slots), 2)
	labtest.Contains(t, "the refusal", v.ask(409, "POST /api/v1/update", smallBundle).text, "already under way")
	v.ask(409, "POST /api/v1/reboot", "")
	labtest.Lacks(t, "the backup", v.ask(200, "GET /api/v1/backup", "").text, "raucb")

	labtest.Contains(t, "the outcome", v.ask(200, "PUT /api/v1/settings", `{"values": {"ptt.group": "`+relaytest.GroupID+`"}}`).text, `"restart":true`)
	labtest.Await(t, "the page to be back", func() bool { return strings.Count(r.gateway.Log(), "The page is at") == 2 })
	_, err := os.Stat(r.bundlePath())
	labtest.Must(t, err)

	rauc.Complete("")
	labtest.Equal(t, "slot B", v.awaitUpdate(update.Installed, "Restart").Slots[1], update.Slot{Name: "B", Version: "2.0", Next: true, Good: true})
	r.expectNoBundle()
	labtest.EqualLists(t, "what systemd started unasked", rauc.Started())
	v.ask(200, "POST /api/v1/reboot", "")
	labtest.EqualLists(t, "what systemd started", rauc.Started(), "reboot.target replace-irreversibly")
	labtest.Await(t, "the connections to be closed", func() bool { return rauc.Others() == 0 })
}

func TestUpdateThatFailsLeavesNothing(t *testing.T) {
	r := prepare(t)
	rauc := r.withRAUC()
	labtest.Must(t, os.MkdirAll(r.StateDir, 0o700))
	labtest.Must(t, os.WriteFile(r.bundlePath(), []byte("left by a power cut"), 0o600))
	r.serve(pageSetting)
	r.expectNoBundle()
	v := r.loggedIn()
	failed := func(words string) {
		t.Helper()
		v.awaitUpdate(update.Failed, words)
		r.expectNoBundle()
	}

	v.ask(400, "POST /api/v1/update", "")
	labtest.Contains(t, "the refusal", r.answerOn(v.beginUpload(1<<60), 413), "no room")
	failed("no room")

	conn := v.beginUpload(1000)
	v.awaitUpdate(update.Receiving, "")
	v.ask(409, "POST /api/v1/update", smallBundle)
	v.ask(409, "POST /api/v1/reboot", "")
	conn.Close()
	failed("broke off")

	v.ask(200, "POST /api/v1/update", smallBundle)
	rauc.Complete(badSignature)
	failed(badSignature)

	p := r.spawnUpdate(rauc)
	rauc.Step(30, "From the command")
	v.awaitUpdate(update.Installing, "From the command")
	v.ask(409, "POST /api/v1/update", smallBundle)
	rauc.Complete("")
	labtest.Equal(t, "the exit status", p.Wait(), 0)

	v.ask(200, "POST /api/v1/update", smallBundle)
	rauc.Die()
	failed("RAUC has stopped")
}

// The silent upload is the clock: once it is given up, the slow one, which began
// before it, has outlasted the minute that other requests have.
func TestUpdateMayBeSlowButNotSilent(t *testing.T) {
	slow := prepare(t)
	rauc := slow.withRAUC()
	slow.serve(pageSetting)
	bundle := strings.Repeat("x", 1000)
	conn := slow.loggedIn().beginUpload(int64(len(bundle)))

	silent := &rig{Lab: labtest.New(t)}
	silent.Rig = relaytest.New(t, backend{silent})
	silent.Alice = silent.client("alice", labtest.AliceAddr)
	silent.withRAUC()
	silent.launch(pageSetting)
	labtest.Await(t, "the page", func() bool { return strings.Contains(silent.gateway.Log(), "The page is at") })
	stalled := silent.loggedIn().beginUpload(1000)

	rest := bundle
	for ; !strings.Contains(silent.gateway.Log(), "broke off"); rest = rest[1:] {
		if len(rest) == 1 {
			t.Fatal("the silent upload is never given up")
		}
		_, err := io.WriteString(conn, rest[:1])
		labtest.Must(t, err)
		time.Sleep(200 * time.Millisecond)
	}
	labtest.Contains(t, "the refusal", silent.answerOn(stalled, 409), "broke off")
	silent.expectNoBundle()

	_, err := io.WriteString(conn, rest)
	labtest.Must(t, err)
	slow.answerOn(conn, 200)
	rauc.AwaitBundle(bundle)
}
