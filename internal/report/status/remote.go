package status

// Regrouping is what others have arranged for the hosted client from afar.
type Regrouping struct {
	Regroups   []Regroup   `json:"regroups"`
	RemoteCall *RemoteCall `json:"remote_call,omitempty"`
}

// A Regroup is a temporary group that the server has put the client in.
type Regroup struct {
	ID     string   `json:"id"`
	Groups []string `json:"groups"` // of the client's, that it stands in for; none in a user regroup
}

// A RemoteCall is a call for which another user has the microphone keyed.
type RemoteCall struct {
	By   string `json:"by"`
	Peer string `json:"peer"`
}
