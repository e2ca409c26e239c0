package status

import "time"

// Forwarding says how a call was forwarded or transferred before it arrived.
type Forwarding struct {
	Forwardings []Forward `json:"forwardings,omitempty"` // oldest first
	Transferred bool      `json:"transferred,omitempty"`
}

// A Forward is one forwarding of a call.
type Forward struct {
	Number  int    `json:"number"` // from 1
	Reason  string `json:"reason"` // immediate, no-answer, manual-input or migrated; "" if the caller did not say
	By      string `json:"by"`
	ByAlias string `json:"by_alias,omitempty"` // under which By was called
	To      string `json:"to"`
	ToAlias string `json:"to_alias,omitempty"` // by which To was found
}

// Redirections are the call-backs that are asked for.
type Redirections struct {
	CallBacks      []CallBack `json:"call_backs"`       // by others, most urgent first
	CallBacksAsked []CallBack `json:"call_backs_asked"` // by the user
}

// A CallBack is a request to call back.
type CallBack struct {
	User    string    `json:"user"`
	Urgency string    `json:"urgency"` // low, normal or high
	Time    time.Time `json:"time"`
	State   string    `json:"state,omitempty"` // of the user's own: asking, confirmed or cancelling
}
