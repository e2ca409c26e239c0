// Package verbs lists what a user can have the hosted client do, for all that
// take such orders and for the client that carries them out.
package verbs

import (
	"fmt"
	"slices"
	"strings"
)

// A Verb is one kind of order.
type Verb struct {
	Name string // its words
	Args string // as in a usage line; one in brackets may be left out
	Does string
}

// All are the verbs, in the order to show them.
var All = slices.Concat(groupCalls, privateCalls, redirections, aliases, locations, remoteControl)

var groupCalls = []Verb{
	{"ptt press", "", "press the button, until released or timed out"},
	{"ptt release", "", "release the button"},
	{"call select", "GROUP", "choose the group that the button is for"},
	{"call group", "[GROUP]", "start or join a group's call"},
	{"call broadcast", "[GROUP]", "start a broadcast call, which ends after one talk burst"},
	{"call peril", "[GROUP]", "start an imminent peril call, or upgrade to one"},
	{"call emergency", "[GROUP]", "start an emergency call, or upgrade to one"},
	{"call alert", "[GROUP]", "raise an emergency alert"},
	{"call cancel", "[PEER]", "cancel the emergency or imminent peril, and the alert"},
	{"call cancel-alert", "[USER]", "cancel only the alert, or another user's"},
	{"call answer", "", "answer the call that is ringing"},
	{"call end", "[PEER]", "leave or decline a call"},
}

// An Order is a verb with its arguments.
type Order struct {
	Verb string   `json:"verb"`
	Args []string `json:"args"`
}

// Parse finds the order in a command line's words. With no such verb, ok is false.
func Parse(words []string) (order Order, ok bool) {
	for _, v := range All {
		if name := strings.Fields(v.Name); len(words) >= len(name) && slices.Equal(words[:len(name)], name) {
			return Order{v.Name, words[len(name):]}, true
		}
	}
	return Order{}, false
}

// Check reports an order that is not of its verb's form.
func (o Order) Check() error {
	i := slices.IndexFunc(All, func(v Verb) bool { return v.Name == o.Verb })
	if i < 0 {
		return fmt.Errorf("there is no command %q", o.Verb)
	}
	form := All[i].Args
	most := len(strings.Fields(form))
	if len(o.Args) < most-strings.Count(form, "[") || len(o.Args) > most && !strings.Contains(form, "...") {
		return fmt.Errorf("the form is: %s", strings.TrimSpace(o.Verb+" "+form))
	}
	return nil
}

// Arg returns an argument, or "" if it was left out.
func (o Order) Arg(i int) string {
	if i < len(o.Args) {
		return o.Args[i]
	}
	return ""
}
