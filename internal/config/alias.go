package config

import "fmt"

// MaxAliases bounds the functional aliases, configured and chosen together.
const MaxAliases = 32

// Alias is the part of [ptt] that is about functional aliases.
type Alias struct {
	// Activate lists functional aliases. Calls carry the first that is active.
	Activate []string
}

func readAlias(t *table, a *Alias) {
	list(t, &a.Activate, "aliases", text(userURI), page, bundle, live)
	if len(a.Activate) > MaxAliases {
		t.fail("aliases", remedy("is too long", fmt.Sprintf("list at most %d", MaxAliases)))
	}
}
