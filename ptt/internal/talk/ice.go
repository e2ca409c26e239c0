package talk

import (
	"crypto/rand"
	"time"
)

// UseICE puts candidates in each later description (TS 24.379 8.2.1). The client is a
// lite agent (RFC 8445 2.5): it has one candidate for each port, and only answers the
// peer's checks.
func (s *Session) UseICE() {
	s.do(func(time.Time) {
		s.icePassword = rand.Text()
		s.negotiator.UseICE(rand.Text()[:8], s.icePassword)
	})
}
