package config

// Alias is part of [ptt].
type Alias struct{}

func readAlias(*table) Alias { return Alias{} }
