package config

// Redirect is the part of [ptt] that is about forwarded and transferred calls.
type Redirect struct {
	MaxForwardings int  // how often one call of the user's may be forwarded
	FullDuplex     bool // a full duplex call stays so when it is forwarded or transferred
}

func readRedirect(t *table, r *Redirect) {
	optional(t, &r.MaxForwardings, "max_forwardings", 5, integer(0, 16), page, bundle, live)
	optional(t, &r.FullDuplex, "redirect_full_duplex", false, boolean, page, bundle, live)
}
