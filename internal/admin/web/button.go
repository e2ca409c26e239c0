package web

import (
	"net/http"
	"strings"
	"sync"
	"time"

	"mcpttgw/internal/report/command"
)

// lease is how long the button stays down after the page last said so. A phone
// that leaves the Wi-Fi says nothing, and closes no connection.
const lease = 1500 * time.Millisecond

// button is the hold-to-talk buttons of the open pages, one for each login.
type button struct {
	mu      sync.Mutex
	presses map[string]*press
}

type press struct {
	number int64
	expiry *time.Timer // nil once released
}

// A talkRequest says that a press goes on, or is over. Requests may overtake each
// other, so presses are numbered: a late request must not key the microphone again.
type talkRequest struct {
	Press int64 `json:"press"`
	Held  bool  `json:"held"`
}

func (s *server) postTalk(w http.ResponseWriter, r *http.Request, t talkRequest) error {
	source := "page " + digest("button", s.login(r))[:8]
	s.button.mu.Lock()
	defer s.button.mu.Unlock()
	if s.button.presses == nil {
		s.button.presses = map[string]*press{}
	}
	p := s.button.presses[source]
	switch {
	case p != nil && t.Press < p.number:
	case p != nil && t.Press == p.number && t.Held && p.expiry == nil:
		return refusal{http.StatusConflict, "The button has been let go. Press it again."}
	case p != nil && t.Press == p.number && t.Held:
		p.expiry.Reset(lease)
	default:
		s.release(source)
		p = &press{number: t.Press}
		if s.button.presses[source] = p; t.Held {
			return done(w, s.press(source, p))
		}
	}
	return done(w, nil)
}

// press presses a login's button for one lease. The caller holds button.mu.
func (s *server) press(source string, p *press) error {
	if err := s.Daemon.Do(source, command.Request{Name: "ptt press"}); err != nil {
		return err
	}
	p.expiry = time.AfterFunc(lease, func() {
		s.button.mu.Lock()
		defer s.button.mu.Unlock()
		if s.button.presses[source] == p {
			s.release(source)
		}
	})
	return nil
}

// release lets go of a login's button, if it is down. The caller holds button.mu.
func (s *server) release(source string) {
	if p := s.button.presses[source]; p != nil && p.expiry != nil {
		p.expiry.Stop()
		p.expiry = nil
		_ = s.Daemon.Do(source, command.Request{Name: "ptt release"}) // fails only if the daemon is stopping
	}
}

func (s *server) releaseButtons() {
	s.button.mu.Lock()
	defer s.button.mu.Unlock()
	for source := range s.button.presses {
		s.release(source)
	}
}

func (s *server) postCommand(w http.ResponseWriter, _ *http.Request, request command.Request) error {
	if _, err := s.Commands.Find(request); err != nil {
		return refusal{http.StatusBadRequest, err.Error()}
	}
	if strings.HasPrefix(request.Name, "ptt ") {
		return refusal{http.StatusBadRequest, "The button has a route of its own, /api/v1/talk, which lets go if the page goes away."}
	}
	return done(w, s.Daemon.Do("page", request))
}
