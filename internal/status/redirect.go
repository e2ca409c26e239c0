package status

// Forwarding is the way that a call has come.
type Forwarding struct{}

// Redirections are the call-backs that are asked for.
type Redirections struct{}
