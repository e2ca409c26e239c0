package config

import (
	"strings"
	"time"
)

// Audio is the hosted client's microphone, speaker and codecs.
type Audio struct {
	Input, Output string // "file:PATH", "alsa:DEVICE", or empty for none
	Tones         bool   // play tones to Output

	Codecs     []string // "AMR-WB", "PCMA" or "PCMU", best first; at least one
	OctetAlign bool     // this packing of AMR-WB is offered first
	Mode       int      // the highest AMR-WB mode to send
	DTX        bool     // pauses are sent as comfort noise

	Backlog time.Duration // the most speech that waits for the floor
	Tail    time.Duration // the microphone stays open this long after a release
}

func readAudio(t *table, a *Audio) {
	soundDevice(t, &a.Output, "output", bundle)
	soundDevice(t, &a.Input, "input", bundle)
	optional(t, &a.Tones, "tones", !isFile(a.Output), boolean, page, bundle)
	list(t, &a.Codecs, "codecs", oneOf("AMR-WB", "PCMA", "PCMU"), page, bundle)
	optional(t, &a.OctetAlign, "octet_align", true, boolean, page, bundle)
	optional(t, &a.Mode, "mode", 8, integer(0, 8), page, bundle)
	optional(t, &a.DTX, "dtx", false, boolean, page, bundle)
	optional(t, &a.Backlog, "backlog", 5*time.Second, duration(100*time.Millisecond, 10*time.Second), page, bundle)
	optional(t, &a.Tail, "tail", 60*time.Millisecond, duration(0, time.Second), page, bundle)
	if len(a.Codecs) == 0 {
		a.Codecs = []string{"AMR-WB", "PCMA", "PCMU"}
	}
	if isFile(a.Output) && a.Output == a.Input {
		t.fail("output", remedy("is also the input, which it would overwrite", "name another file"))
	}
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

func readFloor(t *table, f *Floor) {
	priority, timer, counter := octet(0, 255), duration(10*time.Millisecond, 255*time.Second), integer(1, 255)
	optional(t, &f.Priority, "priority", 1, priority, page, bundle)
	optional(t, &f.ImminentPerilPriority, "imminent_peril_priority", 5, priority, page, bundle)
	optional(t, &f.EmergencyPriority, "emergency_priority", 9, priority, page, bundle)
	optional(t, &f.Queueing, "queueing", true, boolean, page, bundle)
	optional(t, &f.T100, "t100", time.Second, timer, page, bundle)
	optional(t, &f.T101, "t101", time.Second, timer, page, bundle)
	optional(t, &f.T103, "t103", 4*time.Second, timer, page, bundle)
	optional(t, &f.T104, "t104", time.Second, timer, page, bundle)
	optional(t, &f.T132, "t132", 2*time.Second, timer, page, bundle)
	optional(t, &f.C100, "c100", 3, counter, page, bundle)
	optional(t, &f.C101, "c101", 3, counter, page, bundle)
	optional(t, &f.C104, "c104", 3, counter, page, bundle)
}
