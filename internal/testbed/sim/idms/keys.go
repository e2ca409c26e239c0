package idms

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math/big"
	"net/http"
	"sync"
)

// rsaKey serves every Server, because one takes long to make. A new RSA key
// therefore has only a new ID.
var rsaKey = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })

// must is for what fails only if the machine has no random numbers.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// RotateKey withdraws the signing key, and publishes a new one under a new ID.
func (s *Server) RotateKey() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keyNumber++
	s.ecKey = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
}

func (s *Server) keyID() string { return fmt.Sprint("key-", s.keyNumber) }

// publishKeys follows RFC 7517 5, and RFC 7518 6.2.1 and 6.3.1.
func (s *Server) publishKeys(w http.ResponseWriter, _ *http.Request) {
	key := map[string]string{"kid": s.keyID(), "use": "sig", "alg": s.cfg.Algorithm}
	if s.cfg.Algorithm == "ES256" {
		point := must(s.ecKey.PublicKey.Bytes())
		key["kty"], key["crv"], key["x"], key["y"] = "EC", "P-256", encode(point[1:33]), encode(point[33:])
	} else {
		key["kty"], key["n"], key["e"] = "RSA", encode(rsaKey().N.Bytes()), encode(big.NewInt(int64(rsaKey().E)).Bytes())
	}
	answer(w, http.StatusOK, map[string]any{"keys": []any{key}})
}

// sign follows RFC 7515 7.1 and RFC 7518 3.
func (s *Server) sign(payload []byte) string {
	header := map[string]string{"alg": "HS256"}
	if s.cfg.Algorithm != "" {
		header["alg"], header["kid"] = s.cfg.Algorithm, s.keyID()
	}
	if s.cfg.Header != nil {
		s.cfg.Header(header)
	}
	signed := encode(must(json.Marshal(header))) + "." + encode(payload)
	sum := sha256.Sum256([]byte(signed))
	var signature []byte
	switch s.cfg.Algorithm {
	case "RS256":
		signature = must(rsa.SignPKCS1v15(nil, rsaKey(), crypto.SHA256, sum[:]))
	case "PS256":
		signature = must(rsa.SignPSS(rand.Reader, rsaKey(), crypto.SHA256, sum[:], &rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash}))
	case "ES256":
		first, second, err := ecdsa.Sign(rand.Reader, s.ecKey, sum[:])
		signature = append(must(first, err).FillBytes(make([]byte, 32)), second.FillBytes(make([]byte, 32))...)
	default:
		mac := hmac.New(sha256.New, []byte(s.cfg.ClientSecret))
		mac.Write([]byte(signed))
		signature = mac.Sum(nil)
	}
	if s.cfg.Signature != nil {
		signature = s.cfg.Signature(signed)
	}
	return signed + "." + encode(signature)
}
