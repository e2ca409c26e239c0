package status

// Private is what a private call adds to an OwnCall.
type Private struct {
	FullDuplex  bool   `json:"full_duplex"`  // it has no floor control: once it is up, the microphone is open
	CallerAlias string `json:"caller_alias"` // the functional alias that the other user calls as
	CalledAlias string `json:"called_alias"` // the functional alias that was called
}
