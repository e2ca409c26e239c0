package e2e_test

import (
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/relaytest"
)

func TestSystemdIsToldOfReadinessAndLifeWithNoCoverage(t *testing.T) {
	r := prepare(t)
	uplink := lab.OnLink(lab.GatewayUplink)
	labtest.Must(t, r.Gateway.RemoveAddress(lab.UplinkInterface, uplink))
	path := filepath.Join(filepath.Dir(r.RunDir), "notify")
	manager, err := net.ListenPacket("unixgram", path)
	labtest.Must(t, err)
	defer manager.Close()

	cmd := exec.Command(labtest.Program("mcpttgw"), "run", "--config", r.Config())
	cmd.Env = append(cmd.Environ(), "NOTIFY_SOCKET="+path, "WATCHDOG_USEC=400000")
	r.Spawn(r.Gateway, cmd)
	await := func(text string) string {
		t.Helper()
		labtest.Must(t, manager.SetReadDeadline(time.Now().Add(labtest.Patience)))
		for buf := make([]byte, 4096); ; {
			n, _, err := manager.ReadFrom(buf)
			if err != nil {
				t.Fatalf("waiting for %q: %v", text, err)
			}
			if strings.Contains(string(buf[:n]), text) {
				return string(buf[:n])
			}
		}
	}

	labtest.Contains(t, "the first report", await("READY=1"), "STATUS=uplink: wan0 is down or has no address.")
	r.Refused(r.Alice, 503, r.Alice.Request("REGISTER", relaytest.DomainURI)) // ready means that the LAN is served
	for range 3 {
		await("WATCHDOG=1")
	}
	labtest.Must(t, r.Gateway.AddAddress(lab.UplinkInterface, uplink))
	await("STATUS=In service.")
}

func TestUnitIsHardened(t *testing.T) {
	t.Parallel()
	unit := filepath.Join(labtest.Root(), "systemd", "mcpttgw.service")
	out, err := labtest.New(t).Gateway.Run("systemd-analyze", "security", "--offline=true", "--threshold=30", unit)
	if err != nil || strings.Contains(out, "Unknown key") {
		t.Fatalf("its exposure is over 3.0, or it cannot be read: %v\n%s", err, out)
	}
}
