package status

// SignIn is the state of the gateway's sign-in at the identity server.
type SignIn struct {
	Issuer   string `json:"issuer"`
	SignedIn bool   `json:"signed_in"`
	Renewals uint64 `json:"renewals"` // of the access token, since the daemon started
}
