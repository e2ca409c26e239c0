package corelink

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"mcpttgw/internal/report/health"
)

// clientTLS verifies a proxy by the name that it is configured with, and never
// by one that DNS led to (RFC 5922 4).
func (l *Link) clientTLS(remote netip.AddrPort) *tls.Config {
	core := l.opt.Config.Core
	c := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: core.TLS.TLS(), MinVersion: tls.VersionTLS12}
	c.RootCAs.AppendCertsFromPEM([]byte(core.CA))
	for _, p := range l.proxies {
		if p.hop.Remote == remote {
			c.ServerName = p.name
		}
	}
	return c
}

// EarliestClock is before any day on which this code can run.
var EarliestClock = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

// unreachable returns the state of a core whose proxy has failed with err.
func unreachable(remote netip.AddrPort, err error) health.State {
	untrusted, isTLS := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case isTLS && time.Now().Before(EarliestClock):
		return health.Core.Failed("clock_not_set", "The clock is not set, so the SIP core's certificate cannot be checked.",
			"Give the gateway a time server that it can reach. It connects as soon as the clock is right.")
	case isTLS:
		return health.Core.Failed("core_untrusted", fmt.Sprintf("The certificate of %s is refused: %v.", remote, untrusted.Err),
			"Check core.ca, that core.proxy has a name from the certificate, and the gateway's clock.")
	}
	return health.Core.Failed("core_unreachable", fmt.Sprintf("The SIP core at %s cannot be reached: %v.", remote, err),
		"Check coverage and the APN, and the address and transport in core.proxy.")
}
