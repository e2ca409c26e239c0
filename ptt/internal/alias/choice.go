package alias

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sys/store"
	"mcpttgw/ptt/internal/ua"
)

// choices are what the user has chosen, over and above the configuration.
// They are a stored format.
type choices struct {
	Activated   []string `json:"activated"`
	Deactivated []string `json:"deactivated"` // kept while configured, or until the server has it
	Lost        []string `json:"lost"`        // to another user
	As          *string  `json:"as"`          // nil for the first that is active, and "" for none
}

func (s *Service) file() store.File[choices] {
	return store.File[choices]{Path: filepath.Join(s.agent.Config.StateDir, "aliases.json"), Version: 1}
}

// Load reads what the user has chosen, before the client starts.
func (s *Service) Load() (err error) {
	s.chosen, err = ua.Load(s.file(), s.agent.Log, "the chosen functional aliases", "The chosen functional aliases are lost.")
	return err
}

func (s *Service) save() { ua.Save(s.agent, s.file(), s.chosen, "The choice of functional aliases") }

func has(ids []string, id string) bool {
	return slices.ContainsFunc(ids, func(other string) bool { return ua.Same(other, id) })
}

func without(ids []string, id string) []string {
	return slices.DeleteFunc(ids, func(other string) bool { return ua.Same(other, id) })
}

// union returns each alias of the lists once.
func union(lists ...[]string) (ids []string) {
	for _, id := range slices.Concat(lists...) {
		if !has(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// wanted returns the aliases to ask for.
func (s *Service) wanted() []string {
	return slices.DeleteFunc(union(s.agent.Config.PTT.Alias.Activate, s.chosen.Activated), func(id string) bool {
		return has(s.chosen.Deactivated, id)
	})
}

// listed returns the aliases to show.
func (s *Service) listed() []string { return union(s.wanted(), s.chosen.Lost) }

// Commands returns those that choose aliases.
func (s *Service) Commands() command.List {
	return command.List{{
		Name: "call activate", Args: "ALIAS", Topic: command.Aliases, Help: "activate a functional alias",
		Run: s.withAlias(func(id string) error { return s.activate(id, false) }),
	}, {
		Name: "call take-over", Args: "ALIAS", Topic: command.Aliases, Help: "activate a functional alias, even if another user has it",
		Run: s.withAlias(func(id string) error { return s.activate(id, true) }),
	}, {
		Name: "call deactivate", Args: "ALIAS", Topic: command.Aliases, Help: "deactivate a functional alias",
		Run: s.withAlias(s.deactivate),
	}, {
		Name: "call as", Args: "[ALIAS]", Topic: command.Aliases, Help: "call and alert as a functional alias, or as none",
		Run: func(r command.Request) error {
			if r.Arg(0) == "" {
				return s.callAs("")
			}
			return s.withAlias(s.callAs)(r)
		},
	}}
}

// withAlias returns a command's Run that takes an alias.
func (s *Service) withAlias(run func(id string) error) func(command.Request) error {
	return func(r command.Request) error {
		id, err := s.agent.UserNamed(r.Arg(0))
		if err != nil || len(id) > 256 {
			return fmt.Errorf("%.60q is not a functional alias: write it as sip:name@%s", r.Arg(0), s.agent.Config.Core.Domain)
		}
		return run(id)
	}
}

// activate stores the choice of an alias. A take-over is not repeated after a restart.
// Otherwise two gateways could keep taking the alias from each other.
func (s *Service) activate(id string, takeOver bool) error {
	if listed := s.listed(); len(listed) >= config.MaxAliases && !has(listed, id) {
		return fmt.Errorf("there are already %d functional aliases: deactivate one", len(listed))
	}
	if takeOver && !s.agent.Authorised {
		return errors.New("an alias can be taken over only while the gateway is in service")
	}
	s.chosen.Deactivated, s.chosen.Lost = without(s.chosen.Deactivated, id), without(s.chosen.Lost, id)
	if !has(s.wanted(), id) {
		s.chosen.Activated = append(s.chosen.Activated, id)
	}
	s.save()
	if s.stateOf(id) == refused {
		delete(s.states, ua.Identity(id))
	}
	if s.failures = 0; takeOver && s.stateOf(id) != activated {
		s.takeOver = id
	}
	s.renew()
	return nil
}

func (s *Service) deactivate(id string) error {
	if !has(s.listed(), id) {
		return fmt.Errorf("%s is not one of the user's functional aliases", id)
	}
	s.chosen.Activated, s.chosen.Lost = without(s.chosen.Activated, id), without(s.chosen.Lost, id)
	s.chosen.Deactivated = append(s.chosen.Deactivated[max(0, len(s.chosen.Deactivated)+1-2*config.MaxAliases):], id)
	if s.chosen.As != nil && ua.Same(*s.chosen.As, id) {
		s.chosen.As = nil
	}
	s.save()
	s.renew()
	return nil
}

func (s *Service) callAs(id string) error {
	if id != "" && !has(s.wanted(), id) {
		return fmt.Errorf("%s is not one of the user's functional aliases: activate it first", id)
	}
	s.chosen.As = &id
	s.save()
	return nil
}
