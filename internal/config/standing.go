package config

// Standing is part of [ptt].
type Standing struct {
	// PreEstablished keeps a session with the server, so that a call needs no INVITE.
	PreEstablished bool
}

func readStanding(t *table) Standing {
	return Standing{PreEstablished: optional(t, "pre_established", false, boolean)}
}
