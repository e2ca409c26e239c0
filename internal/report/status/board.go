package status

// Board is the machine that the gateway runs on, and what is wired to it.
type Board struct {
	Model   string      `json:"model"`             // empty if the firmware names none
	Profile string      `json:"profile"`           // the one in use, never auto
	Celsius *float64    `json:"celsius,omitempty"` // of the hottest thermal zone
	Service string      `json:"service"`           // what the service LED says, such as ready or no_coverage
	Lines   []BoardLine `json:"lines"`
}

// BoardLine is one button or LED.
type BoardLine struct {
	Key    string `json:"key"`    // under [board]
	Line   string `json:"line"`   // as the configuration or the profile names it
	Found  string `json:"found"`  // where it is, such as pinctrl-bcm2711:17; empty while it cannot be used
	Active bool   `json:"active"` // pressed, or lit
}
