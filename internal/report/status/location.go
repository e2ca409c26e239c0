package status

import "time"

// Locating is the hosted client's location reporting.
type Locating struct {
	Location Location `json:"location"`
}

// Location says how the client reports where it is. It never says where that is,
// since it goes into the support bundle.
type Location struct {
	Source   string    `json:"source"`            // of a report now: gnss, fixed, cell, none, or off
	Triggers int       `json:"triggers"`          // that the server has set, and the client follows
	Reported time.Time `json:"reported,omitzero"` // when the server last took a report
}
