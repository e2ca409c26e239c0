package anchor

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"mcpttgw/internal/sys/flow"
)

// Saved is what a later run needs to take a Session over. It is a stored format.
type Saved struct {
	Ifindex [2]int        `json:"ifindex"`
	Addr    [2]netip.Addr `json:"address"`
	Direct  bool          `json:"direct"`
	Lines   []SavedLine   `json:"lines"`
}

// SavedLine is one media line of a Saved.
type SavedLine struct {
	Kind string `json:"kind"` // empty if it has no port
	RTP  bool   `json:"rtp"`
	Port uint16 `json:"port"`
}

// Save describes the Session's ports.
func (s *Session) Save() Saved {
	s.a.mu.Lock()
	defer s.a.mu.Unlock()
	saved := Saved{Direct: s.direct}
	for side, iface := range s.interfaces {
		saved.Ifindex[side], saved.Addr[side] = iface.Ifindex, iface.Addr
	}
	for _, l := range s.lines {
		saved.Lines = append(saved.Lines, SavedLine{l.kind, l.rtp, l.number})
	}
	return saved
}

// Restore opens the ports of a saved Session again. Until FinishRestoring, Connect
// then takes over the flows that the kernel still has. Even with an error there is
// a Session, to be closed.
func (a *Anchor) Restore(saved Saved) (*Session, error) {
	iface := func(side Side) Interface { return Interface{Ifindex: saved.Ifindex[side], Addr: saved.Addr[side]} }
	s := a.NewSession(iface(LAN), iface(Core), saved.Direct)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.adopting = true
	for _, sl := range saved.Lines {
		l := &line{kind: sl.Kind, rtp: sl.RTP}
		if s.lines = append(s.lines, l); sl.Kind == "" || sl.Port == 0 && !s.direct {
			continue
		}
		// The kernel would let two records bind one number at different addresses,
		// but a.ports can have each number only once.
		if !s.direct && (sl.Port%2 != 0 || a.ports[sl.Port] != nil) {
			return s, fmt.Errorf("the saved media port %d is odd or taken", sl.Port)
		}
		if err := l.open(s, sl.Port); err != nil {
			return s, err
		}
	}
	return s, nil
}

// FinishRestoring returns the flows that are in use.
func (a *Anchor) FinishRestoring() []flow.Flow {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.adopting = false
	return slices.Collect(maps.Keys(a.users))
}
