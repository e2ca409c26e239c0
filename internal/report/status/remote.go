package status

// A RemoteCall is a remotely initiated call, for which another user has the microphone keyed.
type RemoteCall struct {
	By   string `json:"by"`
	Peer string `json:"peer"`
}
