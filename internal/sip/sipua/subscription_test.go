package sipua_test

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// A watcher keeps the bodies of its Subscription's NOTIFYs.
type watcher struct {
	*sipua.Subscription
	bodies string
}

func (r *rig) newWatcher() *watcher {
	w := new(watcher)
	w.Subscription = r.NewSubscription(sipua.SubscriptionOptions{
		Event: "presence", Accept: "text/plain",
		Body:     func() []mimebody.Part { return []mimebody.Part{{Type: "text/plain", Content: "filter"}} },
		Notified: func(m *sipmsg.Message) { w.bodies += m.Body },
	})
	return w
}

// subscribed returns a Subscription that has been granted ten minutes, and the peer's end of it.
func (r *rig) subscribed() (*watcher, *peer.Dialog) {
	r.t.Helper()
	w := r.newWatcher()
	r.do(w.Start)
	req := r.peer.TakeOne("SUBSCRIBE")
	dialog := r.peer.Callee(req, r.reply(200, req, "Expires: 600"))
	r.ask(200, notify(dialog, "active", ""))
	return w, dialog
}

func notify(d *peer.Dialog, state, body string) peer.Message {
	return d.Request("NOTIFY").Plus("Event: presence", "Subscription-State: "+state).WithBody(peer.Body{Type: "text/plain", Text: body})
}

// RFC 6665 4.1.2.2.
func TestSubscriptionIsRefreshedWithinItsDialog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.do(r.newWatcher().Start)
		first := r.peer.TakeOne("SUBSCRIBE")
		labtest.Equal(t, "the first body", first.Body, "filter")
		r.reply(200, first, "Expires: 600")
		r.ask(200, notify(r.peer.Callee(first, r.peer.Reply(200, first)), "active", ""))
		refresh := r.after(5*time.Minute, "SUBSCRIBE")
		labtest.Equal(t, "the dialog", refresh.CallID()+refresh.Tag("To"), first.CallID()+"only")
		labtest.Equal(t, "the Request-URI", refresh.URI(), peer.URI(r.peer.Contact))
		labtest.Equal(t, "the event", refresh.Header("Event"), "presence")
		labtest.Equal(t, "the body", refresh.Body, "")
		r.reply(200, refresh, "Expires: 3600")
		r.after(50*time.Minute, "SUBSCRIBE")
	})
}

// RFC 6665 4.1.3.
func TestNotifyMayShortenTheSubscription(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		_, dialog := r.subscribed()
		r.ask(200, notify(dialog, "active;expires=60", ""))
		r.after(30*time.Second, "SUBSCRIBE")
	})
}

// RFC 6665 4.1.2.4.
func TestNotifyMayOvertakeThe2xx(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		w := r.newWatcher()
		r.do(w.Start)
		req := r.peer.TakeOne("SUBSCRIBE")
		ok := r.peer.Reply(200, req).Plus("Expires: 600")
		r.ask(200, notify(r.peer.Callee(req, ok), "active;expires=600", "early"))
		r.send(ok)
		labtest.Equal(t, "what is notified", w.bodies, "early")
		r.after(5*time.Minute, "SUBSCRIBE")
	})
}

func TestNotifyThatIsOutOfOrderIsNotPassedOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		w, dialog := r.subscribed()
		oldest, older := notify(dialog, "active", "1"), notify(dialog, "active", "2")
		for _, m := range []peer.Message{notify(dialog, "active", "3"), oldest, older, notify(dialog, "active", "4")} {
			r.ask(200, m)
		}
		labtest.Equal(t, "what is notified", w.bodies, "34")
	})
}

func TestTerminatedSubscriptionBeginsAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		w, dialog := r.subscribed()
		r.ask(200, notify(dialog, "Terminated;reason=deactivated", "last"))
		r.ask(481, notify(dialog, "active", "late"))
		again := r.between(time.Second, 1250*time.Millisecond, "SUBSCRIBE")
		labtest.Equal(t, "the peer's tag", again.Tag("To"), "")
		labtest.Equal(t, "the body", again.Body, "filter")
		labtest.Equal(t, "what is notified", w.bodies, "last")
	})
}

func TestRefusedSubscriptionBacksOffUntilOneHasLasted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.do(r.newWatcher().Start)
		req := r.peer.TakeOne("SUBSCRIBE")
		for _, wait := range []time.Duration{time.Second, 2 * time.Second, 4 * time.Second} {
			r.reply(503, req)
			req = r.between(wait, wait+wait/4, "SUBSCRIBE")
		}
		r.ask(200, notify(r.peer.Callee(req, r.reply(200, req, "Expires: 600")), "active", ""))
		r.reply(481, r.after(5*time.Minute, "SUBSCRIBE"))
		labtest.Equal(t, "the peer's tag", r.between(time.Second, 1250*time.Millisecond, "SUBSCRIBE").Tag("To"), "")
	})
}

func TestStartSubscribesAgainOnlyAfterALostRegistration(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		w, old := r.subscribed()
		r.do(w.Start)
		r.do(r.RegistrationLost)
		r.peer.TakeNone("SUBSCRIBE")
		r.do(w.Start)
		labtest.Equal(t, "the peer's tag", r.peer.TakeOne("SUBSCRIBE").Tag("To"), "")
		r.ask(481, notify(old, "active", ""))
		r.do(w.Start)
		r.peer.TakeNone("SUBSCRIBE")
	})
}

func TestStoppedSubscriptionIsForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		w, dialog := r.subscribed()
		r.do(w.Stop)
		r.ask(481, notify(dialog, "active", ""))
		r.sleep(time.Hour)
		r.peer.TakeNone("SUBSCRIBE")
	})
}
