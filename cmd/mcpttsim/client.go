package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math"
	"net"
	"net/netip"
	"slices"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/client"
)

const aboutClient = `Runs a scripted MCPTT client. It registers, is authorised and affiliates to a
group. Then it answers calls until Ctrl-C or, with --call, makes one. In each
call it talks once if --talk says so, and at the end prints what it heard.`

// A script is what the client does once it has started.
type script struct {
	group               string
	call, once          bool
	talk, stay, timeout time.Duration
	out                 io.Writer
}

func declareClient(flags *flag.FlagSet) func(context.Context, io.Writer) error {
	var config client.Config
	var s script
	var listen, proxy address
	flags.StringVar(&config.Name, "user", "", "the user's `NAME` (required)")
	flags.Var(&proxy, "proxy", "the `ADDRESS` of the gateway, or of the system (required)")
	flags.Var(&listen, "listen", "the client's own `ADDRESS` (default: a free port on the way to the proxy)")
	flags.StringVar(&config.Domain, "domain", defaultDomain, "the `DOMAIN` of every identity")
	flags.StringVar(&config.PSIUser, "psi", sim.PSIUser, "the `NAME` of the participating function")
	flags.StringVar(&config.Password, "password", "", "the `PASSWORD` for the registrar (default NAME-password)")
	flags.StringVar(&config.ProxyPassword, "gateway-password", "", "the `PASSWORD` for a gateway that asks for one")
	flags.StringVar(&config.Token, "token", "", "the access `TOKEN` (default NAME-token)")
	flags.BoolVar(&config.TCP, "tcp", false, "use TCP in place of UDP")
	flags.BoolVar(&config.TokenInRegister, "token-in-register", false, "send the access token in REGISTER in place of PUBLISH")
	flags.BoolVar(&config.GatewayUsage, "gw-mcptt-usage", false, "say that the client is behind a gateway")
	mediaPort := flags.Uint("media-port", 0, "an even `PORT` for voice; RTCP and floor control take the next two")
	flags.StringVar(&s.group, "group", "fire", "the `NAME` of the group")
	flags.BoolVar(&s.call, "call", false, "call the group, and end with that call")
	flags.BoolVar(&s.once, "once", false, "end after the first call")
	flags.DurationVar(&s.talk, "talk", 0, "take the floor and talk for this `TIME`")
	flags.DurationVar(&s.stay, "stay", 0, "then hang up after this `TIME` (default: stay until the call ends)")
	flags.DurationVar(&s.timeout, "timeout", 10*time.Second, "the `TIME` that each step may take")

	return func(ctx context.Context, out io.Writer) error {
		s.out = out
		config.Addr, config.Proxy, config.MediaPort = listen.AddrPort, proxy.AddrPort, uint16(*mediaPort)
		config.Password = cmp.Or(config.Password, defaultPassword(config.Name))
		config.Token = cmp.Or(config.Token, defaultToken(config.Name))
		switch {
		case config.Name == "" || !proxy.IsValid():
			return usageError{errors.New("--user and --proxy are required")}
		case *mediaPort > math.MaxUint16:
			return usageError{fmt.Errorf("%d is not a port", *mediaPort)}
		case !agent.IsName(s.group):
			return usageError{fmt.Errorf("the group %q must be made of %s", s.group, agent.NameCharacters)}
		case s.talk < 0 || s.stay < 0 || s.timeout <= 0:
			return usageError{errors.New("--talk and --stay must not be negative, and --timeout must be positive")}
		}
		if err := config.Check(); err != nil {
			return usageError{err}
		}
		ctx, stop := untilSignal(ctx)
		defer stop()
		if err := s.run(ctx, config); ctx.Err() == nil {
			return err
		}
		return nil // Ctrl-C is a usual way to end
	}
}

// addressToward returns the address that the kernel would send from. It sends nothing.
func addressToward(peer netip.AddrPort) (netip.Addr, error) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(peer))
	if err != nil {
		return netip.Addr{}, fmt.Errorf("finding the way to the proxy: %w", err)
	}
	defer conn.Close()
	local, err := netip.ParseAddrPort(conn.LocalAddr().String())
	return local.Addr(), err
}

