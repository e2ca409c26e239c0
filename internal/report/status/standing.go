package status

// Standing is the pre-established session.
type Standing struct {
	// PreEstablished is one of the Standing states, or "" if none is configured.
	PreEstablished string `json:"pre_established,omitempty"`
	// PreEstablishedFault says why it is down, if that is known.
	PreEstablishedFault string `json:"pre_established_fault,omitempty"`
}

// The states of the pre-established session.
const (
	StandingDown  = "down" // calls go on demand
	StandingReady = "ready"
	StandingInUse = "in_use"
)
