package config

// Private is part of [ptt].
type Private struct{}

func readPrivate(*table) Private { return Private{} }
