package arbiter

import (
	"fmt"
	"slices"
	"time"

	"mcpttgw/internal/mcptt/floor"
)

func (a *Arbiter) priority(user string) floor.Priority {
	if a.terms[user].Emergency {
		return 255
	}
	return 0
}

// contend takes a request for a floor that another holds. One that pre-empts
// waits at the head of the queue for the talker to let go.
func (a *Arbiter) contend(user string, now time.Time) []Action {
	preempts := a.priority(user) > a.priority(a.holder)
	if !preempts && !a.terms[user].Queueing {
		return a.deny(user, floor.DenyTaken)
	}
	before := slices.Clone(a.queue)
	if !slices.Contains(before, user) {
		a.queue = append(a.queue, user)
	}
	slices.SortStableFunc(a.queue, func(x, y string) int { return int(a.priority(y)) - int(a.priority(x)) })

	var actions []Action
	if preempts && a.state == floorTaken {
		actions = a.takeBack(floor.RevokePreempted, now)
	}
	if !slices.Contains(before, user) {
		actions = append(actions, Decision{user, Queued, fmt.Sprint("position ", slices.Index(a.queue, user)+1)})
	}
	return append(actions, a.positions(before, user)...)
}

func (a *Arbiter) dequeue(user string) []Action {
	before := slices.Clone(a.queue)
	a.queue = slices.DeleteFunc(a.queue, func(u string) bool { return u == user })
	return a.positions(before, "")
}

// positions tells those who have moved in the queue, and the one who has asked.
func (a *Arbiter) positions(before []string, asker string) []Action {
	var actions []Action
	for i, user := range a.queue {
		if a.terms[user].Queueing && (user == asker || slices.Index(before, user) != i) {
			actions = append(actions, a.position(user))
		}
	}
	return actions
}

func (a *Arbiter) position(user string) Send {
	info := floor.QueueInfo{Position: floor.NotQueued, Priority: a.priority(user)}
	if i := slices.Index(a.queue, user); i+1 >= floor.NotQueued {
		info.Position = floor.PositionUnknown
	} else if i >= 0 {
		info.Position = uint8(i + 1)
	}
	return Send{user, floor.New(floor.QueuePositionInfo, info, a.indicator(user))}
}
