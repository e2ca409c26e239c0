package config

// Standing is part of [ptt].
type Standing struct{}

func readStanding(*table) Standing { return Standing{} }
