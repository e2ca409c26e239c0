package config

// Private is the part of [ptt] that is about private calls.
type Private struct {
	// AnswerDuplex lets a full duplex call be answered automatically, which opens
	// the microphone with nobody at the gateway.
	AnswerDuplex bool
	Rank         Rank // also of ad hoc group calls
}

// A Rank is a place among the group calls of the same urgency.
type Rank string

// The ranks.
const (
	AboveGroups   Rank = "above_groups"
	BelowSelected Rank = "below_selected"
	BelowGroups   Rank = "below_groups"
)

func readPrivate(t *table) Private {
	return Private{
		AnswerDuplex: optional(t, "duplex_answer", "manual", oneOf("automatic", "manual")) == "automatic",
		Rank:         optional(t, "private_rank", AboveGroups, oneOf(AboveGroups, BelowSelected, BelowGroups)),
	}
}
