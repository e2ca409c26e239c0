package ptt_test

import (
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt"
)

func TestDamagedStateIsSetAside(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups)
		r.Do("call select police")
		path := filepath.Join(r.gateway.stateDir, "ptt.json")
		labtest.Must(t, os.WriteFile(path, []byte("{"), 0o600))
		r.restart()
		labtest.Equal(t, "the selection", r.Status().Selected, fire)
		_, err := os.Stat(path + ".damaged")
		labtest.Must(t, err)
	})
}

func TestEveryCommandIsDeclaredOnceWithItsHelp(t *testing.T) {
	declared := map[string]bool{}
	for _, c := range ptt.Commands() {
		if declared[c.Name] || c.Help == "" {
			t.Errorf("%q is declared twice, or has no help", c.Name)
		}
		declared[c.Name] = true
	}
	if !declared["ptt press"] {
		t.Errorf("the commands are only %v", declared)
	}
}
