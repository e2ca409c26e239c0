package call

import (
	"cmp"
	"errors"
	"slices"

	"mcpttgw/internal/config"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/ua"
)

// This file decides which calls the client has, when it cannot have them all.

var errBusy = errors.New("the client has as many calls as ptt.calls allows, and none is less important")

// admit gives a call its Leg. If the client is full, the least important call gives way
// to one that matters more, and to any of the user's own that is no less urgent. An
// emergency call that has yet to reach the server gives way only to the user.
func (s *Service) admit(k *Call, open leg.Opener) (err error) {
	k.service = s
	waits := k.IsPrivate() && k.Caller != ""
	for _, least := range []*Call{k.preemptible(false), k.preemptible(waits)} {
		if least != nil && (k.Caller != "" && least.owed() || compare(k, least) <= 0 && (k.Caller != "" || k.Priority < least.Urgency())) {
			return errBusy
		}
	}
	k.displace(k.preemptible(waits))
	if k.leg, err = open(owner{k}); err != nil {
		return err
	}
	s.calls = append(s.calls, k)
	k.setPriority(k.Priority)
	return nil
}

// preemptible returns the call that would have to give way, or nil if none would. Private
// calls that ring are counted apart, so that one which nobody answers costs no other call.
func (k *Call) preemptible(ringing bool) *Call {
	others := slices.DeleteFunc(k.service.all(), func(other *Call) bool {
		return other == k || (other.IsPrivate() && other.Ringing()) != ringing
	})
	if len(others) < k.service.agent.Config.PTT.Calls {
		return nil
	}
	return slices.MinFunc(others, compare)
}

func (k *Call) displace(least *Call) {
	if least != nil && least.Urgency() <= k.Urgency() && (k.Caller == "" || !least.owed()) {
		k.service.agent.Notify("The call with " + least.Peer + " gives way to that with " + k.Peer + ".")
		least.leave()
	}
}

// compare orders calls by importance: emergency first, then imminent peril, broadcast,
// the selected group, and the groups as configured. ptt.private_rank puts private and
// ad hoc calls among the last two.
func compare(a, b *Call) int {
	s := a.service
	all := s.groups.All()
	rank := func(k *Call) int {
		i := slices.IndexFunc(all, func(g groups.Group) bool { return ua.Same(g.ID, k.Peer) })
		switch {
		case k.Broadcast:
			return 4
		case !k.ofGroup():
			return map[config.Rank]int{config.AboveGroups: 3, config.BelowSelected: 1, config.BelowGroups: -len(all) - 1}[s.agent.Config.PTT.Private.Rank]
		case ua.Same(k.Peer, s.groups.Selected().ID):
			return 2
		case i < 0:
			return -len(all)
		}
		return -i
	}
	return cmp.Or(cmp.Compare(a.Urgency(), b.Urgency()), cmp.Compare(rank(a), rank(b)))
}
