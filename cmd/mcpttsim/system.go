package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/arbiter"
)

const aboutSystem = `Runs a simulated MCPTT system until Ctrl-C, and prints what it does.
Unless flags name others, it has the users alice and bob, the gateway gw1, and
the group fire with everyone in it. A user's password is NAME-password and its
access token NAME-token, unless they are given.`

func declareSystem(flags *flag.FlagSet) func(context.Context, io.Writer) error {
	var config sim.Config
	var users, gateways, groups, chats, aliases []string
	listen := address{netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), sipPort)}
	collect := func(list *[]string) func(string) error {
		return func(s string) error { *list = append(*list, s); return nil }
	}
	flags.Var(&listen, "listen", "the `ADDRESS` for SIP over UDP and TCP, and for media")
	flags.StringVar(&config.Domain, "domain", defaultDomain, "the `DOMAIN` of every identity")
	flags.Func("user", "a user, as `NAME[:PASSWORD[:TOKEN]]`; may be repeated", collect(&users))
	flags.Func("gateway", "a gateway's own identity, as `NAME[:PASSWORD[:TOKEN]]`; may be repeated", collect(&gateways))
	flags.Func("group", "a group, as `NAME[=USER,...]`; may be repeated", collect(&groups))
	flags.Func("chat-group", "a chat group, as `NAME[=USER,...]`; may be repeated", collect(&chats))
	flags.Func("alias", "a functional alias that one user at a time may have or take over, as `NAME[=USER,...]`; may be repeated", collect(&aliases))
	flags.StringVar(&config.Digest, "digest", "MD5", "the registrar's `ALGORITHM`: MD5 or SHA-256")
	flags.DurationVar(&config.MinExpires, "min-expires", time.Minute, "a registration for a shorter `TIME` gets 423")
	flags.DurationVar(&config.TalkLimit, "talk-limit", arbiter.DefaultT2, "the floor is revoked after this `TIME`")
	flags.DurationVar(&config.MinSE, "min-se", 90*time.Second, "a session interval of a shorter `TIME` gets 422")
	flags.Float64Var(&config.Impairment.Loss, "loss", 0, "the `SHARE` of voice packets to drop, from 0 to 1")
	flags.DurationVar(&config.Impairment.Jitter, "jitter", 0, "each voice packet is delayed by up to this `TIME`")
	flags.Uint64Var(&config.Impairment.Seed, "seed", 0, "the `NUMBER` that loss and jitter follow from")

	return func(ctx context.Context, out io.Writer) error {
		config.Addr = listen.AddrPort
		config.Users = append(parseUsers(users, false, "alice", "bob"), parseUsers(gateways, true, "gw1")...)
		if groups == nil && chats == nil {
			groups = []string{"fire"}
		}
		config.Groups = append(parseGroups(groups, false, config.Users), parseGroups(chats, true, config.Users)...)
		for _, listed := range parseGroups(aliases, false, config.Users) {
			config.Aliases = append(config.Aliases, sim.Alias{Name: listed.Name, Users: listed.Members, TakeOver: true})
		}
		if err := config.Check(); err != nil {
			return usageError{err}
		}
		ctx, stop := untilSignal(ctx)
		defer stop()
		return runSystem(ctx, config, out)
	}
}

func parseUsers(specs []string, gateway bool, defaults ...string) []sim.User {
	if len(specs) == 0 {
		specs = defaults
	}
	var users []sim.User
	for _, spec := range specs {
		name, secrets, _ := strings.Cut(spec, ":")
		password, token, _ := strings.Cut(secrets, ":")
		users = append(users, sim.User{
			Name: name, Password: cmp.Or(password, defaultPassword(name)), Token: cmp.Or(token, defaultToken(name)), Gateway: gateway,
		})
	}
	return users
}

func parseGroups(specs []string, chat bool, users []sim.User) []sim.Group {
	var everyone []string
	for _, u := range users {
		everyone = append(everyone, u.Name)
	}
	var groups []sim.Group
	for _, spec := range specs {
		group := sim.Group{Name: spec, Members: everyone, Chat: chat}
		if name, members, listed := strings.Cut(spec, "="); listed {
			group = sim.Group{Name: name, Members: strings.Split(members, ","), Chat: chat}
		}
		groups = append(groups, group)
	}
	return groups
}

func runSystem(ctx context.Context, config sim.Config, out io.Writer) error {
	introduced := make(chan struct{})
	config.Observe = func(e sim.Event) {
		<-introduced
		say(out, e.String())
	}
	system, err := sim.Start(config)
	if err != nil {
		return err
	}
	defer system.Close()

	fmt.Fprintf(out, "SIMULATED MCPTT system, for tests only, on %v (UDP and TCP)\n", system.Addr())
	fmt.Fprintf(out, "  psi      %s\n", agent.ID(sim.PSIUser, config.Domain))
	for _, u := range config.Users {
		kind := "user"
		if u.Gateway {
			kind = "gateway"
		}
		fmt.Fprintf(out, "  %-8s %s\n", kind, agent.ID(u.Name, config.Domain))
	}
	for _, g := range config.Groups {
		kind := "group"
		if g.Chat {
			kind = "chat"
		}
		fmt.Fprintf(out, "  %-8s %s: %s\n", kind, agent.ID(g.Name, config.Domain), strings.Join(g.Members, ", "))
	}
	for _, a := range config.Aliases {
		fmt.Fprintf(out, "  %-8s %s: %s\n", "alias", agent.ID(a.Name, config.Domain), strings.Join(a.Users, ", "))
	}
	close(introduced)
	<-ctx.Done()
	return nil
}
