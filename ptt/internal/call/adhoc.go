package call

import (
	"errors"
	"slices"
	"time"

	"mcpttgw/internal/report/command"
	"mcpttgw/ptt/internal/leg"
)

// An ad hoc group exists only for its call, so the client is invited to it as to
// any group (17.2.2.1.2), and can get back in only by the session's identity.

// noteLeaving keeps the way back into an ad hoc call, in place of any earlier one.
func (k *Call) noteLeaving() {
	if k.Kind != leg.Adhoc || !k.Up() {
		return
	}
	s := k.service
	s.rejoins = append(slices.DeleteFunc(s.rejoins, func(r rejoin) bool { return r.left }),
		rejoin{peer: k.Peer, kind: leg.Adhoc, identity: k.leg.Dialog().Target, since: time.Now(), left: true})
}

// rejoinAdhoc follows 17.2.5.1.1, at the user's command.
func (s *Service) rejoinAdhoc(command.Request) error {
	i := slices.IndexFunc(s.rejoins, func(r rejoin) bool { return r.left })
	if i < 0 {
		return errors.New("no ad hoc group call has been left")
	}
	r := s.rejoins[i]
	if s.With(r.peer) != nil {
		return errors.New("the client is already in that call")
	}
	return s.callAdhoc(r)
}

func (s *Service) callAdhoc(r rejoin) error {
	_, err := s.Originate(Request{Kind: leg.Adhoc, Peer: r.peer, rejoin: &r})
	return err
}
