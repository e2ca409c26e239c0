package web

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/siptest"
)

// echo listens as the page does, on a network in memory, and sends back what it is
// sent. It returns a function that connects to it from an address.
func (r *rig) echo(secure *tls.Config) (connect func(from string) net.Conn) {
	r.t.Helper()
	network, at := siptest.New(), netip.MustParseAddrPort(pageAddress)
	inner, err := network.ListenTCP(0, at, 0)
	labtest.Must(r.t, err)
	l := newListener(inner, secure, r.serves)
	r.t.Cleanup(func() { _ = l.Close() })
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() {
				defer conn.Close()
				_, _ = io.Copy(conn, conn)
			}()
		}
	}()
	return func(from string) net.Conn {
		conn, err := network.DialTCP(r.t.Context(), 0, netip.MustParseAddr(from), at, 0)
		labtest.Must(r.t, err)
		r.t.Cleanup(func() { _ = conn.Close() })
		synctest.Wait()
		return conn
	}
}

func echoes(conn net.Conn) bool {
	back := make([]byte, 3)
	_, writeErr := io.WriteString(conn, "GET")
	_, readErr := io.ReadFull(conn, back)
	return errors.Join(writeErr, readErr) == nil && string(back) == "GET"
}

func TestOnlyTheLANAndTheMachineItselfCanConnect(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		connect := newRig(t).echo(nil)
		for from, want := range map[string]bool{
			"192.168.77.10": true, "::ffff:192.168.77.10": true, "127.0.0.1": true, "::1": true, "fe80::2%lan0": true,
			"198.51.100.10": false, "192.168.78.10": false, "fe80::2%wan0": false,
		} {
			labtest.Equal(t, from+" is served", echoes(connect(from)), want)
		}
	})
}

func TestOneDeviceCannotTakeAllTheConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		connect := newRig(t).echo(nil)
		var last net.Conn
		for range maxPerPeer {
			last = connect("192.168.77.10")
		}
		labtest.Equal(t, "its last connection is served", echoes(last), true)
		labtest.Equal(t, "one more is served", echoes(connect("192.168.77.10")), false)
		labtest.Equal(t, "another device is served", echoes(connect("192.168.77.11")), true)

		labtest.Must(t, last.Close())
		synctest.Wait()
		labtest.Equal(t, "one more is served after one has closed", echoes(connect("192.168.77.10")), true)
	})
}

func TestAllDevicesTogetherHaveALimitOfConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		connect := newRig(t).echo(nil)
		for i := range maxConnections + 1 {
			labtest.Equal(t, fmt.Sprintf("connection %d is served", i), echoes(connect(fmt.Sprintf("192.168.77.%d", 10+i%100))), i < maxConnections)
		}
	})
}

func (r *rig) ownCertificate() tls.Certificate {
	r.t.Helper()
	certificate, err := loadCertificate(r.daemon.cfg, r.Log)
	labtest.Must(r.t, err)
	return certificate
}

func TestWithTLSThePortTakesBothKindsAndClosesSilentConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, `web.hosts = ["engine1.example.org"]`)
		certificate, roots := r.ownCertificate(), x509.NewCertPool()
		leaf, err := x509.ParseCertificate(certificate.Certificate[0])
		labtest.Must(t, err)
		roots.AddCert(leaf)
		connect := r.echo(&tls.Config{Certificates: []tls.Certificate{certificate}})

		silent := connect("192.168.77.10")
		for _, name := range []string{"192.168.77.1", "engine1.example.org"} {
			conn := tls.Client(connect("192.168.77.10"), &tls.Config{RootCAs: roots, ServerName: name})
			labtest.Equal(t, "TLS to "+name+" is served", echoes(conn), true)
		}
		labtest.Equal(t, "plain text is served", echoes(connect("192.168.77.10")), true)
		labtest.Pass(firstByteTimeout)
		labtest.Equal(t, "a silent connection is still served", echoes(silent), false)
	})
}

func TestTheCertificateIsMadeOnceUnlessItsFileIsDamaged(t *testing.T) {
	r := newRig(t)
	first := r.ownCertificate().Certificate[0]
	labtest.Equal(t, "the next start has the same", bytes.Equal(r.ownCertificate().Certificate[0], first), true)
	labtest.Must(t, os.WriteFile(filepath.Join(r.daemon.cfg.StateDir, "web-certificate.json"), []byte("{"), 0o600))
	labtest.Equal(t, "a start after damage has the same", bytes.Equal(r.ownCertificate().Certificate[0], first), false)
}
