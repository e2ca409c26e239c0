package browser_test

import (
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestFloorChangesHandsAndTheLadderShowsIt(t *testing.T) {
	r := newRig(t)
	b := r.logIn()
	b.do(chromedp.Focus(chromedp.CSS(labelled("Remove bob"))))
	b.await("#calls", "No call")
	alice, bob := r.groupCall()
	b.await("#calls", "fire called by alice", "calling bob")

	r.must(alice.RequestFloor(r.ctx))
	stop := r.talk(alice)
	b.await("#calls", "alice has the floor")
	b.until(`/[1-9]\d* packets sent/.test(document.querySelector('#calls').innerText) ? '' : 'packets to be counted'`)
	stop()
	b.await("#calls", "Floor free")
	r.must(bob.RequestFloor(r.ctx))
	stop = r.talk(bob)
	b.await("#calls", "bob has the floor")
	b.awaitGone("#calls", "alice has the floor")
	stop()
	if at := eval[string](b, `document.activeElement.ariaLabel ?? ''`); at != "Remove bob" {
		t.Errorf("the updates moved the focus to %q", at)
	}

	b.view("activity")
	b.await("#ladder", "INVITE", "200 OK", "Floor Granted")
	b.click("#ladder summary")
	b.await("#ladder details[open]", "CSeq:", "m=audio")
	r.must(alice.HangUp(r.ctx))
	b.await("#ladder", "BYE")
	b.await("#ladder details[open]", "CSeq:")
}

func (b *tab) press() {
	b.t.Helper()
	x, y := b.point("#talk")
	b.do(chromedp.MouseEvent(chromedp.MousePressed, x, y, chromedp.ButtonLeft, chromedp.ClickCount(1)))
}

func (b *tab) space(kind input.DispatchKeyEventType) {
	b.t.Helper()
	command(b, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: kind, Key: " ", Code: "Space"})
}

func TestHoldToTalk(t *testing.T) {
	r := newLoneRig(t, withClient)
	alice, _ := r.groupCall()
	b := r.logIn()
	b.view("talk")
	b.await("#floor", "Floor free")

	// The button is released away from where it was pressed, as a finger slides.
	lift := func() {
		b.do(chromedp.MouseEvent(chromedp.MouseReleased, 5, 300, chromedp.ButtonLeft, chromedp.ClickCount(1)))
	}
	fire := func(target, event string) func() {
		return func() { eval[bool](b, `%s.dispatchEvent(new Event(%q))`, target, event) }
	}
	key := func() {
		b.do(chromedp.Focus(chromedp.CSS("#talk")))
		b.space(input.DispatchKeyEventTypeKeyDown)
	}
	for _, way := range []struct {
		name          string
		hold, release func()
	}{
		{"the pointer", b.press, lift},
		{"the space bar", key, func() { b.space(input.DispatchKeyEventTypeKeyUp) }},
		{"the focus moving on", key, func() { b.do(chromedp.KeyEvent("\t")) }},
		{"the window's blur", key, fire("window", "blur")},
		{"the page being hidden", key, fire("document", "visibilitychange")},
		{"pagehide", key, fire("window", "pagehide")},
		{"the tab closing", b.press, b.close},
	} {
		t.Log("with", way.name)
		way.hold()
		r.must(alice.AwaitTalker(r.ctx, "gw1"))
		b.await("#floor", "The gateway has the floor")
		if way.name == "the pointer" {
			r.must(alice.AwaitOther(r.ctx, 100)) // two seconds, which is longer than one request holds it
		}
		way.release()
		r.awaitHosted("the button to be let go", func(p status.PTT) bool { return !p.Pressed && p.Calls[0].Floor == "idle" })
		r.must(alice.AwaitOtherThan(r.ctx, "gw1"))
	}
}

func TestGroupChoiceAndEmergency(t *testing.T) {
	r := newRig(t, withClient)
	alice := r.member("alice", labtest.AliceAddr)
	b := r.logIn()
	b.view("talk")
	choose := func(name string) {
		b.do(chromedp.Focus(chromedp.CSS("#group")), chromedp.KeyEvent(name))
		r.awaitHosted("the group "+name, func(p status.PTT) bool { return strings.HasPrefix(p.Selected, "sip:"+name) })
		b.await("#call-orders", "Call "+name)
		b.do(chromedp.Blur(chromedp.CSS("#group")))
	}
	choose("command")
	choose("fire")

	const raise = `[data-key="call emergency"]`
	b.click(raise)
	b.await("#question", "This is not a test")
	b.click("#question-no")
	b.click(`[data-key="call group"]`)
	_, err := alice.Answered(r.ctx)
	r.must(err)
	b.await("#own-calls", "Floor free")
	if r.gateway.Status().PTT.Emergency {
		t.Fatal("an emergency was raised without its confirmation")
	}

	b.click(raise)
	b.click("#question-yes")
	b.await("#own-calls", "Emergency")
	b.click(`#alerts [data-key=own] button`)
	b.awaitGone("#own-calls", "Emergency")
	b.awaitGone("#alerts", "mergency")
	b.click(`[data-key="call end"]`)
	b.await("#own-calls", "No call")

	b.click(`[data-key="call broadcast"]`)
	b.await("#own-calls", "Broadcast")
}
