package talk

import (
	"errors"
	"net/netip"

	"mcpttgw/internal/floor"
)

type Engine struct{}
type Session struct{}

func NewEngine(Options) *Engine { return &Engine{} }
func (*Engine) Close()          {}
func (*Engine) Play(Tone)       {}
func (*Engine) Open(ifindex int, addr netip.Addr, onEvent func(Event)) (*Session, error) {
	return nil, errors.ErrUnsupported
}
func (*Engine) Focus(*Session)                 {}
func (*Session) Offer(Terms) string            { return "" }
func (*Session) Accept(string) error           { return errors.ErrUnsupported }
func (*Session) Answer(string) (string, error) { return "", errors.ErrUnsupported }
func (*Session) Connect()                      {}
func (*Session) SetKind(Kind)                  {}
func (*Session) Press()                        {}
func (*Session) Release()                      {}
func (*Session) Idle()                         {}
func (*Session) SendControl(floor.Message)     {}
func (*Session) Close()                        {}
func (*Session) State() State                  { return State{} }
