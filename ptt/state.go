package ptt

import (
	"path/filepath"

	"mcpttgw/internal/sys/store"
	"mcpttgw/ptt/internal/alert"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/ua"
)

// state is what outlasts a power cut, in one file, so that an alert and the emergency
// state are saved together. Each part has its own share. It is a stored format.
type state struct {
	groups.Selection
	call.State
	alert.Own
}

func stateFile(agent *ua.Agent) store.File[state] {
	return store.File[state]{Path: filepath.Join(agent.Config.StateDir, "ptt.json"), Version: 1}
}

func loadState(agent *ua.Agent) (*state, error) {
	saved, err := ua.Load(stateFile(agent), agent.Log, "the hosted client's state", "The selected group and any pending alert are lost.")
	return &saved, err
}

func (s *state) save(agent *ua.Agent) { ua.Save(agent, stateFile(agent), *s, "What was just chosen") }
