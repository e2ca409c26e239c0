package status

// Aliasing is the hosted client's functional aliases.
type Aliasing struct{}
