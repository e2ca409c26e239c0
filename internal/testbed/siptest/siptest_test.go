package siptest_test

import (
	"context"
	"errors"
	"net/netip"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/siptest"
)

func TestPeersTalkOverEachTransport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := siptest.New()
		core := peer.NewCore(t, network.Host(lab.CoreAddr), lab.CoreAddr)
		alice := peer.NewClient(t, network.Host(labtest.AliceAddr), "alice")
		alice.Proxy = core.Addr
		for _, alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
			alice.Ask(200, alice.Request("OPTIONS", labtest.PSI))
			if got := core.AwaitRequest("OPTIONS"); got.Transport != alice.Transport || got.Source.Addr() != labtest.AliceAddr {
				t.Errorf("it came from %s by %s, want alice and %s", got.Source, got.Transport, alice.Transport)
			}
		}
	})
}

func TestLossAndRefusals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := siptest.New()
		host, addr := network.Host(lab.CoreAddr), netip.AddrPortFrom(lab.CoreAddr, 4000)
		receiver, sender := peer.NewSocket(t, host, addr), peer.NewSocket(t, host, netip.AddrPortFrom(lab.CoreAddr, 0))
		if _, err := network.ListenUDP(0, addr, 0); !errors.Is(err, syscall.EADDRINUSE) {
			t.Errorf("a port that is taken gives %v", err)
		}
		if _, err := host.DialTCP(t.Context(), lab.CoreAddr, addr); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("a port with no listener gives %v", err)
		}

		network.Lose(func(p siptest.Packet) bool { return p.Payload != "second" })
		sender.Send(addr, "first")
		sender.Send(addr, "second")
		receiver.Expect(sender.Addr, "second")
		receiver.ExpectNothing()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if _, err := host.DialTCP(ctx, lab.CoreAddr, addr); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a connection that is lost gives %v", err)
		}
		if got := len(network.Packets()); got != 9 { // the lost SYN is sent at 0, 1, 3, 7, 15 and 31 s
			t.Errorf("%d packets are recorded, want 9", got)
		}
	})
}
