package sipua_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
)

// RFC 4028 7.2, 7.4.
func TestCallerRefreshesAtHalfTheGrantedInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.calling()
		labtest.Equal(t, "what is first asked for", invite.Header("Session-Expires"), "1800")
		for range 3 {
			r.accept(invite, "Session-Expires: 600;refresher=uac")
			invite = r.after(5*time.Minute, "INVITE")
			labtest.Equal(t, "what a refresh asks for", invite.Header("Session-Expires"), "600;refresher=uac")
			labtest.Equal(t, "its offer", invite.Body, "our offer")
		}
		labtest.Equal(t, "being closed", o.Closed(), false)
	})
}

func TestCallerRefreshesIfThePeerHasNoTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.outgoing()
		r.after(15*time.Minute, "INVITE")
	})
}

// RFC 4028 10.
func TestSessionWhoseRefreshIsRefusedExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, _ := r.outgoing("Session-Expires: 600;refresher=uac")
		left := 10 * time.Minute
		for ; left/2 >= 8*t1; left /= 2 { // it tries again when half of what is left has passed
			r.reply(500, r.after(left/2, "INVITE"))
		}
		r.reply(500, r.after(8*t1, "INVITE"))
		r.after(left-8*t1, "BYE")
		labtest.Equal(t, "what the owner is told", o.told(), "closed, peerUnaware")
	})
}

// RFC 4028 10.
func TestSessionThatThePeerDoesNotRefreshEndsShortlyBeforeItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.outgoing("Session-Expires: 600;refresher=UAS")
		r.reply(200, r.after((600-32)*time.Second, "BYE"))
		r.incoming("Session-Expires: 90;refresher=uac")
		r.after((90-30)*time.Second, "BYE")
		r.peer.TakeNone("INVITE")
	})
}

func TestPeersRefreshRestartsTheTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		_, dialog := r.incoming("Session-Expires: 600;refresher=uac")
		r.sleep(5 * time.Minute)
		ok := r.ask(200, dialog.Request("UPDATE").Plus("Supported: timer", "Session-Expires: 600;refresher=uac"))
		labtest.Equal(t, "what is granted", ok.Header("Session-Expires"), "600;refresher=uac")
		r.after((600-32)*time.Second, "BYE")
	})
}

// RFC 4028 7.4.
func TestReinviteLeavesTheRefreshingWithThePeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, _ := r.incoming("Session-Expires: 600;refresher=uac")
		r.do(func() { o.Invite(o.invitation("second")) })
		labtest.Equal(t, "what is asked for", r.peer.TakeOne("INVITE").Header("Session-Expires"), "600;refresher=uas")
	})
}

// RFC 4028 9.
func TestCalleeRefreshesUnlessTheCallerWill(t *testing.T) {
	for asked, seconds := range map[string]int{
		"Session-Expires: 600": 600, "Session-Expires: 600;refresher=uas": 600, "Min-SE: 90": 1800, "Min-SE: 3600": 3600,
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			o, invite := r.ringing("their offer", asked)
			ok := r.answer(o, invite)
			r.send(r.peer.Caller(ok).Ack(ok))
			labtest.Equal(t, "the grant of "+asked, ok.Header("Session-Expires"), fmt.Sprint(seconds, ";refresher=uas"))
			refresh := r.after(time.Duration(seconds)*time.Second/2, "INVITE")
			labtest.Equal(t, "what the refresh asks for", refresh.Header("Session-Expires"), fmt.Sprint(seconds, ";refresher=uac"))
		})
	}
}

// RFC 4028 7.3, 7.4.
func TestIntervalThatIsTooSmallIsRaisedForGood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, first := r.calling()
		r.reply(422, first, "Min-SE: 3600")
		second := r.peer.TakeOne("INVITE")
		labtest.Equal(t, "the Call-ID", second.CallID(), first.CallID())
		labtest.Equal(t, "the CSeq", second.Header("CSeq"), "2 INVITE")
		labtest.Equal(t, "the interval and its minimum", second.Header("Session-Expires")+" "+second.Header("Min-SE"), "3600 3600")
		r.accept(second, "Session-Expires: 3600;refresher=uac")
		labtest.Equal(t, "what the owner is told", o.told(), "accepted, connected, 200")
		labtest.Equal(t, "the minimum of the refresh", r.after(30*time.Minute, "INVITE").Header("Min-SE"), "3600")
	})
}

func TestRefusalThatAsksForNoLongerIntervalIsFinal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.calling()
		r.reply(422, invite, "Min-SE: 1800")
		r.peer.TakeNone("INVITE")
		labtest.Equal(t, "what the owner is told", o.told(), "422")
	})
}

const (
	allowsUpdate = "Allow: INVITE, ACK, BYE, UPDATE"
	weRefresh    = "Session-Expires: 600;refresher=uac"
)

// RFC 4028 7.4.
func TestSessionIsRefreshedByUpdateIfThePeerAllowsThat(t *testing.T) {
	for _, setUp := range []func(*rig){
		func(r *rig) { r.outgoing(weRefresh, allowsUpdate) },
		func(r *rig) { r.incoming("Session-Expires: 600", allowsUpdate) },
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			setUp(r)
			for range 3 {
				update := r.after(5*time.Minute, "UPDATE")
				labtest.Equal(t, "what it asks for", update.Header("Session-Expires"), "600;refresher=uac")
				labtest.Equal(t, "its body", update.Body, "")
				r.reply(200, update, weRefresh)
			}
			r.peer.TakeNone("INVITE")
			r.peer.TakeNone("BYE")
		})
	}
}

func TestRefusedUpdateGivesWayToAReinvite(t *testing.T) {
	for code, next := range map[int]string{405: "INVITE", 501: "INVITE", 403: "UPDATE", 500: "UPDATE"} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			r.outgoing(weRefresh, allowsUpdate)
			r.reply(code, r.after(5*time.Minute, "UPDATE"))
			r.send(r.peer.Reply(200, r.peer.TakeOne("INVITE")).With(weRefresh).Without("Allow").WithBody(sdp("their answer")))
			r.after(5*time.Minute, next)
		})
	}
}

func TestUpdateWhoseIntervalIsTooSmallIsSentAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.outgoing(weRefresh, allowsUpdate)
		r.reply(422, r.after(5*time.Minute, "UPDATE"), "Min-SE: 3600")
		labtest.Equal(t, "what is asked for", r.peer.TakeOne("UPDATE").Header("Session-Expires"), "3600;refresher=uac")
	})
}

// RFC 4028 10.
func TestUpdateThatFindsNoDialogEndsTheSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, _ := r.outgoing(weRefresh, allowsUpdate)
		r.reply(481, r.after(5*time.Minute, "UPDATE"))
		r.peer.TakeNone("INVITE")
		labtest.Equal(t, "what the owner is told", o.told(), "closed, peerUnaware")
	})
}
