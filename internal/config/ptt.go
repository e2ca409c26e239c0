package config

import (
	"regexp"
	"slices"
	"strings"
	"time"
)

// PTT is the hosted client.
type PTT struct {
	// Groups are those to affiliate to, most important first, and with the one
	// that is selected at first. There are none if the gateway only relays.
	Groups []Group

	ManualAnswer    bool
	EmergencyGroup  string // "" for the selected one
	EmergencyButton EmergencyAction
	TalkLimit       time.Duration // after which a button counts as stuck
	SessionExpires  time.Duration
	Calls           int // at once
	// PreEstablished keeps a session with the server, so that a call needs no INVITE.
	PreEstablished bool

	// The values of Resource-Priority, which the MCPTT system's operator chooses.
	NormalPriority, PerilPriority, EmergencyPriority string

	Private  Private
	Redirect Redirect
	Alias    Alias
	Location Location
	Remote   Remote
}

// A Group is an MCPTT group.
type Group struct {
	ID   string // a SIP URI
	Chat bool   // or else prearranged
}

// An EmergencyAction is what the emergency button raises.
type EmergencyAction string

// The actions.
const (
	RaiseAlert EmergencyAction = "alert"
	RaiseCall  EmergencyAction = "call"
	RaiseBoth  EmergencyAction = "both"
)

// Enabled reports whether the gateway takes and makes calls of its own.
func (p PTT) Enabled() bool { return len(p.Groups) > 0 }

func readPTT(t *table) PTT {
	p := PTT{
		ManualAnswer:      optional(t, "answer", "automatic", oneOf("automatic", "manual")) == "manual",
		EmergencyGroup:    optional(t, "emergency_group", "", text(userURI)),
		EmergencyButton:   optional(t, "emergency_button", RaiseBoth, oneOf(RaiseAlert, RaiseCall, RaiseBoth)),
		TalkLimit:         optional(t, "talk_limit", time.Minute, duration(100*time.Millisecond, time.Hour)),
		SessionExpires:    optional(t, "session_expires", 30*time.Minute, duration(time.Second, day)),
		Calls:             optional(t, "calls", 2, integer(1, 16)),
		NormalPriority:    optional(t, "normal_priority", "mcpttp.0", text(resourcePriority)),
		PerilPriority:     optional(t, "peril_priority", "mcpttp.14", text(resourcePriority)),
		EmergencyPriority: optional(t, "emergency_priority", "mcpttp.15", text(resourcePriority)),

		Private: readPrivate(t), Redirect: readRedirect(t), Alias: readAlias(t), Location: readLocation(t), Remote: readRemote(t),

		PreEstablished: optional(t, "pre_established", false, boolean),
	}
	first, chat := optional(t, "group", "", text(userURI)), list(t, "chat_groups", text(userURI))
	for _, id := range slices.Concat([]string{first}, list(t, "groups", text(userURI)), chat, []string{p.EmergencyGroup}) {
		if group := (Group{ID: id, Chat: slices.Contains(chat, id)}); id != "" && !slices.Contains(p.Groups, group) {
			p.Groups = append(p.Groups, group)
		}
	}
	if len(t.fields) > 0 && !p.Enabled() {
		t.warn("group", "is missing, so the gateway only relays and the rest of [ptt] has no effect")
	}
	return p
}

var resourcePriorityPattern = regexp.MustCompile(`^[a-z0-9-]+\.[a-z0-9-]+$`)

func resourcePriority(s string) (string, error) {
	if s = strings.ToLower(s); !resourcePriorityPattern.MatchString(s) {
		return "", remedy("is not a namespace and a level (RFC 8101)", `write it as "mcpttp.15"`)
	}
	return s, nil
}
