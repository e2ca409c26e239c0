//go:build firmware

// Package firmware_test boots the image of `make image BOARD=qemu` in the lab.
package firmware_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"mcpttgw/internal/lab"
	"mcpttgw/internal/lab/labtest"
	"mcpttgw/internal/status"
)

const (
	bootPatience = 6 * time.Minute // for an emulated machine on a busy one
	page         = "http://192.168.77.1:8080"
	token        = "a-token-for-the-firmware-test"
	fatOffset    = "@@4M" // as mtools is told of the first partition
)

func TestMain(m *testing.M) { labtest.Main(m) }

// A guest is the emulated board, in the place of the lab's gateway, which is left
// as two bridges.
type guest struct {
	*labtest.Lab

	t     *testing.T
	dir   string
	disk  string
	alice *lab.Host
	qemu  *labtest.Process
	web   *http.Client // on alice's host
}

func newGuest(t *testing.T) *guest {
	t.Helper()
	t.Parallel()
	dir, err := os.MkdirTemp("", "guest")
	labtest.Must(t, err)
	t.Cleanup(func() { labtest.Must(t, os.RemoveAll(dir)) })
	g := &guest{Lab: labtest.New(t), t: t, dir: dir, disk: filepath.Join(dir, "disk.img")}
	g.Run(g.Gateway, "cp", "--sparse=always", filepath.Join(labtest.Root(), "dist/mcpttgw-qemu.img"), g.disk)
	g.IP(g.Gateway,
		"address flush dev lan0", "address flush dev wan0",
		"link add uplink type bridge", "link set uplink up", "link set wan0 master uplink",
		"tuntap add tap0 mode tap", "link set tap0 master lan0 up",
		"tuntap add tap1 mode tap", "link set tap1 master uplink up")
	g.alice = g.LANHost(labtest.AliceAddr)
	dial := func(ctx context.Context, network, addr string) (conn net.Conn, err error) {
		err = g.alice.Do(func() (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, network, addr)
			return err
		})
		return conn, err
	}
	// Hashing a password is slow under emulation.
	g.web = &http.Client{Timeout: 2 * time.Minute, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
	return g
}

func (g *guest) must(err error) {
	g.t.Helper()
	labtest.Must(g.t, err)
}

func (g *guest) powerOn() {
	g.t.Helper()
	g.qemu = g.Spawn(g.Gateway, exec.Command(filepath.Join(labtest.Root(), "firmware/boards/qemu/run"), g.disk,
		"-netdev", "tap,id=lan,ifname=tap0,script=no,downscript=no",
		"-netdev", "tap,id=uplink,ifname=tap1,script=no,downscript=no",
		"-qmp", "unix:"+g.dir+"/qmp,server=on,wait=off",
		"-qtest", "unix:"+g.dir+"/qtest,server=on,wait=off", "-qtest-log", "none"))
}

func (g *guest) cutPower() {
	g.qemu.Signal(syscall.SIGKILL)
	g.qemu.Wait()
}

func (g *guest) await(what string, holds func() bool) {
	g.t.Helper()
	for deadline := time.Now().Add(bootPatience); !holds(); time.Sleep(250 * time.Millisecond) {
		if !g.qemu.Running() || time.Now().After(deadline) {
			g.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// awaitConsole returns the first match of a pattern in this boot, with its groups.
func (g *guest) awaitConsole(pattern string) (match []string) {
	g.t.Helper()
	re := regexp.MustCompile(pattern)
	g.await("the console to show "+pattern, func() bool {
		match = re.FindStringSubmatch(g.qemu.Log())
		return match != nil
	})
	return match
}

func (g *guest) expectNoFailedUnit() {
	g.t.Helper()
	if line := regexp.MustCompile(`.*(Failed to start|Failed with result|ordering cycle).*`).FindString(g.qemu.Log()); line != "" {
		g.t.Errorf("the console shows: %s", line)
	}
}

// ask makes a request of the page, and decodes an answer of 200 into reply.
func (g *guest) ask(method, path, body string, header http.Header, reply any) error {
	request, err := http.NewRequestWithContext(g.t.Context(), method, page+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header = header
	response, err := g.web.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s %s: %s", method, path, response.Status)
	}
	return json.NewDecoder(response.Body).Decode(reply)
}

func (g *guest) awaitStatus(what string, holds func(status.Report) bool) {
	g.t.Helper()
	g.await(what, func() bool {
		var r status.Report
		return g.ask(http.MethodGet, "/api/v1/status", "", http.Header{"Authorization": {"Bearer " + token}}, &r) == nil && holds(r)
	})
}

func (g *guest) putOnFAT(name, file string) {
	g.t.Helper()
	g.Run(g.Gateway, "mcopy", "-o", "-i", g.disk+fatOffset, file, "::"+name)
}

func (g *guest) readFromFAT(name string) string {
	g.t.Helper()
	return g.Run(g.Gateway, "mtype", "-i", g.disk+fatOffset, "::"+name)
}

// damage zeroes a mebibyte of the disk.
func (g *guest) damage(mebibyte int64) {
	g.t.Helper()
	disk, err := os.OpenFile(g.disk, os.O_WRONLY, 0)
	g.must(err)
	defer disk.Close()
	_, err = disk.WriteAt(make([]byte, 1<<20), mebibyte<<20)
	g.must(err)
}
