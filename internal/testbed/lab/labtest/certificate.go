package labtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"time"
)

// A Certificate is one with its key, in memory and in PEM files.
type Certificate struct {
	tls.Certificate

	File, KeyFile string
}

// Authority makes a self-signed certificate that can sign others.
func (l *Lab) Authority(name string) Certificate {
	l.t.Helper()
	return l.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}, nil)
}

// Issue makes a certificate for a name or an IP address.
func (l *Lab) Issue(by Certificate, host string) Certificate {
	l.t.Helper()
	template := &x509.Certificate{Subject: pkix.Name{CommonName: host}, KeyUsage: x509.KeyUsageDigitalSignature}
	if ip := net.ParseIP(host); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{host}
	}
	return l.sign(template, &by.Certificate)
}

func (l *Lab) sign(template *x509.Certificate, by *tls.Certificate) Certificate {
	l.t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(l.t, err)
	if by == nil {
		by = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	signed, err := x509.CreateCertificate(rand.Reader, template, by.Leaf, key.Public(), by.PrivateKey)
	Must(l.t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	Must(l.t, err)

	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})
	keyText := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})
	pair, err := tls.X509KeyPair(text, keyText)
	Must(l.t, err)
	return Certificate{Certificate: pair, File: l.File("*.crt", string(text)), KeyFile: l.File("*.key", string(keyText))}
}

// Pool returns a pool that trusts only this certificate.
func (c Certificate) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(c.Leaf)
	return pool
}

// Config returns the settings of an end that presents this certificate.
func (c Certificate) Config() *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{c.Certificate}}
}
