package ptt_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const byRegister = `identity.authorise_with = "register"`

// TS 24.229 5.1.2A.1.6.
func TestForgottenClientRegistersAtOnceAndRepeatsItsEmergency(t *testing.T) {
	for code, lines := range map[int][]string{404: {userUnknown}, 504: nil, 403: {`Warning: 399 core "Not registered"`}} {
		for command, method := range map[string]string{"call emergency": "INVITE", "call alert": "MESSAGE"} {
			t.Run(fmt.Sprint(command, " ", code), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					r := start(t)
					r.Server.Handle("REGISTER", nil)
					r.Server.TakeAll("REGISTER")
					r.Do(command)
					r.Server.Send(r.Server.Reply(code, r.Server.AwaitRequest(method)).Plus(lines...))
					labtest.Equal(t, "in_service", r.gateway.Status().InService, false)
					r.showsDelivery(t, status.EmergencyNotSent)
					labtest.Equal(t, "the REGISTERs", r.count("REGISTER"), 2)

					r.Server.Send(peer.Registrar(r.Server.AwaitRequest("REGISTER")))
					if method == "INVITE" {
						r.HasHeaders(r.Called().Accept().Invite, emergencyPriority)
					} else {
						r.Server.Send(r.Server.Reply(200, r.Alerted(fire, "true")))
					}
					r.showsDelivery(t, status.EmergencyDelivered)
					labtest.Equal(t, "the authorisations", len(r.sent(isAuthorisation)), 2)
				})
			})
		}
	}
}

func TestRequestThatKeepsFailingHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, standardT1)
		r.Server.Handle("MESSAGE", peer.Answer(504))
		r.LoseUplink()
		r.Do("call alert")
		r.Do("call emergency")
		r.Server.Handle("PUBLISH", nil)
		r.Server.TakeAll("PUBLISH")
		r.RegainUplink()
		for range 100 { // the server is slower than the core
			labtest.Pass(50 * time.Millisecond)
			for _, m := range r.Server.TakeAll("PUBLISH") {
				r.Server.Send(r.Server.Reply(200, m))
			}
		}
		r.HasHeaders(r.Called().Invite, emergencyPriority)
	})
}

// tellRegistration sends the registrar's news of the client's contacts (RFC 3680).
func tellRegistration(r *rig, d *peer.Dialog, state string, contacts ...string) {
	r.Server.Ask(200, d.Request("NOTIFY").With("Event: reg", "Subscription-State: active;expires=3600", "Contact: "+r.Server.Contact).
		WithBody(peer.Body{Type: "application/reginfo+xml", Text: `<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="0" state="full">` +
			`<registration aor="` + labtest.PublicID + `" id="a" state="` + state + `">` + strings.Join(contacts, "") + `</registration></reginfo>`}))
}

func contactIs(uri, state, event string) string {
	return `<contact id="` + uri + `" state="` + state + `" event="` + event + `"><uri>` + uri + `</uri></contact>`
}

func (r *rig) registrarsDialog() *peer.Dialog {
	subscribe := r.AwaitSubscription("reg")
	return r.Server.Callee(subscribe, subscribe.Reply(200, "scripted"))
}

// TS 24.229 5.1.1.7.
func TestRegistrarEndsTheRegistration(t *testing.T) {
	for _, listedFirst := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t)
			d := r.registrarsDialog()
			own, _, _ := strings.Cut(strings.TrimPrefix(r.sent(peer.IsMethod("REGISTER"))[0].Header("Contact"), "<"), ">")
			if listedFirst {
				tellRegistration(r, d, "active", contactIs(own, "active", "registered"), contactIs("sip:other@203.0.113.9", "terminated", "expired"))
				labtest.Equal(t, "the REGISTERs after another's end", r.count("REGISTER"), 1)
			}
			r.Server.Handle("REGISTER", nil)
			tellRegistration(r, d, "terminated", contactIs(own, "terminated", "deactivated"))
			labtest.Equal(t, "the REGISTERs", r.count("REGISTER"), 2)
			if listedFirst {
				r.AwaitHealth(health.Registration, health.Fault, "registration_lost")
			}
		})
	}
}

