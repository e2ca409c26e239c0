package status

// Aliasing is the hosted client's functional aliases.
type Aliasing struct {
	Aliases   []Alias `json:"aliases"`
	CallingAs string  `json:"calling_as"` // the alias that calls and alerts carry, or ""
}

// An Alias is a functional alias that the user has, or has asked for.
type Alias struct {
	ID string `json:"id"`
	// State is activating, activated, refused, take-over-possible or taken-over.
	State string `json:"state"`
}
