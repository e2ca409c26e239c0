package config

import "time"

// Remote is the part of [ptt] that says what other users may have the client do.
type Remote struct {
	Select bool          // change the selected group
	Calls  bool          // place a call, and key the microphone
	Talk   time.Duration // for so long
}

func readRemote(t *table) Remote {
	return Remote{
		Select: optional(t, "remote_select", true, boolean),
		Calls:  optional(t, "remote_calls", false, boolean),
		Talk:   optional(t, "remote_talk", 15*time.Second, duration(100*time.Millisecond, 5*time.Minute)),
	}
}
