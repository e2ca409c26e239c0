package pinguard

import (
	"errors"
	"path/filepath"
	"testing"

	"mcpttgw/internal/config"
	"mcpttgw/internal/testbed/golden"
)

func TestReleasedAttemptsAreKept(t *testing.T) {
	dir := golden.Copy(t, "stored/state")
	guard := New(dir, "1234")
	for sim, want := range map[SIM]error{
		{ICCID: "8900100000000000011", Left: 3, Reading: "later"}:                                      ErrWrong,
		{ICCID: "8900100000000000029", Left: 3, Reading: ":1.7/org/freedesktop/ModemManager1/Modem/1"}: ErrUnsettled,
	} {
		if err := guard.Check(sim); !errors.Is(err, want) {
			t.Errorf("pin.json is a promise to users, but %+v gives %v, want %v", sim, err, want)
		}
	}

	// An attempt on another SIM saves the file again.
	golden.Must(t, guard.Try(SIM{ICCID: "another", Left: 3}, func(config.Secret) error { return nil }))
	golden.Whole(t, "stored/state/pin.json", filepath.Join(dir, "pin.json"))
}
