package config

// PTT is the hosted client.
type PTT struct {
	Group string // SIP URI; empty if the gateway only relays
}

// Enabled reports whether the gateway takes and makes calls of its own.
func (p PTT) Enabled() bool { return p.Group != "" }

func readPTT(t *table) PTT {
	return PTT{Group: optional(t, "group", "", text(userURI))}
}
