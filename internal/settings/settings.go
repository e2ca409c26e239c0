// Package settings changes the configuration for the page.
package settings

import (
	"encoding/json"
	"errors"
	"io"
	"log/slog"
)

type Options struct {
	Path  string
	Log   *slog.Logger
	Apply func()
}
type Store struct{}
type View struct {
	Values        map[string]json.RawMessage `json:"values"`
	Secrets       map[string]bool            `json:"secrets"`
	ConfirmWithin int                        `json:"confirm_within"`
}
type Outcome struct {
	ConfirmWithin int      `json:"confirm_within"`
	Restart       bool     `json:"restart"`
	Warnings      []string `json:"warnings"`
}
type Client struct {
	Name       string   `json:"name"`
	Address    string   `json:"address"`
	MAC        string   `json:"mac"`
	Identities []string `json:"identities"`
}
type Problem struct {
	Key  string `json:"key"`
	Text string `json:"text"`
}

// Invalid is returned as a value: errors.AsType[settings.Invalid](err).
type Invalid struct{ Problems []Problem }

func (Invalid) Error() string { return "the settings have faults" }

// Errors that are the caller's.
var (
	ErrUnconfirmed = errors.New("an earlier change waits to be confirmed or undone") // 409
	ErrNotPending  = errors.New("no change waits to be confirmed")                   // 409
	ErrNoClient    = errors.New("there is no client of that name")                   // 404
)

// MaxBackupBytes bounds what Restore reads.
const MaxBackupBytes = 8 << 20

func Recover(string) error         { return nil }
func New(Options) *Store           { return &Store{} }
func (*Store) View() (View, error) { return View{}, errors.ErrUnsupported }
func (*Store) Change(map[string]json.RawMessage, bool) (Outcome, error) {
	return Outcome{}, errors.ErrUnsupported
}
func (*Store) Confirm() error                     { return errors.ErrUnsupported }
func (*Store) Undo() error                        { return errors.ErrUnsupported }
func (*Store) Close()                             {}
func (*Store) Admit(Client) error                 { return errors.ErrUnsupported }
func (*Store) Remove(string) error                { return errors.ErrUnsupported }
func (*Store) Backup(io.Writer) error             { return errors.ErrUnsupported }
func (*Store) Restore(io.Reader) (Outcome, error) { return Outcome{}, errors.ErrUnsupported }
func (*Store) FactoryReset() error                { return errors.ErrUnsupported }
