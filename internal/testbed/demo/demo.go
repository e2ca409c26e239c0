// Package demo runs the real gateway in a lab, between the simulated MCPTT
// system and two scripted clients, and tells what happens. The gateway's own client
// takes part in their call. Every line that it prints comes from what one of them saw.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/client"
)

const (
	domain = "mcx.example.org"
	group  = "fire"

	// Both clients use the same ports, which the gateway has to keep apart.
	sipPort   = 5060
	mediaPort = 40000
)

var (
	gatewayUser = sim.User{Name: "gw1", Password: "gw1-password", Token: "gw1-token", Gateway: true}
	users       = [2]lanUser{
		{sim.User{Name: "alice", Password: "alice-password", Token: "alice-token"}, netip.MustParseAddr("192.168.77.10")},
		{sim.User{Name: "bob", Password: "bob-password", Token: "bob-token"}, netip.MustParseAddr("192.168.77.11")},
	}
)

type lanUser struct {
	sim.User
	addr netip.Addr
}

// Config describes a run.
type Config struct {
	Gateway string // the path of mcpttgw
	Once    bool   // end after one turn each
	Out     io.Writer
	Keys    io.Reader    // what the user types, key by key; nil with no terminal
	Page    net.Listener // in the user's own network, for the gateway's page; nil for none
}

// Run runs the demo until ctx ends or something fails. With Once it returns nil
// only if every voice arrived. lab.Enter must have returned.
func Run(ctx context.Context, config Config) error {
	network, err := lab.New()
	if err != nil {
		return err
	}
	defer network.Close()
	account := newAccount(config.Out)
	account.introduce(config.Once, config.Keys != nil)

	system, err := sim.Start(sim.Config{
		Addr: netip.AddrPortFrom(lab.CoreAddr, sipPort), Network: network.Core.Do, Domain: domain,
		Users:   []sim.User{gatewayUser, users[0].User, users[1].User},
		Groups:  []sim.Group{{Name: group, Members: []string{gatewayUser.Name, users[0].Name, users[1].Name}}},
		Observe: account.observe,
	})
	if err != nil {
		return fmt.Errorf("starting the simulated system: %w", err)
	}
	defer system.Close()

	p := &play{account: account, once: config.Once, keys: config.Keys}
	for i, user := range users {
		a := new(actor)
		if a.Client, err = startClient(network, user, &a.ear); err != nil {
			return fmt.Errorf("starting %s: %w", user.Name, err)
		}
		defer a.Close()
		p.actors[i] = a
	}

	account.say(gatewayName, "starts: %s run", config.Gateway)
	if p.gateway, err = startDaemon(network.Gateway, config.Gateway); err != nil {
		return err
	}
	if config.Page != nil {
		defer p.openPage(ctx, config.Page, network.Gateway)()
	}
	err = p.run(ctx)
	interrupted := ctx.Err() != nil
	if interrupted {
		err = nil
		account.blank() // after the terminal's ^C
	}
	if err == nil {
		p.leave(ctx)
	}
	account.mute()
	if err = cmp.Or(err, p.gateway.stop()); err != nil {
		return fmt.Errorf("%w\n\n%s", err, p.gateway.logTail())
	}
	if interrupted && config.Once {
		return errors.New("interrupted before the end")
	}
	account.conclude(p.actors, p.tunes)
	return nil
}

func startClient(network *lab.Lab, user lanUser, e *ear) (*client.Client, error) {
	host, err := network.AddLANHost(user.addr)
	if err != nil {
		return nil, err
	}
	return client.Start(client.Config{
		Name: user.Name, Domain: domain, Password: user.Password, Token: user.Token,
		Addr: netip.AddrPortFrom(user.addr, sipPort), MediaPort: mediaPort, Network: host.Do,
		Proxy: netip.AddrPortFrom(lab.GatewayLAN, sipPort), OnVoice: e.take,
	})
}

// within gives f a time limit, which its error names if it is reached.
func within(ctx context.Context, limit time.Duration, f func(context.Context) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("gave up after %v", limit))
	defer cancel()
	return f(ctx)
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