func (s script) run(ctx context.Context, config client.Config) (err error) {
	if !config.Addr.IsValid() {
		ip, err := addressToward(config.Proxy)
		if err != nil {
			return err
		}
		config.Addr = netip.AddrPortFrom(ip, 0)
	}
	c, err := client.Start(config)
	if err != nil {
		return err
	}
	defer c.Close()
	fmt.Fprintf(s.out, "SIMULATED MCPTT client %s, for tests only\n", agent.ID(config.Name, config.Domain))

	if err := s.step(ctx, "registered", c.Register); err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, s.farewell(ctx, "de-registered", c.Deregister)) }()
	if err := s.step(ctx, "authorised", c.Authorise); err != nil {
		return err
	}
	if err := s.step(ctx, "affiliated to "+s.group, func(ctx context.Context) error { return c.Affiliate(ctx, s.group) }); err != nil {
		return err
	}
	for {
		call, err := s.nextCall(ctx, c)
		if err != nil {
			return err
		}
		if err := s.attend(ctx, call); err != nil || s.call || s.once {
			return err
		}
	}
}

func (s script) step(ctx context.Context, done string, f func(context.Context) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, s.timeout, fmt.Errorf("gave up after %v", s.timeout))
	defer cancel()
	if err := f(ctx); err != nil {
		return err
	}
	say(s.out, done)
	return nil
}

// farewell is a step that is taken even after Ctrl-C, and then briefly.
func (s script) farewell(ctx context.Context, done string, f func(context.Context) error) error {
	if ctx.Err() != nil {
		s.timeout = time.Second
	}
	return s.step(context.WithoutCancel(ctx), done, f)
}

func (s script) nextCall(ctx context.Context, c *client.Client) (call *client.Call, err error) {
	if !s.call {
		if call, err = c.Answered(ctx); err == nil {
			say(s.out, fmt.Sprintf("answered the call of %q to %q", call.Caller, call.Group))
		}
		return call, err
	}
	originate := c.Call
	if s.talk > 0 {
		originate = c.CallAndRequestFloor
	}
	err = s.step(ctx, "called "+s.group, func(ctx context.Context) (err error) {
		call, err = originate(ctx, s.group)
		return err
	})
	return call, err
}

func (s script) attend(ctx context.Context, call *client.Call) error {
	var err error
	if s.talk > 0 {
		err = s.speak(ctx, call)
	}
	if err == nil {
		var enough <-chan time.Time
		if s.stay > 0 {
			enough = time.After(s.stay)
		}
		select {
		case <-call.Done():
		case <-enough:
		case <-ctx.Done():
		}
	}
	err = cmp.Or(err, s.farewell(ctx, "the call is over", call.HangUp))

	heard := call.Heard()
	for _, talker := range slices.Sorted(maps.Keys(heard.Frames)) {
		say(s.out, fmt.Sprintf("heard %d voice packets from %q", heard.Frames[talker], talker))
	}
	if len(heard.Frames) == 0 || heard.Other+heard.Strays > 0 {
		say(s.out, fmt.Sprintf("heard %d RTP packets that are not a scripted client's; dropped %d packets for their source", heard.Other, heard.Strays))
	}
	return err
}

// speak waits for its turn, and talks once.
func (s script) speak(ctx context.Context, call *client.Call) error {
	for {
		if err := call.AwaitTalker(ctx, ""); err != nil {
			return err
		}
		err := s.step(ctx, "has the floor", call.RequestFloor)
		if err == nil {
			break
		}
		if denial, ok := errors.AsType[*client.FloorError](err); !ok || *denial != (client.FloorError{Type: floor.Deny, Cause: floor.DenyTaken}) {
			return err
		}
		// A server need not say who the talker is, so AwaitTalker may not wait.
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	sent, err := call.Speak(ctx, int((s.talk+client.FrameTime-1)/client.FrameTime))
	say(s.out, fmt.Sprintf("sent %d voice packets", sent))
	if err != nil {
		return err
	}
	return s.step(ctx, "released the floor", call.ReleaseFloor)
}
