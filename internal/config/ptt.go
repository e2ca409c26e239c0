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
	Calls           int // the most calls at once
	// PreEstablished keeps a pre-established session, so that a call needs no INVITE.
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

func readPTT(t *table, p *PTT) {
	optional(t, &p.ManualAnswer, "answer", false, trueFor("manual", oneOf("automatic", "manual")), page, bundle, live)
	optional(t, &p.EmergencyGroup, "emergency_group", "", text(userURI), page, bundle, live)
	optional(t, &p.EmergencyButton, "emergency_button", RaiseBoth, oneOf(RaiseAlert, RaiseCall, RaiseBoth), page, bundle, live)
	optional(t, &p.TalkLimit, "talk_limit", time.Minute, duration(100*time.Millisecond, time.Hour), page, bundle, live)
	optional(t, &p.SessionExpires, "session_expires", 30*time.Minute, duration(time.Second, day), page, bundle, live)
	optional(t, &p.Calls, "calls", 2, integer(1, 16), page, bundle, live)
	optional(t, &p.NormalPriority, "normal_priority", "mcpttp.0", text(resourcePriority), page, bundle, live)
	optional(t, &p.PerilPriority, "peril_priority", "mcpttp.14", text(resourcePriority), page, bundle, live)
	optional(t, &p.EmergencyPriority, "emergency_priority", "mcpttp.15", text(resourcePriority), page, bundle, live)
	readPrivate(t, &p.Private)
	readRedirect(t, &p.Redirect)
	readAlias(t, &p.Alias)
	readLocation(t, &p.Location)
	readRemote(t, &p.Remote)
	optional(t, &p.PreEstablished, "pre_established", false, boolean, page, bundle, live)
	p.Groups = readGroups(t, p.EmergencyGroup)
	if len(t.fields) > 0 && !p.Enabled() {
		t.warn("group", "is missing, so the gateway only relays and the rest of [ptt] has no effect")
	}
}

// readGroups returns each group once, with the emergency group, if any, among them.
func readGroups(t *table, emergencyGroup string) (groups []Group) {
	var first string
	var chat, others []string
	optional(t, &first, "group", "", text(userURI), page, bundle, live)
	list(t, &chat, "chat_groups", text(userURI), page, bundle, live)
	list(t, &others, "groups", text(userURI), page, bundle, live)
	for _, id := range slices.Concat([]string{first}, others, chat, []string{emergencyGroup}) {
		if group := (Group{ID: id, Chat: slices.Contains(chat, id)}); id != "" && !slices.Contains(groups, group) {
			groups = append(groups, group)
		}
	}
	return groups
}

var resourcePriorityPattern = regexp.MustCompile(`^[a-z0-9-]+\.[a-z0-9-]+$`)

func resourcePriority(s string) (string, error) {
	if s = strings.ToLower(s); !resourcePriorityPattern.MatchString(s) {
		return "", remedy("is not a namespace and a level (RFC 8101)", `write it as "mcpttp.15"`)
	}
	return s, nil
}
