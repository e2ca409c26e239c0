package peer

import (
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"strings"
)

// DigestParam returns one parameter of a digest challenge or of credentials.
func DigestParam(value, name string) string {
	_, params, _ := strings.Cut(value, " ")
	return lookUp(split(params, ','), name)
}

// Credentials answers a challenge for a request, as the count-th use of its nonce.
func Credentials(challenge string, request Message, username, password string, count int) string {
	value := fmt.Sprintf(`Digest username="%s", realm="%s", nonce="%s", uri="%s"`,
		username, DigestParam(challenge, "realm"), DigestParam(challenge, "nonce"), request.URI())
	if algorithm := DigestParam(challenge, "algorithm"); algorithm != "" {
		value += ", algorithm=" + algorithm
	}
	if opaque := DigestParam(challenge, "opaque"); opaque != "" {
		value += `, opaque="` + opaque + `"`
	}
	if DigestParam(challenge, "qop") != "" {
		value += fmt.Sprintf(`, qop=auth, nc=%08x, cnonce="%s"`, count, unique("cnonce"))
	}
	return value + `, response="` + DigestResponse(value, request.Method(), password) + `"`
}

// DigestResponse returns the response that credentials must carry if their
// sender knows the password (RFC 7616 3.4.1).
func DigestResponse(credentials, method, password string) string {
	param := func(name string) string { return DigestParam(credentials, name) }
	hash := func(parts ...string) string {
		text := []byte(strings.Join(parts, ":"))
		if strings.EqualFold(param("algorithm"), "SHA-256") {
			return fmt.Sprintf("%x", sha256.Sum256(text))
		}
		return fmt.Sprintf("%x", md5.Sum(text))
	}
	secret, request := hash(param("username"), param("realm"), password), hash(method, param("uri"))
	if param("qop") == "" {
		return hash(secret, param("nonce"), request)
	}
	return hash(secret, param("nonce"), param("nc"), param("cnonce"), param("qop"), request)
}
