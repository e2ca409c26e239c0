package lab_test

import (
	"errors"
	"log"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab"
)

func TestMain(m *testing.M) {
	if err := lab.Enter(); err != nil {
		log.Fatal(err)
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newLab(t *testing.T) (*lab.Lab, *lab.Host) {
	t.Helper()
	l, err := lab.New()
	must(t, err)
	t.Cleanup(func() { must(t, l.Close()) })
	client, err := l.AddLANHost(netip.MustParseAddr("192.168.77.10"))
	must(t, err)
	return l, client
}

func listen(t *testing.T, h *lab.Host) (conn *net.UDPConn) {
	t.Helper()
	must(t, h.Do(func() (err error) {
		conn, err = net.ListenUDP("udp4", &net.UDPAddr{Port: 7})
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn
}

func TestEnterLeavesTheMachineBehind(t *testing.T) {
	interfaces, err := net.Interfaces()
	must(t, err)
	for _, i := range interfaces {
		if up := i.Flags&net.FlagUp != 0; up != (i.Name == "lo") {
			t.Errorf("%s is up: %t, want loopback alone up", i.Name, up)
		}
	}
	if uid, parent := os.Getuid(), os.Getppid(); uid != 0 || parent != 1 {
		t.Errorf("user %d, parent %d; want root, under the lab's init", uid, parent)
	}
	entries, err := os.ReadDir("/run")
	must(t, err)
	if len(entries) != 0 {
		t.Errorf("/run holds %v, want nothing", entries)
	}
}

func TestFirstPacketCrossesEachLink(t *testing.T) {
	for range 3 { // with the same addresses and ports, all at once
		l, client := newLab(t)
		gateway := listen(t, l.Gateway)
		for host, to := range map[*lab.Host]netip.Addr{client: lab.GatewayLAN, l.Core: lab.GatewayUplink} {
			_, err := listen(t, host).WriteToUDPAddrPort([]byte("hello"), netip.AddrPortFrom(to, 7))
			must(t, err)
			_, from, err := gateway.ReadFromUDPAddrPort(make([]byte, 16))
			must(t, err)
			if from.Addr() != host.Addr {
				t.Errorf("the packet of %s came from %s", host.Name, from)
			}
		}
	}
}

func TestCoreHasNoRouteToTheLAN(t *testing.T) {
	l, client := newLab(t)
	_, err := listen(t, l.Core).WriteToUDPAddrPort([]byte("hello"), netip.AddrPortFrom(client.Addr, 7))
	if !errors.Is(err, syscall.ENETUNREACH) {
		t.Errorf("sending to the LAN: %v, want no route", err)
	}
}

func TestProgramsRunOnTheirHost(t *testing.T) {
	_, client := newLab(t)
	out, err := client.Run("ip", "address", "show", lab.HostInterface)
	must(t, err)
	if !strings.Contains(out, "192.168.77.10/24") || !strings.Contains(out, client.MAC.String()) {
		t.Errorf("the client's interface lacks its addresses:\n%s", out)
	}
	if _, err := client.Run("ip", "address", "show", lab.UplinkInterface); err == nil {
		t.Error("the client has the gateway's uplink")
	}
}

func TestCloseFreesAPortWhileProgramsAreStarted(t *testing.T) {
	l, client := newLab(t)
	done := make(chan error, 1)
	go func() {
		var err error
		for range 10 {
			_, failure := client.Run("true")
			err = errors.Join(err, failure)
		}
		done <- err
	}()
	for len(done) == 0 {
		conn, err := l.Core.ListenUDP(netip.AddrPortFrom(lab.CoreAddr, 5060))
		if err != nil {
			t.Error(err)
			break
		}
		must(t, lab.Close(conn))
	}
	must(t, <-done)
}
