package config

// Board is the buttons and LEDs.
type Board struct{}

func readBoard(*table) Board { return Board{} }