func TestNewsThatIsNotOfTheBindingLeavesTheClientInService(t *testing.T) {
	const old, current = "sip:gw1@203.0.113.1:1111", "sip:gw1@203.0.113.2:2222"
	for name, tell := range map[string]func(*rig, *peer.Dialog){
		"a notifier that knows nothing": func(r *rig, d *peer.Dialog) { tellRegistration(r, d, "init") },
		"the end of an earlier contact": func(r *rig, d *peer.Dialog) {
			tellRegistration(r, d, "active", contactIs(old, "active", "registered"), contactIs(current, "active", "registered"))
			tellRegistration(r, d, "active", contactIs(old, "terminated", "expired"), contactIs(current, "active", "registered"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := prepare(t)
				r.Server.Handle("REGISTER", peer.Answer(200, "Contact: <"+old+">;expires=700", "Contact: <"+current+">;expires=3600"))
				r.launch()
				d := r.registrarsDialog()
				r.Server.Handle("REGISTER", nil)
				tell(r, d)
				labtest.Equal(t, "in_service", r.gateway.Status().InService, true)
			})
		})
	}
}

func TestCoreThatHasNoRegEventIsLivedWith(t *testing.T) {
	for _, code := range []int{200, 403, 405, 489} { // and no NOTIFY follows the 200
		synctest.Test(t, func(t *testing.T) {
			r := prepare(t)
			r.Server.Handle("SUBSCRIBE", peer.Answer(code, "Expires: 3600", "Contact: "+r.Server.Contact))
			r.launch(standardT1)
			for minute := range 16 {
				labtest.Pass(time.Minute)
				labtest.Equal(t, fmt.Sprint("in_service with ", code, " in minute ", minute), r.gateway.Status().InService, true)
			}
			labtest.Equal(t, "the REGISTERs, one in five minutes", r.count("REGISTER"), 4)
		})
	}
}

func TestServerThatHasRestartedIsToldEverythingAgain(t *testing.T) {
	for name, restart := range map[string]func(*rig){
		"a 412": func(r *rig) {
			r.Server.Handle("PUBLISH", func(m peer.Message) peer.Message {
				if etag := m.Header("SIP-If-Match"); etag != "" && etag != "new" {
					return m.Reply(412, "scripted")
				}
				return m.Reply(200, "scripted").Plus("SIP-ETag: new")
			})
			labtest.Pass(5*time.Minute + time.Second)
		},
		"a failed refresh": func(r *rig) {
			r.Server.Handle("REGISTER", peer.Answer(500))
			labtest.Pass(5*time.Minute + 100*time.Millisecond)
			r.Server.Handle("REGISTER", peer.Registrar)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t, standardT1)
				c := r.Originate("Session-Expires: 1800;refresher=uac")
				r.Server.TakeAll("SUBSCRIBE")
				restart(r)
				for _, event := range []string{"presence", "reg"} {
					r.Server.Await("a new subscription to "+event, func(m peer.Message) bool { return hostedtest.IsSubscription(event)(m) && m.Tag("To") == "" })
				}
				c.Refuse(c.Next("INVITE"), 481)
				labtest.Equal(t, "the call to rejoin", r.Called().Invite.URI(), c.Identity)
			})
		})
	}
}

func TestSettingsThatAreRefusedForTheUserAreNoAuthorisation(t *testing.T) {
	for code, line := range map[int]string{404: userUnknown, 403: hostedtest.Warning("101 service authorisation failed")} {
		synctest.Test(t, func(t *testing.T) {
			r := prepare(t)
			r.Server.Handle("PUBLISH", peer.Answer(code, line))
			r.launch(byRegister)
			r.AwaitHealth(health.Authorisation, health.Fault, "authorisation_refused")
			labtest.Equal(t, "authorised", r.gateway.Status().Identity.Authorised, false)
		})
	}
}

func TestServerThatTakesNoSettingsIsToldOfInHealth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := prepare(t)
		r.Server.Handle("PUBLISH", func(m peer.Message) peer.Message {
			if isAuthorisation(m) {
				return m.Reply(489, "scripted")
			}
			return m.Reply(200, "scripted")
		})
		r.launch()
		labtest.Contains(t, "the remedy", r.AwaitHealth(health.Authorisation, health.Fault, "").Remedy, `authorise_with = "register"`)
		r.gateway.reload(hostedtest.BaseConfig, byRegister)
		r.AwaitReady()
	})
}

