// Package forwarding reads and writes the way that a private call has come, by
// forwarding and transfer (TS 24.379 11.1.8, 11.1.9).
package forwarding

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/status"
	"mcpttgw/ptt/internal/ua"
)

// The elements that tell of a forwarding (F.1.3).
const (
	indicator     = "call-forwarding-ind"
	Number        = "forwarding-sequence-number"
	Reason        = "forwarding-reason"
	By            = "forwarded-by-mcptt-id"
	ByAlias       = "forwarded-by-functional-alias"
	Target        = "forwarding-target-id"
	TargetAsGiven = "forwarding-target-orig-id" // before the server resolved an alias
	TargetIsAlias = "forwarding-target-is-functional-alias"

	EarlierTargetIsAlias = "call-" + TargetIsAlias // before version 18.6
)

// TransferIndicator is the element that tells of a transfer.
const TransferIndicator = "call-transfer-ind"

// The values of <forwarding-reason>.
const (
	reasonImmediate = "immediate"
	unanswered      = "no-answer"
	ManualInput     = "manual-input"
	toPartner       = "migrated"
)

// maxHistory is how many forwardings of an incoming call are kept.
const maxHistory = 16

// A History is the way that a private call has come.
type History struct {
	steps       []status.Forward // oldest first
	Transferred bool

	// Of a call of the user's: the lists of its INVITE.
	immediate, other []mcpttinfo.Params

	// Of an incoming call:
	LimitReached  bool   // it has had the one forwarding that may be other than immediate
	Called, Alias string // whom it is for, as the server has it
}

// Read returns what an INVITE says of it (11.1.1.2.1.2 step 7B).
func Read(info *mcpttinfo.Document) History {
	var steps []status.Forward
	for _, entry := range info.Entries(mcpttinfo.ImmediateForwardings) {
		step := readStep(entry)
		step.Reason = cmp.Or(step.Reason, reasonImmediate)
		steps = append(steps, step)
	}
	for _, entry := range info.Entries(mcpttinfo.OtherForwardings) {
		steps = append(steps, readStep(entry))
	}
	slices.SortStableFunc(steps, func(a, b status.Forward) int { return cmp.Compare(a.Number, b.Number) })
	return History{
		steps: slices.Clone(steps[max(0, len(steps)-maxHistory):]), Transferred: info.True(TransferIndicator),
		LimitReached: info.Entries(mcpttinfo.OtherForwardings) != nil,
		Called:       ua.ValidURI(info.Text(mcpttinfo.RequestURI)), Alias: ua.ValidURI(info.Text(mcpttinfo.CalledAlias)),
	}
}

func readStep(entry mcpttinfo.Params) status.Forward {
	number, _ := strconv.ParseUint(entry[Number], 10, 16) // 0 stands for none
	step := status.Forward{
		Number: int(number), Reason: ReasonNamed(entry[Reason]), To: ua.Clip(entry[Target]),
		By: ua.Clip(cmp.Or(entry[By], entry[mcpttinfo.EntryURI])), ByAlias: ua.Clip(entry[ByAlias]),
	}
	if entry[TargetIsAlias] == mcpttinfo.True || entry[TargetIsAlias] == "1" {
		step.ToAlias = ua.Clip(entry[TargetAsGiven])
	}
	return step
}

// ReasonNamed returns the schema's spelling of a reason, or "". Earlier releases
// write "NoAnswer" and the like.
func ReasonNamed(text string) string {
	for _, reason := range []string{reasonImmediate, unanswered, ManualInput, toPartner} {
		if strings.EqualFold(strings.ReplaceAll(text, "-", ""), strings.ReplaceAll(reason, "-", "")) {
			return reason
		}
	}
	return ""
}

// Extend returns the history after one more forwarding (11.1.1.2.1.1 step 14C).
// A migration is counted, but neither list takes it: the server limits their lengths.
func (h History) Extend(entry mcpttinfo.Params) History {
	entry = maps.Clone(entry)
	entry[Number] = strconv.Itoa(len(h.steps) + 1)
	h.steps = append(slices.Clip(h.steps), readStep(entry))
	switch entry[Reason] {
	case reasonImmediate:
		h.immediate = append(slices.Clip(h.immediate), entry)
	case toPartner:
	default:
		h.other = append(slices.Clip(h.other), entry)
	}
	return h
}

// Params returns the elements of a forwarded call's INVITE.
func (h History) Params() mcpttinfo.Params {
	return mcpttinfo.Params{
		indicator: mcpttinfo.True, Number: strconv.Itoa(len(h.steps)), mcpttinfo.ToAlias: mcpttinfo.False,
		mcpttinfo.ImmediateForwardings: mcpttinfo.List(h.immediate), mcpttinfo.OtherForwardings: mcpttinfo.List(h.other),
	}
}

// Count returns how often the call has been forwarded.
func (h History) Count() int { return len(h.steps) }

// Status describes the History.
func (h History) Status() status.Forwarding {
	return status.Forwarding{Forwardings: slices.Clone(h.steps), Transferred: h.Transferred}
}
