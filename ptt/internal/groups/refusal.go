package groups

import (
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/ua"
)

// A refused call says more of a group than the server's 200 to the affiliation did, and
// many servers send no NOTIFY. This file keeps what the calls have shown. That outlasts
// a new registration, which does not prove that the cause is gone.
type refusals struct {
	unaffiliated bool   // a request has had warning 120
	unexplained  bool   // the latest call was refused for no lasting reason
	barred       string // the refusal that the next call is expected to get too
}

func (s *Service) noteRefusals(id string, edit func(*refusals)) {
	key := ua.Identity(id)
	old := s.refusals[key]
	now := old
	if edit(&now); now == old || !s.Has(id) {
		return
	}
	s.refusals[key] = now
	s.ReportHealth()
}

// NotAffiliated takes a refusal with warning 120, and affiliates again. The subscription
// should have told of this, so the server may have lost that too.
func (s *Service) NotAffiliated(id string) {
	if s.noteRefusals(id, func(r *refusals) { r.unaffiliated = true }); s.Ready() {
		s.Affiliate()
		s.publication.Subscription.Refresh()
	}
}

// Affiliated says that the server has treated the user as one of a group.
func (s *Service) Affiliated(id string) {
	s.noteRefusals(id, func(r *refusals) { r.unaffiliated = false })
}

// CallAnswered takes the final response to an ordinary call of the user's to a group.
func (s *Service) CallAnswered(id string, resp sipstack.Response) {
	s.noteRefusals(id, func(r *refusals) {
		switch status := resp.Status; {
		case resp.Success():
			*r = refusals{}
		case warning.Bars(resp.Message), status == 488, status == 606,
			warning.In(resp.Message, warning.NotAffiliated) && !r.unaffiliated: // though a NOTIFY has just said otherwise
			r.barred = ua.Describe(resp)
		case warning.Forgotten(resp.Message), !warning.Any(resp.Message) && status/100 == 4 && !isPassing(status):
			if r.unexplained { // registering again has not helped
				r.barred = ua.Describe(resp)
			}
			r.unexplained = true
		}
	})
}

// isPassing reports whether a status is about one call alone, such as that nobody has answered.
func isPassing(status int) bool {
	return status == 408 || status == 480 || status == 486 || status == 487 || status == 491
}