func TestContactThatTheRegistrarHasAlteredIsRefreshedInTime(t *testing.T) {
	for _, contact := range []string{"sip:gw1@203.0.113.1:40000", "sip:GW1@sbc.example.org", "sip:a7f3@sbc.example.org"} {
		synctest.Test(t, func(t *testing.T) {
			r := prepare(t)
			r.Server.Handle("REGISTER", peer.Answer(200, "Contact: <"+contact+">;expires=4"))
			r.launch()
			labtest.Pass(3 * time.Second)
			labtest.Equal(t, "the REGISTERs for "+contact, r.count("REGISTER"), 2)
		})
	}
}

// TS 24.229 5.1.1.2.3.
func TestFirstRegisterNamesAPrivateIdentity(t *testing.T) {
	for name, want := range map[string]string{
		"unit7":                 "",
		"unit7@mcx.example.org": `Digest username="unit7@mcx.example.org", realm="mcx.example.org", nonce="", uri="sip:mcx.example.org", response=""`,
	} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, `identity.username = "`+name+`"`)
			labtest.Equal(t, "the Authorization", r.sent(peer.IsMethod("REGISTER"))[0].Header("Authorization"), want)
		})
	}
}

func TestHealthFollowsCallsThatAreRefused(t *testing.T) {
	refuse := func(code int, lines ...string) func(*hostedtest.Call) {
		return func(c *hostedtest.Call) { c.Refuse(c.Invite, code, lines...) }
	}
	for name, tc := range map[string]struct {
		answer        func(*hostedtest.Call)
		first, second health.Level
	}{
		"a bare 403":       {refuse(403), health.Warning, health.Fault},
		"a 501":            {refuse(501), health.Warning, health.Fault},
		"a 604":            {refuse(604), health.Warning, health.Fault},
		"a redirection":    {refuse(302), health.Warning, health.Fault},
		"any warning":      {refuse(403, hostedtest.Warning("102 too many")), health.Warning, health.Fault},
		"a lasting reason": {refuse(403, notAllowed), health.Fault, health.Fault},
		"a forgotten user": {refuse(404, userUnknown), health.OK, health.Fault},
		"nobody answering": {refuse(480), health.OK, health.OK},
		"an unusable answer": {func(c *hostedtest.Call) {
			sdp := c.SDP()
			sdp.Text = strings.ReplaceAll(sdp.Text, "AMR-WB/16000", "G729/8000")
			c.OK(c.Invite, sdp)
			c.Left()
		}, health.Fault, health.Fault},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t)
				for _, want := range []health.Level{tc.first, tc.second} {
					r.Do("call group")
					tc.answer(r.Called())
					labtest.Pass(6 * time.Minute) // and so a new round of registration
					r.AwaitHealth(health.Client, want, "")
				}
				r.Originate()
				r.AwaitReady()
			})
		})
	}
}

func TestRestartsThatAreHoursApartLeaveNoFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for range 2 {
			r.Do("call group")
			c := r.Called()
			c.Refuse(c.Invite, 404, userUnknown)
			labtest.Pass(61 * time.Minute)
			r.AwaitReady()
		}
	})
}

func TestAffiliationThatOnlyGotA200IsNotBelievedAfterWarning120(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call group")
		c := r.Called()
		c.Refuse(c.Invite, 403, notAffiliated)
		c.Refuse(c.Next("INVITE"), 403, notAffiliated)
		labtest.Pass(6 * time.Minute)
		r.AwaitHealth(health.Client, health.Fault, "not_affiliated")
		r.Originate()
		r.AwaitReady()
	})
}

func TestNoCarrierStopsTheTalkerAndTheService(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("ptt press")
		r.Called().AcceptWithFloor().Hear()
		link := r.gateway.uplink
		link.Carrier = false
		r.gateway.setUplink(link)
		r.AwaitNotice("Nobody hears the user")
		labtest.Equal(t, "in_service", r.gateway.Status().InService, false)
		labtest.Pass(time.Second)
		labtest.Equal(t, "the transmit lamp", r.gateway.terminal.lamps().Transmit, false)
	})
}
