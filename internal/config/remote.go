package config

// Remote is part of [ptt].
type Remote struct{}

func readRemote(*table) Remote { return Remote{} }
