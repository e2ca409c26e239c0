package ptt_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// grantsFor answers a PUBLISH with a lifetime in seconds, whatever it asks for.
func grantsFor(seconds string) peer.Handler {
	return func(m peer.Message) peer.Message {
		return m.Reply(200, "x").Plus("SIP-ETag: "+m.CallID(), "Expires: "+seconds)
	}
}

// checkEvery is the longest that the client believes in its registration unasked.
const checkEvery = 5 * time.Minute

// keptUp checks that requests have come from a time until now, each before the last
// one's lifetime was over, and no more than perLifetime of them in each.
func keptUp(t *testing.T, what string, requests []sent, since time.Time, lifetime time.Duration, perLifetime int) {
	t.Helper()
	last := since
	for _, request := range append(requests, sent{at: time.Now()}) {
		if request.at.Sub(last) >= lifetime {
			t.Errorf("%s has lapsed, %v after the start", what, last.Add(lifetime).Sub(since))
			return
		}
		last = request.at
	}
	if most := perLifetime * int(1+time.Since(since)/lifetime.Truncate(time.Second)); len(requests) > most {
		t.Errorf("%s has taken %d requests, want at most %d", what, len(requests), most)
	}
}

// RFC 3261 10.2.4, RFC 3903 4.3 and RFC 6665 4.1.2.2.
func TestRefreshesGoOnForADay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, began := prepare(t), time.Now()
		r.Server.Handle("PUBLISH", grantsFor("1800"))
		r.launch(hostedtest.WithPump, `core.keepalive = "10m"`)
		aliases, affiliations := r.AliasServer(), r.AwaitSubscription("presence")
		aliases.Tell(aliases.Asked("pump"), "pump=activated")
		labtest.Pass(24 * time.Hour)

		refreshes := func(subscribe peer.Message) []sent {
			return r.sent(func(m peer.Message) bool { return m.Method() == "SUBSCRIBE" && m.CallID() == subscribe.CallID() })
		}
		keptUp(t, "the registration", r.sent(peer.IsMethod("REGISTER")), began, checkEvery+time.Nanosecond, 1)
		keptUp(t, "the subscription to the affiliations", refreshes(affiliations), began, time.Hour, 2)
		keptUp(t, "the subscription to the aliases", refreshes(aliases.Subscribe), began, time.Hour, 2)
		for what, matches := range map[string]func(peer.Message) bool{
			"the authorisation": isAuthorisation, "the affiliation": isGroupChange, "the alias": hostedtest.IsAliasChange,
		} {
			publications := r.sent(matches)
			keptUp(t, what, publications, began, checkEvery+time.Nanosecond, 1)
			if last := publications[len(publications)-1]; last.Header("SIP-If-Match") == "" {
				t.Errorf("the last refresh of %s names no earlier publication", what)
			}
		}
		r.ShowsAliases("pump=activated", "pump")
		r.Originate().Talk(floor.NormalCall)
	})
}

// RFC 4028 10.
func TestSessionsAreRefreshedForADay(t *testing.T) {
	for name, begin := range map[string]func(*rig) *hostedtest.Call{
		"a call": func(r *rig) *hostedtest.Call { return r.Originate() },
		"a pre-established session": func(r *rig) *hostedtest.Call {
			r.gateway.reload(hostedtest.BaseConfig, rareKeepAlives, hostedtest.PreEstablished)
			return r.AcceptPreEstablished()
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r, began := start(t, rareKeepAlives), time.Now()
				c := begin(r)
				answer := c.SDP()
				r.Server.Handle("INVITE", func(m peer.Message) peer.Message {
					return m.Reply(200, "").With(c.Contact(), "Session-Expires: 1800;refresher=uac").WithBody(answer)
				})
				labtest.Pass(24 * time.Hour)
				keptUp(t, "the session", r.sent(func(m peer.Message) bool {
					return m.Method() == "INVITE" && m.CallID() == c.Invite.CallID()
				}), began, 30*time.Minute, 2)
				labtest.Equal(t, "the number of BYEs", len(r.sent(peer.IsMethod("BYE"))), 0)
				c.HangUp()
			})
		})
	}
}

// rareKeepAlives spare a long test the packets that it is not about.
const rareKeepAlives = `core.keepalive = "10m"
	media.keepalive = "10m"`

// RFC 3903 5.
func TestServerThatHasForgottenThePublicationsGetsThemAnew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.WithPump)
		kinds := map[string]func(peer.Message) bool{"the authorisation": isAuthorisation, "the affiliation": isGroupChange,
			"the alias": hostedtest.IsAliasChange}
		aliases := r.AliasServer()
		aliases.Tell(aliases.Asked("pump"), "pump=activated")
		labtest.Pass(time.Minute)

		restarted := time.Now()
		r.Server.Handle("PUBLISH", func(m peer.Message) peer.Message {
			if etag := m.Header("SIP-If-Match"); etag != "" && etag != "since-the-restart" {
				return m.Reply(412, "x")
			}
			return m.Reply(200, "x").Plus("SIP-ETag: since-the-restart")
		})
		labtest.Pass(time.Hour)
		for what, matches := range kinds {
			if !slices.ContainsFunc(r.sent(matches), func(m sent) bool { return m.at.After(restarted) && m.Header("SIP-If-Match") == "" }) {
				t.Errorf("%s is not published anew", what)
			}
		}
		labtest.Equal(t, "in_service", r.gateway.Status().InService, true)
		r.Originate().Talk(floor.NormalCall)
	})
}

// RFC 6665 4.1.2.2.
func TestSubscriptionThatTheServerHasForgottenIsMadeAnew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups)
		r.AwaitSubscription("presence")
		r.Server.Handle("SUBSCRIBE", func(m peer.Message) peer.Message {
			if m.Tag("To") != "" {
				return m.Reply(481, "")
			}
			return m.Reply(200, "scripted").Plus("Expires: 3600", "Contact: "+r.Server.Contact)
		})
		labtest.Pass(time.Hour)
		labtest.Equal(t, "the refresh is within the dialog", r.AwaitSubscription("presence").Tag("To"), "scripted")

		notify := r.Watcher()
		notify(r.Affiliations("", fire))
		labtest.Contains(t, "the warning", r.AwaitHealth(health.Client, health.Warning, "not_affiliated").Text, police)
		notify(r.Affiliations(""))
		r.AwaitHealth(health.Client, health.Fault, "not_affiliated")
		notify(r.Affiliations("", fire, police))
		r.AwaitReady()
	})
}
