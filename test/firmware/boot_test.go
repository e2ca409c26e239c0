//go:build firmware

package firmware_test

import (
	"net/http"
	"strings"
	"testing"

	"mcpttgw/internal/lab"
	"mcpttgw/internal/lab/labtest"
	"mcpttgw/internal/lab/peer"
)

// Where partitions.sfdisk puts them, in mebibytes.
const (
	slotAStart = 68
	dataStart  = 1604
)

type session struct {
	PasswordSet bool   `json:"password_set"`
	CSRF        string `json:"csrf"`
}

func (g *guest) awaitSession() (s session) {
	g.t.Helper()
	g.await("the page", func() bool { return g.ask(http.MethodGet, "/api/v1/session", "", http.Header{}, &s) == nil })
	return s
}

func TestSetUpAndSurviveDamage(t *testing.T) {
	g := newGuest(t)
	g.powerOn()
	code := g.awaitConsole(`set-up code for the gateway's page is (\S{14})`)[1]
	if filed := strings.TrimSpace(g.readFromFAT("setup-code.txt")); filed != code {
		t.Errorf("the FAT partition has the code %q, and the console %q", filed, code)
	}
	header := http.Header{"Content-Type": {"application/json"}, "X-Csrf-Token": {g.awaitSession().CSRF}}
	g.must(g.ask(http.MethodPost, "/api/v1/setup", `{"code": "`+code+`", "password": "the installer's own"}`, header, &session{}))
	newcomer := g.LANHost(labtest.BobAddr)
	g.IP(newcomer, "address flush dev eth0")
	if lease := peer.AskForLease(t, newcomer); !lab.OnLink(lab.GatewayLAN).Contains(lease.Addr) {
		t.Errorf("the lease is of %s, outside the LAN", lease.Addr)
	}
	g.awaitConsole(`Started ModemManager\.service`)
	g.awaitConsole(`Using hardware watchdog`)
	g.awaitConsole(`Slot A is good`)
	g.expectNoFailedUnit()
	g.cutPower()

	// Slot A and the data partition lose their superblocks, and the installer errs.
	g.damage(slotAStart)
	g.damage(dataStart)
	g.putOnFAT("mcpttgw.toml", g.File("*.toml", "[lan]\nport_name = \"eth0\"\n"))
	g.powerOn()
	g.awaitConsole(`(?s)slot A; tries left: A 2.*slot A; tries left: A 0.*Booting slot B.*Slot B is good`)
	t.Logf("the password has outlived the damage: %t", g.awaitSession().PasswordSet)
	if faults := g.readFromFAT("mcpttgw-faults.txt"); !strings.Contains(faults, "mcpttgw.toml:2: lan.port_name") {
		t.Errorf("the FAT partition does not name the fault:\n%s", faults)
	}
	g.expectNoFailedUnit()
}
