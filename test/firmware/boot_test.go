//go:build firmware

package firmware_test

import (
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// Where partitions.sfdisk puts them, in mebibytes.
const (
	slotAStart = 68
	dataStart  = 1604
)

func TestSetUpAndSurviveDamage(t *testing.T) {
	g := newGuest(t)
	g.powerOn()
	code := g.awaitSetupCode()
	if filed := strings.TrimSpace(g.readFromFAT("setup-code.txt")); filed != code {
		t.Errorf("the FAT partition has the code %q, and the console %q", filed, code)
	}
	g.page.setPassword(code)
	newcomer := g.LANHost(labtest.BobAddr)
	g.IP(newcomer, "address flush dev eth0")
	if lease := peer.AskForLease(t, newcomer); !lab.OnLink(lab.GatewayLAN).Contains(lease.Addr) {
		t.Errorf("the lease is of %s, outside the LAN", lease.Addr)
	}
	g.awaitConsole(`Started ModemManager\.service`)
	g.awaitConsole(`Using hardware watchdog`)
	g.awaitConsole(`Slot A is good`)
	if _, err := g.ssh("true", nil); err == nil || !strings.Contains(err.Error(), "Connection refused") {
		t.Errorf("with no key on the FAT partition, SSH gives: %v", err)
	}
	g.expectNoFailedUnit()
	g.cutPower()

	// Slot A and the data partition lose their superblocks, and the installer errs.
	g.damage(slotAStart)
	g.damage(dataStart)
	g.putOnFAT("mcpttgw.toml", g.File("*.toml", "[lan]\nport_name = \"eth0\"\n"))
	g.powerOn()
	g.awaitConsole(`(?s)slot A; tries left: A 2.*slot A; tries left: A 0.*Booting slot B.*Slot B is good`)
	t.Logf("the password has outlived the damage: %t", g.page.awaitSession().PasswordSet)
	if faults := g.readFromFAT("mcpttgw-faults.txt"); !strings.Contains(faults, "mcpttgw.toml:2: lan.port_name") {
		t.Errorf("the FAT partition does not name the fault:\n%s", faults)
	}
	g.expectNoFailedUnit()
}
