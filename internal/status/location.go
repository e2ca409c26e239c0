package status

// Locating is the hosted client's location reporting.
type Locating struct{}
