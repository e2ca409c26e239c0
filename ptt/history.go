package ptt

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/status"
)

// The elements that tell of a forwarding (F.1.3).
const (
	forwardingInd    = "call-forwarding-ind"
	forwardingNumber = "forwarding-sequence-number"
	forwardingReason = "forwarding-reason"
	forwardedBy      = "forwarded-by-mcptt-id"
	forwardedByAlias = "forwarded-by-functional-alias"
	targetID         = "forwarding-target-id"
	targetAsGiven    = "forwarding-target-orig-id" // before the server resolved an alias
	targetIsAlias    = "forwarding-target-is-functional-alias"

	earlierTargetIsAlias = "call-" + targetIsAlias // before version 18.6
)

// The values of <forwarding-reason>.
const (
	forwardedAtOnce     = "immediate"
	forwardedUnanswered = "no-answer"
	forwardedByHand     = "manual-input"
	forwardedToPartner  = "migrated"
)

// maxHistory is how many forwardings of an incoming call are kept.
const maxHistory = 16

// A history is the way that a private call has come.
type history struct {
	steps       []status.Forward // oldest first
	transferred bool

	// Of a call of the user's: the lists of its INVITE.
	immediate, other []mcpttinfo.Params

	// Of an incoming call:
	spent         bool   // it has had the one forwarding that may be other than immediate
	called, alias string // whom it is for, as the server has it
}

// readHistory takes what an INVITE says of it (11.1.1.2.1.2 step 7B).
func (k *call) readHistory(info *mcpttinfo.Document) {
	var steps []status.Forward
	for _, entry := range info.Entries(mcpttinfo.ImmediateForwardings) {
		step := readStep(entry)
		step.Reason = cmp.Or(step.Reason, forwardedAtOnce)
		steps = append(steps, step)
	}
	for _, entry := range info.Entries(mcpttinfo.OtherForwardings) {
		steps = append(steps, readStep(entry))
	}
	slices.SortStableFunc(steps, func(a, b status.Forward) int { return cmp.Compare(a.Number, b.Number) })
	k.history = history{
		steps: slices.Clone(steps[max(0, len(steps)-maxHistory):]), transferred: info.True(transferInd),
		spent:  info.Entries(mcpttinfo.OtherForwardings) != nil,
		called: sipURI(info.Text(mcpttinfo.RequestURI)), alias: sipURI(info.Text(mcpttinfo.CalledAlias)),
	}
}

func readStep(entry mcpttinfo.Params) status.Forward {
	number, _ := strconv.ParseUint(entry[forwardingNumber], 10, 16) // 0 stands for none
	step := status.Forward{
		Number: int(number), Reason: reasonNamed(entry[forwardingReason]), To: clip(entry[targetID]),
		By: clip(cmp.Or(entry[forwardedBy], entry[mcpttinfo.EntryURI])), ByAlias: clip(entry[forwardedByAlias]),
	}
	if entry[targetIsAlias] == mcpttinfo.True || entry[targetIsAlias] == "1" {
		step.ToAlias = clip(entry[targetAsGiven])
	}
	return step
}

// reasonNamed returns the schema's spelling of a reason, or "". Earlier releases
// write "NoAnswer" and the like.
func reasonNamed(text string) string {
	for _, reason := range []string{forwardedAtOnce, forwardedUnanswered, forwardedByHand, forwardedToPartner} {
		if strings.EqualFold(strings.ReplaceAll(text, "-", ""), strings.ReplaceAll(reason, "-", "")) {
			return reason
		}
	}
	return ""
}

// extend returns the history after one more forwarding (11.1.1.2.1.1 step 14C).
// A migration is counted, but neither list takes it: the server limits their lengths.
func (h history) extend(entry mcpttinfo.Params) history {
	entry = maps.Clone(entry)
	entry[forwardingNumber] = strconv.Itoa(len(h.steps) + 1)
	h.steps = append(slices.Clip(h.steps), readStep(entry))
	switch entry[forwardingReason] {
	case forwardedAtOnce:
		h.immediate = append(slices.Clip(h.immediate), entry)
	case forwardedToPartner:
	default:
		h.other = append(slices.Clip(h.other), entry)
	}
	return h
}

// params returns the elements of a forwarded call's INVITE.
func (h history) params() mcpttinfo.Params {
	return mcpttinfo.Params{
		forwardingInd: mcpttinfo.True, forwardingNumber: strconv.Itoa(len(h.steps)), mcpttinfo.ToAlias: mcpttinfo.False,
		mcpttinfo.ImmediateForwardings: mcpttinfo.List(h.immediate), mcpttinfo.OtherForwardings: mcpttinfo.List(h.other),
	}
}

func (k *call) forwarding() status.Forwarding {
	return status.Forwarding{Forwardings: slices.Clone(k.history.steps), Transferred: k.history.transferred}
}
