package sim

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"mcpttgw/internal/testbed/sim/agent"
)

const nonceLifetime = 5 * time.Minute

// authenticate checks a REGISTER's digest credentials (RFC 3261 22, RFC 8760).
func (s *System) authenticate(r *agent.Request, u *subscriber) *agent.StatusError {
	for _, value := range agent.Values(r, "Authorization") {
		given, err := digest.ParseCredentials(value)
		if err != nil || given.Realm != s.config.Domain {
			continue
		}
		stamp, _, _ := strings.Cut(given.Nonce, ".")
		issued, _ := strconv.ParseInt(stamp, 10, 64)
		if given.Nonce != s.nonce(issued) {
			continue // from before a restart, or the empty one of a first IMS REGISTER
		}
		want, err := digest.Digest(s.challenge(given.Nonce), digest.Options{
			Method: r.Method.String(), URI: given.URI, Count: given.Nc, Cnonce: given.Cnonce,
			Username: u.Name, Password: u.Password,
		})
		switch {
		case !strings.EqualFold(cmp.Or(given.Algorithm, "MD5"), s.config.Digest):
			return refusal(sip.StatusForbidden, "the digest algorithm must be "+s.config.Digest)
		case err != nil || given.Username != u.Name || !hmac.Equal([]byte(given.Response), []byte(want.Response)):
			return refusal(sip.StatusForbidden, "wrong username or password")
		case time.Since(time.Unix(issued, 0)) > nonceLifetime:
			return s.unauthorised(true)
		}
		return nil
	}
	return s.unauthorised(false)
}

func (s *System) unauthorised(stale bool) *agent.StatusError {
	challenge := s.challenge(s.nonce(time.Now().Unix()))
	challenge.Stale = stale
	return refusal(sip.StatusUnauthorized, "", agent.Header{Name: "WWW-Authenticate", Value: challenge.String()})
}

func (s *System) challenge(nonce string) *digest.Challenge {
	return &digest.Challenge{Realm: s.config.Domain, Nonce: nonce, Algorithm: s.config.Digest, QOP: []string{"auth"}}
}

// nonce signs a time, so that the system need not remember its challenges.
func (s *System) nonce(issued int64) string {
	mac := hmac.New(sha256.New, []byte(s.nonceKey))
	mac.Write(strconv.AppendInt(nil, issued, 10))
	return fmt.Sprintf("%d.%x", issued, mac.Sum(nil)[:12])
}
