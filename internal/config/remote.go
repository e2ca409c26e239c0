package config

import "time"

// Remote is the part of [ptt] that says what other users may have the client do.
type Remote struct {
	Select bool          // change the selected group
	Calls  bool          // originate a call, and key the microphone
	Talk   time.Duration // how long the microphone then stays open
}

func readRemote(t *table, r *Remote) {
	optional(t, &r.Select, "remote_select", true, boolean, page, bundle, live)
	optional(t, &r.Calls, "remote_calls", false, boolean, page, bundle, live)
	optional(t, &r.Talk, "remote_talk", 15*time.Second, duration(100*time.Millisecond, 5*time.Minute), page, bundle, live)
}
