package sim

import (
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// A subscription is a user's watch on its own affiliations, or on its functional
// aliases. A new one replaces the last of its kind.
type subscription struct {
	user    *subscriber
	slot    **subscription // where its user keeps it
	state   func(*subscriber) body.Presence
	dialog  *agent.Dialog
	contact agent.Header
	changed chan struct{}
	until   time.Time
	ended   string // the reason, once it has
}

// subscribe starts a subscription (TS 24.379 9.2.2.2.4, 9A.2.2.2.4).
func (s *System) subscribe(r *agent.Request) *agent.StatusError {
	u, _, info, why := s.servedUser(r)
	if why != nil {
		return why
	}
	sub := &subscription{user: u, slot: &u.subscription, state: presenceOf, contact: s.contact(PSIUser, r.Hop(), ""), changed: make(chan struct{}, 1)}
	if info.RequestType == body.AliasStatusRequest {
		sub.slot, sub.state = &u.aliasSubscription, aliasesOf
	}
	var err error
	if sub.dialog, err = r.OpenDialog(s.serve(sub.refresh)); err != nil {
		return refusal(sip.StatusBadRequest, err.Error())
	}
	why = sub.refresh(r)
	if sub.ended == "" { // or else it only fetches the state
		if old := *sub.slot; old != nil {
			old.end("rejected")
		}
		*sub.slot = sub
	}
	s.work.Go(func() { s.notify(sub) })
	return why
}

func (sub *subscription) refresh(r *agent.Request) *agent.StatusError {
	if r.Method != sip.SUBSCRIBE || sub.ended != "" {
		return refusal(sip.StatusCallTransactionDoesNotExists, "")
	}
	expires, ok := agent.ParseSeconds(agent.Value(r, "Expires"))
	if !ok {
		expires = defaultExpires
	}
	r.Reply(sip.StatusOK, agent.Seconds("Expires", expires), sub.contact)
	sub.until = time.Now().Add(time.Duration(expires) * time.Second)
	if expires == 0 {
		sub.end("timeout")
	}
	sub.wake()
	return nil
}

func (sub *subscription) wake() {
	select {
	case sub.changed <- struct{}{}:
	default:
	}
}

func (sub *subscription) end(reason string) {
	if *sub.slot == sub {
		*sub.slot = nil
	}
	sub.ended = reason
	sub.wake()
}

// notify sends the state after each change (9.2.2.2.5), one NOTIFY at a time so
// that an old state cannot overtake a new one.
func (s *System) notify(sub *subscription) {
	defer sub.dialog.Close()
	defer s.locked(func() { sub.end("timeout") })
	for last := false; !last; {
		select {
		case <-s.ctx.Done():
			return
		case <-sub.changed:
		}
		s.mu.Lock()
		select {
		case <-sub.changed: // while this waited for the lock; the same NOTIFY tells of it
		default:
		}
		if sub.ended == "" && time.Now().After(sub.until) {
			sub.end("timeout")
		}
		state := fmt.Sprint("active;expires=", int64(time.Until(sub.until).Seconds()))
		if last = sub.ended != ""; last {
			state = "terminated;reason=" + sub.ended
		}
		document := sub.state(sub.user).Part()
		s.mu.Unlock()

		_, err := sub.dialog.Send(s.ctx, sip.NOTIFY, body.Parts{document}, sub.contact,
			agent.Header{Name: "Event", Value: "presence"}, agent.Header{Name: "Subscription-State", Value: state})
		if err != nil {
			return // the subscriber is gone (RFC 6665 4.2.2)
		}
	}
}

func presenceOf(u *subscriber) body.Presence {
	presence := body.Presence{User: u.id, PublishID: u.publishID}
	if u.authorisation != nil {
		client := body.Tuple{ClientID: u.authorisation.clientID}
		for _, g := range u.affiliations {
			client.Affiliations = append(client.Affiliations, body.Affiliation{Group: g.id, Status: body.Affiliated})
		}
		presence.Clients = []body.Tuple{client}
	}
	return presence
}
