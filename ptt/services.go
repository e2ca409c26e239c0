package ptt

import (
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/alert"
	"mcpttgw/ptt/internal/alias"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/location"
	"mcpttgw/ptt/internal/preestablished"
	"mcpttgw/ptt/internal/redirect"
	"mcpttgw/ptt/internal/registration"
	"mcpttgw/ptt/internal/remote"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// parts are those of one Client. Each is given the Agent and the parts that it needs,
// and none knows the Client. If the gateway only relays, there is only the registration.
type parts struct {
	services service.List
	commands command.List // those of the services
	onDemand leg.Opener

	// The services that the Client also calls by name.
	registration   *registration.Service
	groups         *groups.Service
	aliases        *alias.Service
	location       *location.Service
	calls          *call.Service
	preEstablished *preestablished.Service
}

// join makes the parts of a Client that has groups. It opens nothing and sends nothing.
func (p *parts) join(agent *ua.Agent, engine *talk.Engine, saved *state, show func(call.Activity)) {
	save := func() { saved.save(agent) }
	p.groups = groups.New(agent, &saved.Selection, save)
	p.location = location.New(agent, func() bool { return saved.Emergency })
	p.aliases = alias.New(agent, p.location)
	alerts := alert.New(agent, alert.Options{Own: &saved.Own, Groups: p.groups, Aliases: p.aliases, Location: p.location})
	p.onDemand = leg.OnDemand(agent, engine)
	p.calls = call.New(agent, call.Options{
		State: &saved.State, Save: save, Groups: p.groups, Alerts: alerts, Aliases: p.aliases, Location: p.location,
		CheckOffer: func(offer string) (bool, error) { return engine.Check(agent.Path.Hop.Local, offer) },
		OnDemand:   p.onDemand, Unfocus: func() { engine.Focus(nil) }, Show: show,
	})
	p.preEstablished = preestablished.New(agent, engine, p.calls)
	p.calls.UsePreEstablished(p.preEstablished)

	// The services are told of everything in this order, and the first that takes a MESSAGE has it.
	p.services = service.List{
		redirect.New(agent, p.calls),
		remote.New(agent, p.groups, p.calls),
		alerts, // before the groups, so that an alert that has waited is the first request to go
		p.groups,
		p.registration,
		p.calls, // after those whose MESSAGEs may also speak of an emergency
		p.aliases,
		p.location, // after the calls, since a location also comes with an alert
		p.preEstablished,
	}
	p.commands = p.services.Commands()
}

func (p *parts) message(tx *sipstack.ServerTx, body ua.Body) { p.services.Message(tx, body) }

// refresh follows every event of the Client's.
func (p *parts) refresh() {
	if p.calls != nil {
		p.calls.Refresh()
	}
}

// Commands returns what a user can have a Client do, in the order to show them. Only
// Client.Do can run them.
func Commands() command.List {
	agent, p := ua.New(ua.Options{}), new(parts)
	p.registration = registration.New(agent, &p.services)
	p.join(agent, nil, new(state), nil)
	for i := range p.commands {
		p.commands[i].Run = nil
	}
	return p.commands
}
