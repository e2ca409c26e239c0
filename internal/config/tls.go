package config

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"strings"
)

// A KeyPair is a certificate chain and its private key, in PEM.
type KeyPair struct {
	Certificate string
	Key         Secret
}

// TLS returns the pair as crypto/tls takes it: none if it is not set.
func (k KeyPair) TLS() []tls.Certificate {
	pair, err := tls.X509KeyPair([]byte(k.Certificate), []byte(k.Key))
	if err != nil { // Load has checked a pair that is set
		return nil
	}
	return []tls.Certificate{pair}
}

// A Fingerprint is the SHA-256 of a certificate. It is zero if there is none.
type Fingerprint [sha256.Size]byte

// keyPair declares the keys certificate and key, which change only together.
func keyPair(t *table, pair *KeyPair, marks ...mark) {
	declare(t, pair, "certificate", KindFile, marks)
	declare(t, pair, "key", KindSecretFile, marks)
	pair.Certificate = valueOr(t, "certificate", "", text(t.src.certificates))
	pair.Key = Secret(valueOr(t, "key", "", text(t.src.pemFile)))
	switch {
	case t.has("certificate") != t.has("key"):
		t.require("certificate", `"FILE"`)
		t.require("key", `"FILE"`)
	case pair.Certificate != "" && pair.Key != "" && pair.TLS() == nil:
		t.fail("key", remedy("is not the private key of "+t.qualify("certificate"), "name its key, in PEM and with no passphrase"))
	}
}

func (s *source) pemFile(name string) (string, error) {
	path, err := s.path(name)
	if err != nil {
		return "", err
	}
	content, err := s.readText(path)
	if err != nil {
		return "", fmt.Errorf("cannot read %q: %w; name a PEM file that this user can read", path, err)
	}
	return content, nil
}

func (s *source) certificates(name string) (string, error) {
	content, err := s.pemFile(name)
	if err == nil && !x509.NewCertPool().AppendCertsFromPEM([]byte(content)) {
		return "", remedy("names a file with no certificate in it", "convert it to PEM: openssl x509 -inform der -in FILE")
	}
	return content, err
}

// fingerprint reads a certificate's file, or its fingerprint as openssl prints it.
func (s *source) fingerprint(value string) (Fingerprint, error) {
	digits := strings.ReplaceAll(strings.TrimPrefix(strings.ToLower(value), "sha256:"), ":", "")
	if sum, err := hex.DecodeString(digits); err == nil && len(sum) == sha256.Size {
		return Fingerprint(sum), nil
	}
	content, err := s.certificates(value)
	for block, rest := pem.Decode([]byte(content)); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" {
			return sha256.Sum256(block.Bytes), nil
		}
	}
	return Fingerprint{}, err
}
