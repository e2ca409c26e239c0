package config

// Private is the part of [ptt] that is about private calls.
type Private struct {
	// AnswerDuplex lets a full duplex call be answered automatically, which opens
	// the microphone with nobody at the gateway.
	AnswerDuplex bool
	Rank         Rank // also of ad hoc group calls
}

// A Rank orders a call relative to the group calls of the same urgency.
type Rank string

// The ranks.
const (
	AboveGroups   Rank = "above_groups"
	BelowSelected Rank = "below_selected"
	BelowGroups   Rank = "below_groups"
)

func readPrivate(t *table, p *Private) {
	optional(t, &p.AnswerDuplex, "duplex_answer", false, trueFor("automatic", oneOf("automatic", "manual")), page, bundle, live)
	optional(t, &p.Rank, "private_rank", AboveGroups, oneOf(AboveGroups, BelowSelected, BelowGroups), page, bundle, live)
}
