package status

import "time"

// PTT is the hosted client.
type PTT struct {
	Selected  string    `json:"selected"` // the group that the button is for
	Pressed   bool      `json:"pressed"`
	Emergency bool      `json:"emergency"` // the user's own state, in which every call is an emergency call
	Alert     string    `json:"alert"`     // the user's own: none, pending, sent or cancelling
	Groups    []Group   `json:"groups"`
	Calls     []OwnCall `json:"calls"`
	Alerts    []Alert   `json:"alerts"`  // of others, until cancelled
	Notices   []Notice  `json:"notices"` // the latest, oldest first

	// Delivery says whether the user's emergency has reached the server; "" if there is none.
	Delivery string `json:"emergency_delivery,omitempty"`

	Rejoinable string `json:"rejoinable,omitempty"` // the ad hoc group whose call was left last

	Redirections
	Aliasing
	Locating
	Regrouping
	PreEstablishedSession
}

// The values of Delivery.
const (
	EmergencyNotSent   = "not_sent" // and the gateway keeps trying
	EmergencyDelivered = "delivered"
	EmergencyFailed    = "failed" // it was refused, or given up
)

// Undelivered reports whether a Delivery is that of an emergency which has not reached the server.
func Undelivered(delivery string) bool {
	return delivery == EmergencyNotSent || delivery == EmergencyFailed
}

// Group is one that the hosted client affiliates to.
type Group struct {
	ID          string `json:"id"`
	Chat        bool   `json:"chat"`
	Affiliation string `json:"affiliation"` // none, affiliating or affiliated
	Priority    string `json:"priority"`    // normal, imminent_peril or emergency
}

// OwnCall is a call of the hosted client's.
type OwnCall struct {
	CallID    string `json:"call_id"`
	Type      string `json:"type"` // as in <session-type>
	Peer      string `json:"peer"` // the group, or the other user
	Caller    string `json:"caller"`
	Direction string `json:"direction"` // outgoing or incoming
	State     string `json:"state"`     // calling, ringing or confirmed
	Priority  string `json:"priority"`
	Broadcast bool   `json:"broadcast"`
	Heard     bool   `json:"heard"` // it has the speaker

	Floor         string `json:"floor"` // idle, requesting, queued, talking, releasing or listening
	Talker        string `json:"talker"`
	QueuePosition int    `json:"queue_position"`
	Codec         string `json:"codec"`
	PacketsUp     uint64 `json:"packets_up"`
	PacketsDown   uint64 `json:"packets_down"`

	Private
	Forwarding
}

// Alert is another user's emergency alert.
type Alert struct {
	User         string `json:"user"`
	Group        string `json:"group"`
	Organisation string `json:"organisation"`
	NoAlert      bool   `json:"-"` // it stands for an emergency in an ad hoc group, and ends with that
}

// Notice is something that the user should be told.
type Notice struct {
	Time time.Time `json:"time"`
	Text string    `json:"text"`
}
