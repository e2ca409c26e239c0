package config

// Redirect is part of [ptt].
type Redirect struct{}

func readRedirect(*table) Redirect { return Redirect{} }
