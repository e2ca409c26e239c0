package modem_test

import (
	"errors"
	"net/netip"
	"os"
	"runtime"
	"testing"
	"time"

	"mcpttgw/internal/sys/bearer"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/nat"
)

// IPv6 on the LAN turns an accept_ra of 1 into 2, and a bearer needs 0. The daemon sets
// both at its start, from two goroutines. It cannot be started often enough to try
// each order, so this test calls package nat itself.
func TestKernelIgnoresTheBearersAdvertisementsWhicheverIsSetFirst(t *testing.T) {
	t.Parallel()
	l := labtest.New(t)
	plan := nat.Plan{
		Config: labtest.LoadConfig(t, t.TempDir()),
		LAN:    netwatch.Link{Name: lab.LANInterface, Prefixes: []netip.Prefix{lab.OnLink(gatewayLAN6)}},
	}
	var kernel *nat.Kernel
	labtest.Must(t, l.Gateway.Do(func() (err error) {
		kernel, err = nat.Open()
		return err
	}))
	defer kernel.Close()
	apply := func() error { return kernel.Apply(t.Context(), plan) }
	labtest.Must(t, l.Gateway.Do(apply)) // only the first one runs iptables

	const setting = "/proc/sys/net/ipv6/conf/" + lab.UplinkInterface + "/accept_ra"
	for delay := time.Duration(0); delay < 2*time.Millisecond; delay += 20 * time.Microsecond {
		labtest.Must(t, l.Gateway.Do(func() error {
			if err := os.WriteFile(setting, []byte("1"), 0); err != nil {
				return err
			}
			applied := make(chan error)
			go func() { applied <- l.Gateway.Do(apply) }()
			for begun := time.Now(); time.Since(begun) < delay; {
				runtime.Gosched() // a sleep is too coarse
			}
			err := errors.Join(kernel.SetBearer(bearer.Settings{Interface: lab.UplinkInterface, LAN: lab.LANInterface}), <-applied)
			value, readErr := os.ReadFile(setting)
			labtest.Equal(t, "accept_ra with the bearer "+delay.String()+" behind", string(value), "0\n")
			return errors.Join(err, readErr)
		}))
	}
}
