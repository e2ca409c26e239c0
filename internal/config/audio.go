package config

import (
	"strings"
	"time"
)

// Audio is the hosted client's microphone, speaker and codecs.
type Audio struct {
	Input, Output string // "file:PATH", "alsa:DEVICE", or empty for none
	Tones         bool   // are played to Output

	Codecs     []string // "AMR-WB", "PCMA" or "PCMU", best first; at least one
	OctetAlign bool     // this packing of AMR-WB is offered first
	Mode       int      // the highest AMR-WB mode to send
	DTX        bool     // pauses are sent as comfort noise

	Backlog time.Duration // the most speech that waits for the floor
	Tail    time.Duration // the microphone stays open this long after a release
}

func readAudio(t *table) Audio {
	output := optional(t, "output", "", text(t.src.device))
	a := Audio{
		Input:      optional(t, "input", "", text(t.src.device)),
		Output:     output,
		Tones:      optional(t, "tones", !isFile(output), boolean),
		Codecs:     list(t, "codecs", oneOf("AMR-WB", "PCMA", "PCMU")),
		OctetAlign: optional(t, "octet_align", true, boolean),
		Mode:       optional(t, "mode", 8, integer(0, 8)),
		DTX:        optional(t, "dtx", false, boolean),
		Backlog:    optional(t, "backlog", 5*time.Second, duration(100*time.Millisecond, 10*time.Second)),
		Tail:       optional(t, "tail", 60*time.Millisecond, duration(0, time.Second)),
	}
	if len(a.Codecs) == 0 {
		a.Codecs = []string{"AMR-WB", "PCMA", "PCMU"}
	}
	if isFile(a.Output) && a.Output == a.Input {
		t.fail("output", remedy("is also the input, which it would overwrite", "name another file"))
	}
	return a
}

func isFile(device string) bool { return strings.HasPrefix(device, "file:") }

// Floor tunes the hosted client's floor control (TS 24.380).
type Floor struct {
	// The floor priority to ask for in each kind of call; 0 leaves it to the server.
	Priority, ImminentPerilPriority, EmergencyPriority uint8

	Queueing bool // wait in the server's queue when the floor is taken

	T100, T101, T103, T104, T132 time.Duration
	C100, C101, C104             int // each counts the first transmission
}

func readFloor(t *table) Floor {
	priority, timer, counter := integer(0, 255), duration(10*time.Millisecond, 255*time.Second), integer(1, 255)
	return Floor{
		Priority:              uint8(optional(t, "priority", 1, priority)),
		ImminentPerilPriority: uint8(optional(t, "imminent_peril_priority", 5, priority)),
		EmergencyPriority:     uint8(optional(t, "emergency_priority", 9, priority)),
		Queueing:              optional(t, "queueing", true, boolean),
		T100:                  optional(t, "t100", time.Second, timer),
		T101:                  optional(t, "t101", time.Second, timer),
		T103:                  optional(t, "t103", 4*time.Second, timer),
		T104:                  optional(t, "t104", time.Second, timer),
		T132:                  optional(t, "t132", 2*time.Second, timer),
		C100:                  optional(t, "c100", 3, counter),
		C101:                  optional(t, "c101", 3, counter),
		C104:                  optional(t, "c104", 3, counter),
	}
}
