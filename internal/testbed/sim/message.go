package sim

import (
	"context"
	"errors"
	"fmt"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// messaged chooses the procedure for a MESSAGE by its body (TS 24.379 6.3.1.3).
func (s *System) messaged(r *agent.Request) *agent.StatusError {
	u, why := s.authorisedSender(r)
	if why != nil {
		return why
	}
	parts, err := agent.Parts(r)
	if err != nil {
		return refusal(sip.StatusBadRequest, err.Error())
	}
	located, locationErr := s.takeLocation(u, parts)
	info, err := parts.Info()
	switch {
	case err != nil && (!located || !errors.Is(err, body.ErrMissing)):
		return refusal(sip.StatusBadRequest, errors.Join(locationErr, err).Error())
	case info.RequestType != "" || info.ResponseType != "":
		return s.relayMessage(r, u, parts, info)
	case info.Alert != "" || info.Emergency == body.False: // a bad location does not stop an alert
		return s.notified(r, u, info)
	case locationErr != nil:
		return refusal(sip.StatusBadRequest, locationErr.Error())
	case !located:
		return refusal(sip.StatusNotImplemented, "this kind of MESSAGE is not simulated")
	}
	r.Reply(sip.StatusOK)
	return nil
}

// message sends a user a MESSAGE (6.3.2.2.11, 6.3.3.1.11), after any earlier one.
// The standard has no second try, so nobody need wait for the outcome.
func (s *System) message(u *subscriber, info body.Info, more ...body.Part) <-chan error {
	outcome := make(chan error, 1)
	if len(u.bindings) == 0 {
		outcome <- fmt.Errorf("%s is not registered", u.Name)
		return outcome
	}
	info.RequestURI = u.id
	dialog := s.agent.NewDialog(s.pathTo(u, PSIUser), nil)
	s.inTurn(&u.messages, func() {
		ctx, cancel := context.WithTimeout(s.ctx, ringLimit)
		defer cancel()
		_, err := dialog.Send(ctx, sip.MESSAGE, append(body.Parts{info.Part()}, more...), s.asServer()...)
		outcome <- err
	})
	return outcome
}

// operate carries out an action of the system's operator: it runs send with
// the mutex held, and then waits for the answers to its messages.
func (s *System) operate(ctx context.Context, send func() ([]<-chan error, error)) error {
	var outcomes []<-chan error
	err := errors.New("the system has stopped")
	s.locked(func() { outcomes, err = send() })
	for _, outcome := range outcomes {
		select {
		case failure := <-outcome:
			err = errors.Join(err, failure)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return err
}
