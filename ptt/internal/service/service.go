// Package service is how a hosted client drives its parts, without knowing what
// each of them does.
package service

import (
	"cmp"
	"slices"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/ua"
)

// A Service is one family of the procedures of TS 24.379.
type Service interface {
	// Authorised follows each grant of service authorisation, refreshes included.
	Authorised()
	// SignedOff says that whatever the server knew of the client counts for nothing.
	SignedOff()
	// Reconfigured follows a reload that has changed [ptt] while the client is authorised,
	// unless it is being authorised anew.
	Reconfigured(old config.PTT)

	// Message answers a MESSAGE if it is of the Service's kinds, and reports whether it is.
	Message(*sipstack.ServerTx, ua.Body) bool
	// Commands returns what the user can have the Service do.
	Commands() command.List
	// Status fills in the Service's share.
	Status(*status.PTT)
}

// Base does nothing. A Service embeds it, and has only the methods that it needs.
type Base struct{}

// Authorised implements Service.
func (Base) Authorised() {}

// SignedOff implements Service.
func (Base) SignedOff() {}

// Reconfigured implements Service.
func (Base) Reconfigured(config.PTT) {}

// Message implements Service.
func (Base) Message(*sipstack.ServerTx, ua.Body) bool { return false }

// Commands implements Service.
func (Base) Commands() command.List { return nil }

// Status implements Service.
func (Base) Status(*status.PTT) {}

// A List passes everything to each of its services in turn.
type List []Service

// Authorised tells each Service.
func (l List) Authorised() {
	for _, s := range l {
		s.Authorised()
	}
}

// SignedOff tells each Service.
func (l List) SignedOff() {
	for _, s := range l {
		s.SignedOff()
	}
}

// Reconfigured tells each Service.
func (l List) Reconfigured(old config.PTT) {
	for _, s := range l {
		s.Reconfigured(old)
	}
}

// Message tells the kinds of MESSAGE apart (6.2.0.1), and refuses one that no Service
// takes. An MBMS announcement (14.3.2) is such a one: with no report that the client
// listens, the server keeps to unicast.
func (l List) Message(tx *sipstack.ServerTx, body ua.Body) {
	const why = "the client does not support this request"
	switch {
	case slices.ContainsFunc(l, func(s Service) bool { return s.Message(tx, body) }):
	case body.Info != nil && len(body.Leaves()) == 1:
		tx.Reject(tx.Request.Refusal(403, why))
	default:
		resp := tx.Request.Refusal(415, why) // RFC 3261 8.2.3
		resp.Add("Accept", mcpttinfo.ContentType)
		tx.Reject(resp)
	}
}

// Commands returns those of every Service, by topic.
func (l List) Commands() (all command.List) {
	for _, s := range l {
		all = append(all, s.Commands()...)
	}
	slices.SortStableFunc(all, func(a, b command.Command) int { return cmp.Compare(a.Topic, b.Topic) })
	return all
}

// Status has each Service fill in its share.
func (l List) Status(report *status.PTT) {
	for _, s := range l {
		s.Status(report)
	}
}
