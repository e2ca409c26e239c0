package status

// Regrouping is the regroups that the hosted client is in.
type Regrouping struct{}
