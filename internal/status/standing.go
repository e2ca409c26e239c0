package status

// Standing is the pre-established session.
type Standing struct{}
