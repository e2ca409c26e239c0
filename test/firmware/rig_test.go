//go:build firmware

// Package firmware_test boots the image of `make image BOARD=qemu` in the lab.
package firmware_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

const (
	bootPatience = 6 * time.Minute // for an emulated machine on a busy one
	fatOffset    = "@@4M"          // as mtools is told of the first partition
)

func TestMain(m *testing.M) { labtest.Main(m) }

func source(path string) string { return filepath.Join(labtest.Root(), path) }

// A guest is the emulated board, in the place of the lab's gateway, which is left
// as two bridges.
type guest struct {
	*labtest.Lab

	t     *testing.T
	dir   string
	disk  string
	alice *lab.Host
	qemu  *labtest.Process
	page  *page
	read  int // how much of the console awaitConsole passes over
}

// newGuest returns one that is switched off, with a copy of the image.
func newGuest(t *testing.T) *guest {
	t.Helper()
	t.Parallel()
	dir, err := os.MkdirTemp("", "guest")
	labtest.Must(t, err)
	t.Cleanup(func() { labtest.Must(t, os.RemoveAll(dir)) })
	g := &guest{Lab: labtest.New(t), t: t, dir: dir, disk: filepath.Join(dir, "disk.img")}
	g.Run(g.Gateway, "cp", "--sparse=always", source("dist/mcpttgw-qemu.img"), g.disk)
	g.IP(g.Gateway,
		"address flush dev lan0", "address flush dev wan0",
		"link add uplink type bridge", "link set uplink up", "link set wan0 master uplink",
		"tuntap add tap0 mode tap", "link set tap0 master lan0 up",
		"tuntap add tap1 mode tap", "link set tap1 master uplink up")
	g.alice = g.LANHost(labtest.AliceAddr)
	g.page = newPage(g)
	return g
}

func (g *guest) must(err error) {
	g.t.Helper()
	labtest.Must(g.t, err)
}

// powerOn passes further arguments to QEMU.
func (g *guest) powerOn(more ...string) {
	g.t.Helper()
	g.read = 0
	g.qemu = g.Spawn(g.Gateway, exec.Command(source("firmware/boards/qemu/run"), append([]string{
		g.disk,
		"-netdev", "tap,id=lan,ifname=tap0,script=no,downscript=no",
		"-netdev", "tap,id=uplink,ifname=tap1,script=no,downscript=no",
		"-qmp", "unix:" + g.dir + "/qmp,server=on,wait=off",
		"-qtest", "unix:" + g.dir + "/qtest,server=on,wait=off", "-qtest-log", "none",
	}, more...)...))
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

// console returns what has been shown since powerOn or clearConsole.
func (g *guest) console() string { return g.qemu.Log()[g.read:] }

func (g *guest) clearConsole() { g.read = len(g.qemu.Log()) }

// awaitConsole returns the first match of a pattern, with its groups.
func (g *guest) awaitConsole(pattern string) (match []string) {
	g.t.Helper()
	re := regexp.MustCompile(pattern)
	g.await("the console to show "+pattern, func() bool {
		match = re.FindStringSubmatch(g.console())
		return match != nil
	})
	return match
}

func (g *guest) expectNoFailedUnit() {
	g.t.Helper()
	if line := regexp.MustCompile(`.*(Failed to start|Failed with result|ordering cycle).*`).FindString(g.console()); line != "" {
		g.t.Errorf("the console shows: %s", line)
	}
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
