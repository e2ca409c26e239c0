package status

// Private is what a private call adds to an OwnCall.
type Private struct{}
