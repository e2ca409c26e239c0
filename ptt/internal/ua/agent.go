// Package ua is the user agent that all parts of a hosted client share: its
// settings, its timers, its way to the MCPTT server and its way to the user. It
// knows none of the parts.
package ua

import (
	"errors"
	"log/slog"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/sys/store"
	"mcpttgw/ptt/internal/talk"
)

// Core is the way to the SIP core. *corelink.Link documents the methods.
type Core interface {
	Send(*sipmsg.Message, func(sipstack.Response)) *sipstack.ClientTx
	Contact(user string) sipmsg.URI
	Names(sipmsg.URI) bool
	Uplink() netwatch.Link
	Skip()
	Doubt()
}

// Options are what an Agent keeps for life.
type Options struct {
	ClientID string // the MCPTT client ID

	Scope  *loop.Scope
	Log    *slog.Logger
	Health *health.Model
	Trace  *trace.Recorder
	Core   Core
	Writer *store.Writer

	// Play plays the user a tone.
	Play func(talk.Tone)
	// Message answers a MESSAGE, in a dialog or not.
	Message func(*sipstack.ServerTx, Body)
	// Failed sees each request that fails, once its sender has.
	Failed func(req *sipmsg.Message, resp sipstack.Response)
	// TryNow says that the user needs service, which is not to wait for a back-off.
	TryNow func()
}

// An Agent is used only on the loop.
type Agent struct {
	Options
	SIP *sipua.Agent

	Config *config.Config // the latest, as SetConfig has it
	Path   corelink.Path
	// Authorised says that the server has authorised the user. Only the registration sets it.
	Authorised bool
	// Urgent says that an emergency has yet to reach the server. Only the calls set it.
	Urgent bool

	notices    []status.Notice
	protection *loop.Timer // pending while the warning of a protected body shows

	saves map[string]<-chan struct{} // the latest of each file, since BeginCommand
}

// New returns an Agent that needs SetConfig.
func New(opt Options) *Agent {
	a := &Agent{Options: opt, saves: map[string]<-chan struct{}{}}
	a.SIP = sipua.New(sipua.Options{
		Core: opt.Core, Scope: opt.Scope, Contact: a.Contact,
		Service: icsi, AcceptContact: []string{AcceptMCPTT, AcceptICSI}, InfoPackage: infoPackage,
		Message: func(tx *sipstack.ServerTx) { opt.Message(tx, a.Read(tx.Request)) }, Failed: opt.Failed,
	})
	return a
}

// SetConfig puts a configuration into force.
func (a *Agent) SetConfig(cfg *config.Config) {
	a.Config = cfg
	a.SIP.Settings = sipua.Settings{
		Identity: cfg.Identity.PublicID, Server: cfg.Core.PSI,
		Credentials: sipua.Credentials{Username: cfg.Identity.Username, Password: cfg.Identity.Password.Reveal()},
		T1:          cfg.SIP.T1, SessionExpires: cfg.PTT.SessionExpires, BodyParts: cfg.Limits.BodyParts,
	}
}

// Soon shortens the wait before a retry while an emergency depends on it.
func (a *Agent) Soon(wait time.Duration) time.Duration {
	if a.Urgent {
		return min(wait, 8*a.Config.SIP.T1)
	}
	return wait
}

// ErrNoService is the error of a command that needs the server while there is none.
var ErrNoService = errors.New("the gateway is not in service: see mcpttgw status")
