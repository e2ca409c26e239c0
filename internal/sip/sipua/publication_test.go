package sipua_test

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// A publisher publishes the same state whenever it is asked to.
type publisher struct {
	*sipua.Publication
	got outcome
}

func (p *publisher) publish() {
	p.Publish(p.got.take, mimebody.Part{Type: "text/plain", Content: "state"})
}

// publishing returns a Publication whose first PUBLISH has had no response. result may be nil.
func (r *rig) publishing(result *sipua.Subscription) (*publisher, peer.Message) {
	r.t.Helper()
	p := new(publisher)
	p.Publication = r.NewPublication(sipua.PublicationOptions{Event: "presence", Renew: p.publish, Subscription: result})
	r.do(p.publish)
	return p, r.peer.TakeOne("PUBLISH")
}

// published returns one that has been granted ten minutes, with the entity tag "one".
func (r *rig) published(result *sipua.Subscription) *publisher {
	r.t.Helper()
	p, req := r.publishing(result)
	r.reply(200, req, "SIP-ETag: one", "Expires: 600")
	return p
}

// RFC 3903 4.1.
func TestPublicationIsRenewedWithTheLatestEntityTag(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p, req := r.publishing(nil)
		labtest.Equal(t, "the first condition", req.Header("SIP-If-Match"), "")
		labtest.Equal(t, "the event", req.Header("Event"), "presence")
		for _, etag := range []string{"one", "two"} {
			labtest.Equal(t, "being under way", p.UnderWay(), true)
			r.reply(200, req, "SIP-ETag: "+etag, "Expires: 600")
			labtest.Equal(t, "being under way once answered", p.UnderWay(), false)
			req = r.after(5*time.Minute, "PUBLISH")
			labtest.Equal(t, "the condition", req.Header("SIP-If-Match"), etag)
		}
		labtest.Equal(t, "the outcomes", p.got.String(), "200 200")
	})
}

func TestPublishTakesThePlaceOfOneUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p, first := r.publishing(nil)
		r.do(p.publish)
		r.reply(403, first)
		r.reply(200, r.peer.TakeOne("PUBLISH"))
		labtest.Equal(t, "the outcomes", p.got.String(), "200")
	})
}

func TestOwnersTimeOfRenewalOutlastsThe2xx(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p, req := r.publishing(nil)
		r.do(func() { p.RenewAfter(time.Minute) })
		r.reply(200, req, "SIP-ETag: one", "Expires: 600")
		r.after(time.Minute, "PUBLISH")
	})
}

// RFC 3903 4.5.
func TestRemovedOrWithdrawnStateIsNotRenewed(t *testing.T) {
	for outcomes, end := range map[string]func(*publisher){
		"200 200": func(p *publisher) { p.Remove(p.got.take) },
		"200":     (*publisher).Withdraw,
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			p := r.published(nil)
			r.do(func() { end(p) })
			req := r.peer.TakeOne("PUBLISH")
			labtest.Equal(t, "Expires and the condition", req.Header("Expires")+" "+req.Header("SIP-If-Match"), "0 one")
			r.reply(200, req, "SIP-ETag: two", "Expires: 600")
			r.sleep(time.Hour)
			r.peer.TakeNone("PUBLISH")
			labtest.Equal(t, "the outcomes", p.got.String(), outcomes)
			r.do(p.publish)
			labtest.Equal(t, "the next condition", r.peer.TakeOne("PUBLISH").Header("SIP-If-Match"), "")
		})
	}
}

func TestWithdrawSendsNothingIfTheServerHasNoState(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p, _ := r.publishing(nil)
		r.do(p.Withdraw)
		r.peer.TakeNone("PUBLISH")
	})
}

func TestPauseKeepsTheEntityTag(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p := r.published(nil)
		r.do(p.Pause)
		r.sleep(9 * time.Minute)
		r.peer.TakeNone("PUBLISH")
		r.do(p.publish)
		labtest.Equal(t, "the condition", r.peer.TakeOne("PUBLISH").Header("SIP-If-Match"), "one")
	})
}

// RFC 3903 5.
func TestForgottenStateIsPublishedAndSubscribedToAnew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p := r.published(r.newWatcher().Subscription)
		old := r.peer.TakeOne("SUBSCRIBE")
		r.reply(200, old, "Expires: 3600")
		r.do(p.publish)
		r.peer.TakeNone("SUBSCRIBE")
		r.reply(412, r.peer.TakeOne("PUBLISH"))
		labtest.Equal(t, "the condition", r.peer.TakeOne("PUBLISH").Header("SIP-If-Match"), "")
		labtest.Equal(t, "the subscription being the old one", r.peer.TakeOne("SUBSCRIBE").CallID() == old.CallID(), false)
		labtest.Equal(t, "the outcomes", p.got.String(), "200")
	})
}

func TestFailedConditionThatWasNeverSetIsARefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p, req := r.publishing(nil)
		r.reply(412, req)
		r.sleep(time.Hour)
		r.peer.TakeNone("PUBLISH")
		labtest.Equal(t, "the outcome", p.got.String(), "412")
	})
}

func TestResetEndsTheSubscriptionToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p := r.published(r.newWatcher().Subscription)
		r.reply(200, r.peer.TakeOne("SUBSCRIBE"), "Expires: 600")
		r.do(p.Reset)
		r.sleep(time.Hour)
		r.peer.TakeNone("PUBLISH")
		r.peer.TakeNone("SUBSCRIBE")
	})
}
