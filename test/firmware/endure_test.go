//go:build firmware

package firmware_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"
)

// Each save admits one more client, so the file shows every save that was lost.
func TestPowerCutsLoseNoSettings(t *testing.T) {
	const cuts = 10
	g := newGuest(t)
	g.commission()
	g.page.setPassword(g.awaitSetupCode())

	var saved []string
	for cut := range cuts {
		ctx, cancel := context.WithCancel(t.Context())
		answered := make(chan string, 250)
		go func() {
			defer close(answered)
			for n := range cap(answered) {
				name := fmt.Sprintf("cut%d-%d", cut, n)
				body := fmt.Sprintf(`{"name": %q, "mac": "02:00:00:00:%02x:%02x", "identities": ["sip:%[1]s@example.org"]}`, name, cut, n)
				if err := g.page.send(ctx, http.MethodPost, "/api/v1/clients", strings.NewReader(body), nil); err != nil {
					t.Logf("%s: %v", name, err)
					return
				}
				answered <- name
			}
		}()
		first, ok := <-answered
		if !ok {
			t.Fatal("nothing could be saved")
		}
		time.Sleep(rand.N(2 * time.Second)) // to some moment of a later save
		g.cutPower()
		cancel()
		saved = append(saved, first)
		for name := range answered {
			saved = append(saved, name)
		}

		g.powerOn()
		g.awaitConsole(`Slot A is good`)
		g.awaitSSH()
		file := g.sh("mcpttgw check && cat /etc/mcpttgw/mcpttgw.toml")
		for _, kept := range append([]string{"alice", token}, saved...) {
			if !strings.Contains(file, `"`+kept+`"`) {
				t.Fatalf("cut %d has lost %s:\n%s", cut+1, kept, file)
			}
		}
		g.page.logIn()
		g.expectNoFailedUnit()
	}
	t.Logf("%d saves have outlived %d cuts", len(saved), cuts)
}

func TestHangsEndInARestart(t *testing.T) {
	g := newGuest(t)
	g.simulate()
	g.commission()
	g.page.awaitService()

	const daemon = "systemctl show --value --property MainPID mcpttgw.service"
	hung := g.sh(daemon)
	g.clearConsole()
	g.sh("kill -STOP " + hung)
	g.awaitConsole(`(?s)mcpttgw\.service: Watchdog timeout.*Started mcpttgw\.service`)
	g.page.awaitService()
	if g.sh(daemon) == hung {
		t.Error("the daemon is still the one that hung")
	}

	// A kernel that stands still leaves only the hardware watchdog.
	g.clearConsole()
	g.sh("echo 0 >/proc/sys/kernel/panic && systemd-run --on-active=1 sh -c 'echo c >/proc/sysrq-trigger'")
	g.awaitConsole(`(?s)Kernel panic.*Booting slot A.*Slot A is good`)
	g.page.awaitService()
}

func TestAnIdleGatewayWritesNothing(t *testing.T) {
	g := newGuest(t)
	g.simulate()
	g.commission()
	g.page.awaitService()
	g.awaitSetupCode()
	g.sh("sync")

	writes := func() int {
		var disks []struct {
			Device string
			Stats  struct {
				Writes int `json:"wr_operations"`
			}
		}
		g.qmp("query-blockstats", "{}", &disks)
		for _, disk := range disks {
			if disk.Device == "disk" {
				return disk.Stats.Writes
			}
		}
		return 0
	}
	before := writes()
	if before == 0 {
		t.Fatal("QEMU has not counted the writes of the first boot")
	}
	g.clearConsole()
	time.Sleep(10 * time.Minute)
	if after := writes(); after != before {
		t.Errorf("there were %d writes in ten minutes", after-before)
	}
	if strings.Contains(g.console(), "Booting slot") {
		t.Error("a slot that was marked good has restarted")
	}
	g.page.awaitService()
	g.expectNoFailedUnit()
}
