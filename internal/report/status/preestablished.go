package status

// PreEstablishedSession is the pre-established session.
type PreEstablishedSession struct {
	// PreEstablished is one of the states below, or "" if none is configured.
	PreEstablished string `json:"pre_established,omitempty"`
	// PreEstablishedFault says why it is down, if that is known.
	PreEstablishedFault string `json:"pre_established_fault,omitempty"`
}

// The states of the pre-established session.
const (
	SessionDown  = "down" // calls go on demand
	SessionReady = "ready"
	SessionInUse = "in_use"
)
