package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/sim/client"
)

const (
	burstFrames = 75                      // one and a half seconds of talk
	breath      = 1500 * time.Millisecond // between turns, so that the account can be read

	stepLimit     = 10 * time.Second
	voiceLimit    = 3 * time.Second // for the last packet; the floor is lost after 4 s of silence
	farewellLimit = 2 * time.Second

	inviteEvery = 6 // turns, in which the link scrolls off a terminal
)

// A play is the script that the three clients follow.
type play struct {
	account *account
	gateway *daemon
	actors  [2]*actor
	once    bool

	page    *page // nil if there is none
	keys    io.Reader
	button  button
	witness atomic.Pointer[client.Call] // the first actor's latest call, for the goroutine of the keys
	tunes   int                         // turns of the hosted client that both others have heard
}

type actor struct {
	*client.Client
	registered bool
	call       *client.Call
	delivered  int // of its voice packets, in whole turns
	earlier    int // of those, in calls before this one
	ear        ear
}

func (a *actor) inThisCall() int { return a.delivered - a.earlier }

// run returns nil only with once. The daemon's end cuts it short.
func (p *play) run(ctx context.Context) error {
	ctx, cancel := p.gateway.whileRunning(ctx)
	defer cancel()
	err := p.perform(ctx)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (p *play) perform(ctx context.Context) error {
	if err := within(ctx, stepLimit, p.gateway.awaitService); err != nil {
		return err
	}
	p.account.say(gatewayName, "is in service")
	if p.page != nil {
		if err := p.gateway.setPassword(ctx, p.page.password); err != nil {
			return err
		}
	}
	for _, a := range p.actors {
		if err := within(ctx, stepLimit, func(ctx context.Context) error { return p.signOn(ctx, a) }); err != nil {
			return fmt.Errorf("signing %s on: %w", a.Name(), err)
		}
	}
	if err := within(ctx, stepLimit, p.connect); err != nil {
		return fmt.Errorf("calling the group: %w", err)
	}
	if p.keys != nil {
		var following sync.WaitGroup
		defer following.Wait()
		ctx, stop := context.WithCancel(ctx)
		defer stop()
		following.Go(func() { p.followKeys(ctx, p.keys) })
	}
	return p.takeTurns(ctx)
}

func (p *play) takeTurns(ctx context.Context) error {
	for turn := 0; !p.once || turn < 3; turn++ {
		if p.page != nil && turn%inviteEvery == 0 && (turn == 0 || !p.visited()) {
			p.invite()
		}
		if err := pause(ctx, breath); err != nil {
			return err
		}
		err := within(ctx, stepLimit, func(ctx context.Context) error { return p.takeTurn(ctx, turn) })
		if err != nil && p.visited() {
			err = p.carryOn(ctx, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// takeTurn leaves the floor to the user, while the key or the page holds the button down.
func (p *play) takeTurn(ctx context.Context, turn int) (err error) {
	name, moves := gatewayUser.Name, p.button.moves.Load()
	switch i := turn % 3; {
	case moves%2 == 1, p.visitorTalks(ctx):
	case i < len(p.actors):
		name, err = p.actors[i].Name(), p.turn(ctx, p.actors[i], p.actors[1-i], turn == 0)
	default:
		err = p.hostedTurn(ctx)
	}
	if err == nil || p.button.moves.Load() > 0 && errors.As(err, new(*client.FloorError)) {
		return nil
	}
	return fmt.Errorf("%s's turn: %w", name, err)
}

func (p *play) signOn(ctx context.Context, a *actor) error {
	p.account.blank()
	p.account.say(a.Name(), "signs on, knowing nothing of gateways")
	if err := a.Register(ctx); err != nil {
		return err
	}
	a.registered = true
	if err := a.Authorise(ctx); err != nil {
		return err
	}
	report, err := p.gateway.status(ctx)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(report.Clients, func(c status.Client) bool { return c.Name == a.Name() && c.QoS.Marked }) {
		return errors.New("the gateway did not mark the client for QoS")
	}
	p.account.say(gatewayName, "has marked %s for QoS: it added <gw-mcptt-usage>", a.Name())
	return a.Affiliate(ctx, group)
}

func (p *play) connect(ctx context.Context) (err error) {
	caller, member := p.actors[0], p.actors[1]
	p.account.blank()
	p.account.say(caller.Name(), "calls group %s", group)
	if caller.call, err = caller.Call(ctx, group); err != nil {
		return err
	}
	p.witness.Store(caller.call)
	if member.call, err = member.Answered(ctx); err != nil {
		return err
	}
	p.account.say(member.Name(), "has answered; like %s, it takes voice on port %d", caller.Name(), mediaPort)
	if err := p.awaitHosted(ctx, func(k status.OwnCall) bool { return k.State == "confirmed" }); err != nil {
		return fmt.Errorf("the gateway's own client did not join: %w", err)
	}
	p.account.say(gatewayUser.Name, "has answered too, in the gateway itself")
	return nil
}

func (p *play) turn(ctx context.Context, talker, listener *actor, interrupt bool) error {
	p.account.blank()
	p.account.say(talker.Name(), "presses the button")
	if err := talker.call.RequestFloor(ctx); err != nil {
		return err
	}
	if err := listener.call.AwaitTalker(ctx, talker.Name()); err != nil {
		return err
	}
	if interrupt {
		p.account.say(listener.Name(), "presses too")
		if err := listener.call.RequestFloor(ctx); !errors.As(err, new(*client.FloorError)) {
			return errors.Join(fmt.Errorf("%s was not denied the floor", listener.Name()), err)
		}
	}

	p.account.say(talker.Name(), "talks for %v", burstFrames*client.FrameTime)
	sent, err := talker.call.Speak(ctx, burstFrames)
	if err != nil {
		return err
	}
	err = within(ctx, voiceLimit, func(ctx context.Context) error {
		return listener.call.AwaitFrames(ctx, talker.Name(), talker.inThisCall()+sent)
	})
	if err != nil {
		return fmt.Errorf("the voice did not reach %s: %w", listener.Name(), err)
	}
	heard := listener.call.Heard().From(talker.Name()) - talker.inThisCall()
	p.account.say(listener.Name(), "hears %s: %d of %d voice packets, intact", talker.Name(), heard, sent)
	talker.delivered += heard

	if err := talker.call.ReleaseFloor(ctx); err != nil {
		return err
	}
	if err := listener.call.AwaitOtherThan(ctx, talker.Name()); err != nil {
		return err
	}
	all := uint64(talker.inThisCall() + listener.inThisCall())
	if err := p.awaitHosted(ctx, func(k status.OwnCall) bool { return k.PacketsDown >= all }); err != nil {
		return fmt.Errorf("the voice did not reach %s: %w", gatewayUser.Name, err)
	}
	p.account.say(gatewayUser.Name, "has had all %d voice packets so far", all)
	return p.tellTraffic(ctx)
}

// tellTraffic says what the gateway knows of the media so far.
func (p *play) tellTraffic(ctx context.Context) error {
	report, err := p.gateway.status(ctx)
	if err != nil {
		return err
	}
	var streams int
	var up, down uint64
	for _, call := range report.Calls {
		for _, s := range call.Streams {
			if !s.Kernel {
				return fmt.Errorf("the kernel does not carry %s's %s stream", call.Client, s.Media)
			}
			streams, up, down = streams+1, up+s.PacketsUp, down+s.PacketsDown
		}
	}
	if streams == 0 {
		return errors.New("the gateway's status shows no media stream")
	}
	p.account.say(gatewayName, "the kernel carries all %d streams: so far %d packets up, %d down", streams, up, down)
	return nil
}

// leave ends the call and the registrations, even after Ctrl-C. A failure here
// is told, but does not undo what has been shown.
func (p *play) leave(ctx context.Context) {
	p.account.blank()
	err := within(context.WithoutCancel(ctx), farewellLimit, func(ctx context.Context) error {
		var errs []error
		if caller, member := p.actors[0], p.actors[1]; member.call != nil {
			p.account.say(caller.Name(), "hangs up")
			errs = append(errs, caller.call.HangUp(ctx))
			p.account.say(gatewayUser.Name, "hangs up")
			errs = append(errs, p.gateway.command(ctx, "call", "end"))
			select {
			case <-member.call.Done():
			case <-ctx.Done():
			}
		}
		for _, a := range p.actors {
			if a.registered {
				errs = append(errs, a.Deregister(ctx))
			}
		}
		return errors.Join(errs...)
	})
	if err != nil {
		p.account.say("clients", "could not sign off: %q", err.Error())
	}
}
