package demo

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"sync/atomic"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/sim/client"
)

// This file has the gateway's web page, and what the script does once a visitor to
// it can upset the call.

var pageAddr = netip.AddrPortFrom(lab.GatewayLAN, 8080)

// A page is the way from the user's own machine to the gateway's page.
type page struct {
	net.Listener

	password string
	visited  atomic.Bool
}

// Accept implements net.Listener.
func (p *page) Accept() (net.Conn, error) {
	conn, err := p.Listener.Accept()
	if err == nil {
		p.visited.Store(true)
	}
	return conn, err
}

// openPage forwards l to the page until the function that it returns is called.
func (p *play) openPage(ctx context.Context, l net.Listener, gateway *lab.Host) (closePage func()) {
	p.page = &page{Listener: l, password: strings.ToLower(rand.Text()[:16])}
	ctx, cancel := context.WithCancel(ctx)
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		gateway.Forward(ctx, p.page, pageAddr)
	}()
	return func() {
		cancel()
		<-closed
	}
}

func (d *daemon) setPassword(ctx context.Context, password string) error {
	cmd := exec.CommandContext(ctx, d.cmd.Path, "passwd", "--config", configPath)
	cmd.Stdin, cmd.WaitDelay = strings.NewReader(password+"\n"), time.Second
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("mcpttgw passwd: %w %s", err, bytes.TrimSpace(out))
	}
	return nil
}

// invite prints the link. A browser never sends the part after the #.
func (p *play) invite() {
	p.account.blank()
	p.account.say("you", "can open the live page: http://%v/#password=%s", p.page.Addr(), p.page.password)
	p.account.say("", "its password, which the link carries, is %s", p.page.password)
}

func (p *play) visited() bool { return p.page != nil && p.page.visited.Load() }

// visitorTalks reports whether the button is held, which between turns is not the script's doing.
func (p *play) visitorTalks(ctx context.Context) bool {
	if !p.visited() {
		return false
	}
	report, err := p.gateway.status(ctx)
	return err == nil && report.PTT != nil && report.PTT.Pressed
}

// carryOn follows a turn that failed after the page was opened. The visitor may have
// taken the floor, left the call, removed a client or changed any setting, so the
// clients keep trying, as real ones would. It returns an error only when ctx ends.
func (p *play) carryOn(ctx context.Context, failure error) error {
	if errors.As(failure, new(*client.FloorError)) {
		return nil
	}
	for told := ""; failure != nil; failure = within(ctx, stepLimit, p.restartCall) {
		if ctx.Err() != nil {
			return failure
		}
		if text := failure.Error(); text != told {
			told = text
			p.account.say("clients", "will try again, after %q", text)
		}
		if err := pause(ctx, breath); err != nil {
			return err
		}
	}
	return nil
}

// restartCall ends what is left of the call, and begins again.
func (p *play) restartCall(ctx context.Context) error {
	for _, a := range p.actors {
		if a.call != nil {
			_ = within(ctx, farewellLimit, a.call.HangUp) // it may be over already
		}
		a.call, a.earlier = nil, a.delivered
	}
	// These fail if there is nothing to end.
	_ = p.gateway.command(ctx, "ptt", "release")
	_ = p.gateway.command(ctx, "call", "end", group)
	err := p.gateway.await(ctx, func(report status.Report) bool { return report.InService })
	for _, a := range p.actors {
		if err == nil {
			err = p.signOn(ctx, a)
		}
	}
	if err != nil {
		return err
	}
	return p.connect(ctx)
}
