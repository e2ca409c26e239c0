//go:build firmware

package firmware_test

import (
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
)

// makeSigner makes NAME.crt and NAME.key as docs/firmware.md does, and returns NAME.
func (g *guest) makeSigner(name string) string {
	g.t.Helper()
	path := g.dir + "/" + name
	g.Run(g.Gateway, "openssl", "req", "-x509", "-newkey", "rsa:3072", "-noenc", "-days", "7300",
		"-subj", "/CN="+name, "-keyout", path+".key", "-out", path+".crt")
	return path
}

// makeRoot builds a root file system around a program, which takes a signer's updates.
func (g *guest) makeRoot(version, program, signer string) string {
	g.t.Helper()
	root := g.dir + "/" + version + ".ext4"
	g.Run(g.Gateway, "env", "VERSION="+version, "KEYRING="+signer+".crt",
		source("firmware/debian/assemble"), "qemu", source("dist/debian-arm64.tar"), program, root)
	return root
}

func (g *guest) makeBundle(root, signer string) string {
	g.t.Helper()
	bundle := strings.TrimSuffix(root, ".ext4") + strings.ReplaceAll(signer, "/", "-") + ".raucb"
	g.Run(g.Gateway, source("firmware/make-bundle"), "qemu", root, signer+".crt", signer+".key", bundle)
	return bundle
}

func (g *guest) addDropIn(root, unit, text string) {
	g.t.Helper()
	folder := "/etc/systemd/system/" + unit + ".d"
	g.Run(g.Gateway, "debugfs", "-w", root, "-f", g.File("commands", "mkdir "+folder+"\ncd "+folder+"\nwrite "+g.File("*.conf", text)+" test.conf\n"))
}

type update struct {
	State, Text string
	Slots       []struct {
		Name, Version      string
		Booted, Next, Good bool
	}
}

// install gives the page a bundle, and returns how that ended.
func (p *page) install(bundle string) (u update) {
	p.g.t.Helper()
	file, err := os.Open(bundle)
	p.g.must(err)
	defer file.Close()
	info, err := file.Stat()
	p.g.must(err)
	p.g.must(p.send(p.g.t.Context(), http.MethodPost, "/api/v1/update", io.NewSectionReader(file, 0, info.Size()), nil))
	p.g.await("the install to end", func() bool {
		return p.get("/api/v1/update", &u) == nil && (u.State == "installed" || u.State == "failed")
	})
	return u
}

func (g *guest) expectVersion(want string) {
	g.t.Helper()
	g.awaitSSH()
	if got := g.sh("cat /usr/lib/mcpttgw/version"); got != want {
		g.t.Fatalf("version %s is running, want %s", got, want)
	}
}

// There is no core here, so a slot is marked good with no coverage.
func TestUpdates(t *testing.T) {
	g := newGuest(t)
	owner, stranger, gateway := g.makeSigner("owner"), g.makeSigner("stranger"), source("dist/mcpttgw-arm64")
	g.Run(g.Gateway, source("firmware/make-disk"), "qemu", g.makeRoot("first", gateway, owner), g.disk)
	second := g.makeRoot("second", gateway, owner)
	g.commission()
	g.page.setPassword(g.awaitSetupCode())

	if u := g.page.install(g.makeBundle(second, stranger)); u.State != "failed" || !strings.Contains(u.Text, "sign") {
		t.Fatalf("a stranger's update ends in %+v", u)
	}
	if order := g.sh("fw_printenv -n BOOT_ORDER"); order != "A B" {
		t.Fatalf("a refused update has left the order %q", order)
	}
	t.Log("a wrongly signed update is refused")

	if u := g.page.install(g.makeBundle(second, owner)); u.State != "installed" {
		t.Fatalf("the owner's update ends in %+v", u)
	}
	g.clearConsole()
	g.must(g.page.post("/api/v1/reboot", "{}", nil))
	g.awaitConsole(`(?s)Booting slot B.*Slot B is good`)
	g.expectVersion("second")
	g.page.logIn() // with the password of before
	t.Log("an update from the page is installed")

	// This one boots, but its daemon does not start. It is given less time for that.
	broken := g.makeRoot("broken", g.File("mcpttgw", "#!/bin/sh\nexit 1\n"), owner)
	g.addDropIn(broken, "mcpttgw-fall-back.timer", "[Timer]\nOnActiveSec=30s\n")
	g.copyIn(g.makeBundle(broken, owner), "/data/broken.raucb")
	g.sh("mcpttgw update /data/broken.raucb && rm /data/broken.raucb")
	g.clearConsole()
	g.sh("systemd-run --on-active=2 reboot") // after SSH has answered
	for _, left := range []string{"2", "1", "0"} {
		g.awaitConsole(`(?s)Booting slot A; tries left: A ` + left + `.*Starting mcpttgw-fall-back\.service`)
	}
	g.awaitConsole(`(?s)Booting slot B.*Slot B is good`)
	if strings.Contains(g.console(), "Slot A is good") {
		t.Error("the broken slot was marked good")
	}
	g.expectVersion("second")
	g.page.logIn()
	var u update
	g.must(g.page.get("/api/v1/update", &u))
	if len(u.Slots) != 2 || u.Slots[0].Version != "broken" || u.Slots[0].Good || !u.Slots[1].Booted || !u.Slots[1].Next {
		t.Errorf("the page shows the slots as %+v", u.Slots)
	}
	t.Log("a broken update from the command line is fallen back from")
}
