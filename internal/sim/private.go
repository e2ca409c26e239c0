package sim

// A CallProfile is what a user's profile says of private calls.
type CallProfile struct{}
