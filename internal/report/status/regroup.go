package status

// Regrouping is what others have arranged for the hosted client: its regroups, and
// any remotely initiated call.
type Regrouping struct {
	Regroups   []Regroup   `json:"regroups"`
	RemoteCall *RemoteCall `json:"remote_call,omitempty"`
}

// A Regroup is a temporary group that the server has put the client in.
type Regroup struct {
	ID     string   `json:"id"`
	Groups []string `json:"groups"` // the client's groups that it replaces; none in a user regroup
}
