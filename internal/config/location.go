package config

// Location is part of [ptt].
type Location struct{}

func readLocation(*table) Location { return Location{} }
