package config

// Audio is the hosted client's microphone and speaker.
type Audio struct {
	Input, Output string // "file:PATH" or "alsa:DEVICE"
}

func readAudio(t *table) Audio {
	return Audio{
		Input:  optional(t, "input", "", text(t.src.device)),
		Output: optional(t, "output", "", text(t.src.device)),
	}
}

// Floor tunes the hosted client's floor control (TS 24.380).
type Floor struct{}

func readFloor(*table) Floor { return Floor{} }
