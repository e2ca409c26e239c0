package web

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sys/store"
)

// savedCertificate is a stored format. Both are DER.
type savedCertificate struct {
	Certificate []byte `json:"certificate"`
	Key         []byte `json:"key"`
}

// loadCertificate returns the device's own certificate, which is made once: a
// browser's exception for it then lasts.
func loadCertificate(cfg *config.Config, log *slog.Logger) (tls.Certificate, error) {
	file := store.File[savedCertificate]{Path: filepath.Join(cfg.StateDir, "web-certificate.json"), Version: 1}
	saved, err := file.Load()
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, store.ErrDamaged) {
		if saved, err = makeCertificate(cfg.Web); err == nil {
			err = file.Save(saved)
		}
	}
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("preparing its certificate: %w", err)
	}
	key, err := x509.ParsePKCS8PrivateKey(saved.Key)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("reading the key in %s, which may be removed: %w", file.Path, err)
	}
	log.Info("The page's certificate is the device's own.",
		"sha256", strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(saved.Certificate)), " ", ":"))
	return tls.Certificate{Certificate: [][]byte{saved.Certificate}, PrivateKey: key}, nil
}

func makeCertificate(web config.Web) (saved savedCertificate, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return saved, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "mcpttgw " + rand.Text()[:8]},
		// The clock may not be set, and nobody is there to renew it (RFC 5280 4.1.2.5).
		NotBefore:   time.Unix(0, 0),
		NotAfter:    time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		IPAddresses: []net.IP{web.Listen.Addr().AsSlice()},
		DNSNames:    web.Hosts,
	}
	if saved.Certificate, err = x509.CreateCertificate(rand.Reader, template, template, key.Public(), key); err != nil {
		return saved, err
	}
	saved.Key, err = x509.MarshalPKCS8PrivateKey(key)
	return saved, err
}
