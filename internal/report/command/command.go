// Package command describes what a user can have the hosted client do, for the
// command line and the page, which take such requests, and for the client, which
// carries them out.
package command

import (
	"fmt"
	"slices"
	"strings"
)

// A Command is declared beside the code that carries it out.
type Command struct {
	Name  string // its words
	Args  string // as in a usage line; one in brackets may be left out
	Help  string
	Topic Topic
	Run   func(Request) error
}

// A Topic is a section of the help. They are listed in this order.
type Topic int

// The topics.
const (
	Calls Topic = iota
	Redirection
	Aliases
	Location
	RemoteControl
)

// A Request is a command's name with its arguments.
type Request struct {
	Name string   `json:"verb"`
	Args []string `json:"args"`
	// Source names the button, for a command that is about one. The client sets it.
	Source string `json:"-"`
}

// Arg returns an argument, or "" if it was left out.
func (r Request) Arg(i int) string {
	if i < len(r.Args) {
		return r.Args[i]
	}
	return ""
}

// A List is all the commands that there are.
type List []Command

// Parse finds the request in a command line's words. With no such command, ok is false.
func (l List) Parse(words []string) (r Request, ok bool) {
	for _, c := range l {
		if name := strings.Fields(c.Name); len(words) >= len(name) && slices.Equal(words[:len(name)], name) {
			return Request{Name: c.Name, Args: words[len(name):]}, true
		}
	}
	return Request{}, false
}

// Find returns the command that a request is for, or an error if there is none or
// the request is not of its form.
func (l List) Find(r Request) (Command, error) {
	i := slices.IndexFunc(l, func(c Command) bool { return c.Name == r.Name })
	if i < 0 {
		return Command{}, fmt.Errorf("there is no command %q", r.Name)
	}
	form := l[i].Args
	most := len(strings.Fields(form))
	if len(r.Args) < most-strings.Count(form, "[") || len(r.Args) > most && !strings.Contains(form, "...") {
		return Command{}, fmt.Errorf("the form is: %s", strings.TrimSpace(r.Name+" "+form))
	}
	return l[i], nil
}
