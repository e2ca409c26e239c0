package groups

import (
	"cmp"
	"slices"
	"time"

	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/ptt/internal/ua"
)

// A refused call says more of a group than the server's 200 to the affiliation did, and
// many servers send no NOTIFY. This file keeps what the calls have shown. That outlasts
// a new registration, which does not prove that the cause is gone.
type refusals struct {
	unaffiliated bool      // a request has had warning 120
	forgotten    time.Time // when a call last showed that the server did not know the user
	unexplained  string    // the refusal of the latest call, if it gave no lasting reason
	barred       string    // the refusal that the next call is expected to get too
}

// forgottenTwice is how soon a server must forget the user again for that to show that
// registering does not help.
const forgottenTwice = time.Hour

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

// CallGotThrough says that the server has set up a call of the user's to a group.
func (s *Service) CallGotThrough(id string) {
	s.noteRefusals(id, func(r *refusals) { *r = refusals{} })
}

// AnswerUnusable says that the server has taken such a call, on terms that carry no voice.
func (s *Service) AnswerUnusable(id string, err error) {
	s.noteRefusals(id, func(r *refusals) { r.barred = ua.Clip("its answer cannot be used: " + err.Error()) })
}

// CallRefused takes the refusal of an ordinary call of the user's to a group.
func (s *Service) CallRefused(id string, resp sipstack.Response) {
	s.noteRefusals(id, func(r *refusals) {
		switch status, why := resp.Status, ua.Describe(resp); {
		case warning.In(resp.Message, warning.NotAffiliated):
			if !r.unaffiliated { // a NOTIFY has just said otherwise
				r.barred = why
			}
		case warning.Forgotten(resp.Message):
			if time.Since(r.forgotten) < forgottenTwice {
				r.barred = why
			}
			r.forgotten = time.Now()
		case warning.Bars(resp.Message), status == 488, status == 606:
			r.barred = why
		case isPassing(status), sipua.Transient(resp): // the link to the core counts the second kind
		case r.unexplained != "":
			r.barred = why
		default:
			r.unexplained = why
		}
	})
}

// isPassing reports whether a status is about one call alone, such as that nobody has answered.
func isPassing(status int) bool {
	return slices.Contains([]int{480, 486, 487, 491, 600, 603}, status)
}

// refused returns how the latest call to a group was refused, if that tells of the next.
func (s *Service) refused(id string) string {
	r := s.refusals[ua.Identity(id)]
	return cmp.Or(r.barred, r.unexplained)
}
