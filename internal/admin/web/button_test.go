package web

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
)

const held, letGo = true, false

func (b *browser) talk(want, press int, isHeld bool) {
	b.rig.t.Helper()
	b.ask(want, "POST /api/v1/talk", fmt.Sprintf(`{"press": %d, "held": %t}`, press, isHeld))
}

func TestTheButtonStaysDownWhileThePageSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		b := r.loggedIn()
		for range 10 {
			b.talk(200, 1, held)
			labtest.Pass(time.Second)
		}
		labtest.Equal(t, "commands while it is held", r.daemon.taken(), "ptt press")
		b.talk(200, 1, letGo)
		labtest.Equal(t, "commands when it is let go", r.daemon.taken(), "ptt release")
		labtest.Pass(time.Minute)
		labtest.Equal(t, "later commands", r.daemon.taken(), "")
	})
}

func TestTheButtonIsLetGoWhenThePageFallsSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		b := r.loggedIn()
		b.talk(200, 1, held)
		labtest.Pass(1499 * time.Millisecond)
		labtest.Equal(t, "commands within the lease", r.daemon.taken(), "ptt press")
		labtest.Pass(time.Millisecond)
		labtest.Equal(t, "commands at its end", r.daemon.taken(), "ptt release")

		b.talk(409, 1, held)
		labtest.Equal(t, "commands for the same press", r.daemon.taken(), "")
		b.talk(200, 2, held)
		labtest.Equal(t, "commands for a new press", r.daemon.taken(), "ptt press")
	})
}

func TestARequestThatIsOvertakenDoesNotMoveTheButton(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		b := r.loggedIn()
		b.talk(200, 1, letGo)
		b.talk(409, 1, held)
		labtest.Equal(t, "commands for a press that follows its release", r.daemon.taken(), "")

		b.talk(200, 3, held)
		b.talk(200, 2, held)
		b.talk(200, 2, letGo)
		labtest.Equal(t, "commands with an earlier press in between", r.daemon.taken(), "ptt press")
	})
}

func TestANewPressEndsOneWhoseReleaseWasLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		b := r.loggedIn()
		b.talk(200, 1, held)
		labtest.Pass(time.Second)
		b.talk(200, 2, held)
		labtest.Pass(time.Second) // past the lease of the first press
		labtest.Equal(t, "commands", r.daemon.taken(), "ptt press, ptt release, ptt press")
	})
}

func TestEachLoginHasAButtonOfItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		first, second := r.loggedIn(), r.loggedIn()
		first.talk(200, 7, held)
		second.talk(200, 1, held)
		first.talk(200, 7, letGo)
		labtest.Equal(t, "commands", r.daemon.taken(), "ptt press, ptt press, ptt release")
		if s := r.daemon.sources; s[0] == s[1] || s[2] != s[0] {
			t.Errorf("the sources are %q, want the first login's, the second's, and the first's again", s)
		}
	})
}

func TestEveryButtonIsLetGoWhenTheServerStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.loggedIn().talk(200, 1, held)
		r.loggedIn().talk(200, 1, held)
		r.releaseButtons()
		labtest.Equal(t, "commands", r.daemon.taken(), "ptt press, ptt press, ptt release, ptt release")
	})
}

func TestAPressThatIsRefusedIsNotReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.daemon.set(func() { r.daemon.err = errors.New("no group is selected") })
		r.loggedIn().talk(409, 1, held)
		r.daemon.set(func() { r.daemon.err = nil })
		labtest.Pass(time.Minute)
		labtest.Equal(t, "commands", r.daemon.taken(), "")
	})
}

func TestACommandReachesTheDaemonWithItsArguments(t *testing.T) {
	r := newRig(t)
	r.loggedIn().ask(200, "POST /api/v1/order", `{"verb": "call select", "args": ["fire"]}`)
	labtest.Equal(t, "commands", r.daemon.taken(), "call select fire")
}

func TestACommandThatIsUnknownOrMalformedOrAPressIsRefused(t *testing.T) {
	r := newRig(t)
	b := r.loggedIn()
	for body, want := range map[string]string{
		`{"verb": "call dance"}`:  "There is no command",
		`{"verb": "call select"}`: "call select GROUP",
		`{"verb": "ptt press"}`:   "/api/v1/talk",
	} {
		contains(t, b.ask(400, "POST /api/v1/order", body), want)
	}
	labtest.Equal(t, "commands", r.daemon.taken(), "")
}
