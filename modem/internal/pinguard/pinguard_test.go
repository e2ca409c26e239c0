package pinguard

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sys/store"
)

var (
	fresh       = SIM{ICCID: "1", Left: 3, Reading: "first"}
	errPowerCut = errors.New("no answer")
)

func answer(err error) func(config.Secret) error { return func(config.Secret) error { return err } }

func TestSecondAttempt(t *testing.T) {
	for name, c := range map[string]struct {
		first error
		sim   SIM
		want  error
	}{
		"after a right PIN":               {nil, fresh, nil},
		"after a wrong one":               {ErrWrong, SIM{"1", 2, "second"}, ErrWrong},
		"though the count never falls":    {ErrWrong, SIM{"1", 3, "second"}, ErrWrong},
		"on a SIM with no ICCID":          {ErrWrong, SIM{"", 2, "second"}, ErrWrong},
		"on another SIM":                  {ErrWrong, SIM{"2", 3, "second"}, nil},
		"cut short, and it counted":       {errPowerCut, SIM{"1", 2, "second"}, ErrWrong},
		"cut short, and it did not":       {errPowerCut, SIM{"1", 3, "second"}, nil},
		"cut short, and the count is old": {errPowerCut, fresh, ErrUnsettled},
		"with one left":                   {nil, SIM{"1", 1, "second"}, ErrLastAttempt},
		"with no count":                   {nil, SIM{"1", 0, "second"}, ErrUncounted},
	} {
		dir := t.TempDir()
		if err := New(dir, "1234").Try(fresh, answer(c.first)); !errors.Is(err, c.first) {
			t.Errorf("%s: the first attempt gives %v", name, err)
		}
		sent := false
		err := New(dir, "1234").Try(c.sim, func(config.Secret) error { sent = true; return nil })
		if !errors.Is(err, c.want) || sent != (c.want == nil) {
			t.Errorf("%s: sent: %t, with %v; want %v", name, sent, err, c.want)
		}
	}
}

func TestAttemptIsRecordedFirst(t *testing.T) {
	g := New(t.TempDir(), "1234")
	if err := g.Try(fresh, func(config.Secret) error { return g.Check(fresh) }); !errors.Is(err, ErrUnsettled) {
		t.Errorf("during the attempt, Check gives %v", err)
	}
	err := New(filepath.Join(t.TempDir(), "missing"), "1234").Try(fresh, func(config.Secret) error {
		t.Error("a PIN was sent that could not be recorded")
		return nil
	})
	if err == nil {
		t.Error("no error without a folder")
	}
}

func TestCorrectedPINIsTriedAndTheWrongOneRemembered(t *testing.T) {
	dir := t.TempDir()
	wrong := New(dir, "1234")
	if err := wrong.Try(fresh, answer(ErrWrong)); !errors.Is(err, ErrWrong) {
		t.Fatal(err)
	}
	// One PIN in 256 is taken for the wrong one.
	tried := 0
	for _, pin := range []config.Secret{"1235", "1236", "1237", "1238", "1239"} {
		if New(dir, pin).Try(SIM{"1", 2, "first"}, answer(nil)) == nil {
			tried++
		}
	}
	if err := wrong.Check(fresh); tried == 0 || !errors.Is(err, ErrWrong) {
		t.Errorf("%d other PINs were tried, and the wrong one gives %v", tried, err)
	}
}

func TestDamagedRecord(t *testing.T) {
	g := New(t.TempDir(), "1234")
	if err := os.WriteFile(g.Path(), []byte("{"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := g.Check(SIM{"1", 2, "first"}); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("on a SIM that has had a wrong PIN: %v", err)
	}
	if err := g.Try(fresh, answer(nil)); err != nil {
		t.Errorf("on one that has not: %v", err)
	}
}
