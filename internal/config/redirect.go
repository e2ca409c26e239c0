package config

// Redirect is part of [ptt].
type Redirect struct {
	MaxForwardings int  // that one call of the user's follows
	FullDuplex     bool // a full duplex call stays so when it is forwarded or transferred
}

func readRedirect(t *table) Redirect {
	return Redirect{
		MaxForwardings: optional(t, "max_forwardings", 5, integer(0, 16)),
		FullDuplex:     optional(t, "redirect_full_duplex", false, boolean),
	}
}
