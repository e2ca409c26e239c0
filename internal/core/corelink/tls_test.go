package corelink_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// selfSigned returns a certificate for an IP address, valid for a day from EarliestClock.
func selfSigned(t *testing.T, address string) tls.Certificate {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	labtest.Must(t, err)
	template := &x509.Certificate{
		IPAddresses: []net.IP{net.ParseIP(address)}, NotBefore: corelink.EarliestClock, NotAfter: corelink.EarliestClock.Add(24 * time.Hour),
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	labtest.Must(t, err)
	return tls.Certificate{Certificate: [][]byte{signed}, PrivateKey: private}
}

// startTLS returns a rig whose first proxy shows one certificate, while core.ca holds another, or the same.
func startTLS(t *testing.T, shown, trusted tls.Certificate) *rig {
	t.Helper()
	ca := filepath.Join(t.TempDir(), "ca.crt")
	labtest.Must(t, os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: trusted.Certificate[0]}), 0o600))
	r := newRig(t, fmt.Sprintf(`core = { proxy = "sips:198.51.100.10", ca = %q }`, ca))
	r.first.ServeTLS(5061, &tls.Config{Certificates: []tls.Certificate{shown}})
	r.connect()
	labtest.Pass(probeTimeout)
	return r
}

// setClock takes simulated time from its start, in the year 2000, to a plausible date.
func setClock() { time.Sleep(time.Until(corelink.EarliestClock)) }

func TestWithTLSTheProxyIsHeardOnlyOnItsConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		setClock()
		certificate := selfSigned(t, "198.51.100.10")
		r := startTLS(t, certificate, certificate)
		r.expectHealth(health.Core, health.OK, "ok")
		labtest.Equal(t, "a request in the clear is served", serves(r.first), false)

		probe := r.first.AwaitRequest("OPTIONS")
		labtest.Equal(t, "the probe's transport", probe.Transport, peer.TLS)
		r.first.Use(probe)
		labtest.Equal(t, "a request on the connection is served", serves(r.first), true)
	})
}

func TestACertificateMustChainToTheAuthorityAndNameTheProxy(t *testing.T) {
	proper, misnamed := selfSigned(t, "198.51.100.10"), selfSigned(t, "198.51.100.11")
	for name, c := range map[string]struct{ shown, trusted tls.Certificate }{
		"another authority": {proper, selfSigned(t, "198.51.100.10")},
		"another address":   {misnamed, misnamed},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				setClock()
				r := startTLS(t, c.shown, c.trusted)
				r.expectHealth(health.Core, health.Fault, "core_untrusted")
				labtest.Equal(t, "probes", probes(r.first), 0)
			})
		})
	}
}

func TestAClockThatIsNotSetIsBlamedBeforeTheCertificate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		certificate := selfSigned(t, "198.51.100.10")
		startTLS(t, certificate, certificate).expectHealth(health.Core, health.Fault, "clock_not_set")
	})
}
