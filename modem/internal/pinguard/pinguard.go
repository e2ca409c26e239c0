// Package pinguard keeps the gateway from locking its own SIM. Each attempt is on
// flash before it is made, so a wrong PIN is tried once, whatever happens next.
package pinguard

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sys/store"
)

// The reasons not to try a PIN. Any other error is the file's.
var (
	ErrNoPIN       = errors.New("no PIN is configured")
	ErrWrong       = errors.New("the SIM has refused this PIN")
	ErrUnsettled   = errors.New("this PIN was sent, and the SIM neither took nor refused it")
	ErrLastAttempt = errors.New("the SIM has one attempt left")
	ErrUncounted   = errors.New("the modem does not tell how many attempts the SIM has left")
)

// allAttempts is what a SIM allows after a right PIN.
const allAttempts = 3

// A SIM is a card that asks for its PIN.
type SIM struct {
	ICCID string // empty if the modem does not tell it while locked
	Left  int    // attempts; 0 if not known
	// Reading changes whenever the modem is probed anew, and Left is read afresh.
	Reading string
}

// An attempt names its PIN by one byte of a salted hash. A whole hash of four
// digits would give them away; one byte fits some forty PINs of that length.
type attempt struct {
	ICCID   string `json:"iccid"`
	Salt    string `json:"salt"`
	Tag     byte   `json:"tag"`
	Left    int    `json:"attempts_left"` // before this one
	Reading string `json:"reading"`
	Refused bool   `json:"refused"`
}

// A Guard stands between one PIN and any SIM.
type Guard struct {
	file store.File[[]attempt]
	pin  config.Secret
}

// New returns a Guard whose record is in stateDir.
func New(stateDir string, pin config.Secret) Guard {
	return Guard{file: store.File[[]attempt]{Path: filepath.Join(stateDir, "pin.json"), Version: 1}, pin: pin}
}

// Path names the record. To remove it allows each PIN one more attempt.
func (g Guard) Path() string { return g.file.Path }

// Check returns why the PIN may not be tried on sim, or nil. It writes nothing.
func (g Guard) Check(sim SIM) error {
	_, err := g.others(sim)
	return err
}

// others is Check, and returns the attempts of other PINs and on other SIMs.
func (g Guard) others(sim SIM) ([]attempt, error) {
	if g.pin == "" {
		return nil, ErrNoPIN
	}
	attempts, err := g.file.Load()
	switch {
	case errors.Is(err, store.ErrDamaged) && sim.Left >= allAttempts: // no wrong PIN can be forgotten
		attempts = nil
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return nil, err
	}
	same := func(a attempt) bool {
		return a.Tag == g.tag(a.Salt) && (a.ICCID == sim.ICCID || a.ICCID == "" || sim.ICCID == "")
	}
	for _, a := range attempts {
		// An attempt that a power cut interrupted may have been right, or never
		// have reached the SIM. The SIM's own count tells, once it is read again.
		switch {
		case !same(a):
		case a.Refused, sim.Left != 0 && sim.Left < a.Left:
			return nil, ErrWrong
		case a.Reading == sim.Reading:
			return nil, ErrUnsettled
		}
	}
	switch sim.Left {
	case 0:
		return nil, ErrUncounted
	case 1:
		return nil, ErrLastAttempt
	}
	return slices.DeleteFunc(attempts, same), nil
}

// Try calls send with the PIN, if Check allows it and the attempt can be
// recorded. send returns ErrWrong if the SIM refuses the PIN.
func (g Guard) Try(sim SIM, send func(config.Secret) error) error {
	others, err := g.others(sim)
	if err != nil {
		return err
	}
	a := attempt{ICCID: sim.ICCID, Salt: rand.Text(), Left: sim.Left, Reading: sim.Reading}
	a.Tag = g.tag(a.Salt)
	if err := g.file.Save(append(others, a)); err != nil {
		return err
	}
	switch err = send(g.pin); {
	case err == nil:
		return g.file.Save(others)
	case errors.Is(err, ErrWrong):
		a.Refused = true
		return errors.Join(err, g.file.Save(append(others, a)))
	}
	return err
}

func (g Guard) tag(salt string) byte {
	return sha256.Sum256([]byte(salt + g.pin.Reveal()))[0]
}
