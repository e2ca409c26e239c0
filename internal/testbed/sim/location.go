package sim

import (
	"context"
	"errors"
	"fmt"

	"mcpttgw/internal/testbed/sim/body"
)

// Located is a location report, by itself or within another request.
type Located struct {
	User string
	body.Report
}

func (Located) event() {}

func (e Located) String() string {
	text := e.User + " reports its location"
	if e.Point != nil {
		text += fmt.Sprintf(" at %.5f, %.5f", e.Point.Latitude, e.Point.Longitude)
	}
	if e.Cell != "" {
		text += fmt.Sprintf(" in cell %q", e.Cell)
	}
	if e.Emergency {
		text += ", in an emergency"
	}
	return text
}

// ConfigureLocation tells a user's client when to report where it is (TS 24.379
// 13.2.2), and returns once the client has taken that.
func (s *System) ConfigureLocation(ctx context.Context, user string, reporting body.Reporting) error {
	return s.sendLocation(ctx, user, body.Location{Configuration: &reporting})
}

// RequestLocation asks for one report (13.2.3.1), which comes as a Located with id.
func (s *System) RequestLocation(ctx context.Context, user, id string) error {
	return s.sendLocation(ctx, user, body.Location{RequestID: id})
}

func (s *System) sendLocation(ctx context.Context, user string, document body.Location) error {
	return s.operate(ctx, func() ([]<-chan error, error) {
		u := s.served(s.id(user))
		if u == nil {
			return nil, fmt.Errorf("%q is not an authorised user", user)
		}
		return []<-chan error{s.message(u, body.Info{}, document.Part())}, nil
	})
}

// takeLocation takes the report in any request (13.2.4.1), and says whether there is one.
func (s *System) takeLocation(u *subscriber, parts body.Parts) (bool, error) {
	document, err := parts.Location()
	if errors.Is(err, body.ErrMissing) {
		return false, nil
	}
	if document.Report != nil {
		s.config.Observe(Located{u.Name, *document.Report})
	}
	return document.Report != nil, err
}
