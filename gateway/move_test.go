package gateway_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

var (
	newAddr   = netip.MustParseAddr("192.168.77.50")
	alicesMAC = lab.MACFor(labtest.AliceAddr)
	byMAC     = fmt.Sprintf("mac = %q", alicesMAC)
	portable  = map[string]string{"by MAC": byMAC, "by password": relaytest.ByPassword}
)

// aliceAndBob configures alice by some keys, and bob by his address.
func aliceAndBob(keys string) string {
	return fmt.Sprintf(`client = [{name = "alice", identities = [%q], %s}, %s]`, aliceID, keys, relaytest.Entry("bob", labtest.BobAddr))
}

// proved returns a request that has alice's password, if her keys ask for that.
func proved(keys string, client *peer.Agent, request peer.Message) peer.Message {
	if keys != relaytest.ByPassword {
		return request
	}
	time.Sleep(time.Millisecond) // two challenges of one instant have the same nonce
	return relaytest.WithPassword(client, request, "alice", relaytest.AlicePassword)
}

func (r *rig) aliceCalls(keys string) *relaytest.Call {
	c := r.Outgoing(r.Alice)
	c.Invite = proved(keys, r.Alice, c.Invite)
	return c.Connect()
}

// movedAlice returns alice at her new address.
func (r *rig) movedAlice() *peer.Agent {
	r.kernel.SetMAC(newAddr, alicesMAC)
	return r.client("alice", newAddr)
}

func TestACallFollowsItsClientToANewAddress(t *testing.T) {
	each(t, portable, func(t *relaytest.T, keys string) {
		r := start(t, aliceAndBob(keys))
		c := r.aliceCalls(keys)
		c.MoveTo(c.Caller, r.movedAlice())
		offer := c.Pass(c.Caller, proved(keys, c.Caller.Agent, c.Caller.Dialog.Request("INVITE").WithBody(c.Caller.Media.SDP())))
		labtest.Equal(t, "the contact at the core", offer.Header("Contact"), c.Offered.Header("Contact"))
		c.Pass(c.Caller, c.Caller.Dialog.Ack(c.Pass(c.Callee, r.Core.Reply(200, offer).WithBody(c.Callee.Media.SDP()))))
		c.Talk()
		labtest.Equal(t, "her address", relaytest.ClientIn(r.Status(), "alice").Address, newAddr.String())

		r.stop()
		r.serve(aliceAndBob(keys))
		c.Talk()
		c.HangUp(c.Callee)
		r.ExpectNothingLeft()
		labtest.Equal(t, "the number of devices", len(r.Status().Clients), 2)
	})
}

func TestAClientHangsUpFromItsNewAddress(t *testing.T) {
	each(t, portable, func(t *relaytest.T, keys string) {
		r := start(t, aliceAndBob(keys))
		c := r.aliceCalls(keys)
		c.MoveTo(c.Caller, r.movedAlice())
		relaytest.Exchange(c.Caller.Agent, r.Core, proved(keys, c.Caller.Agent, c.Caller.Dialog.Request("BYE")))
		r.ExpectNothingLeft()
	})
}

func TestARegistrationFollowsItsClientToANewAddress(t *testing.T) {
	each(t, portable, func(t *relaytest.T, keys string) {
		r := start(t, aliceAndBob(keys))
		register := r.Alice.Request("REGISTER", relaytest.DomainURI)
		contact := r.Granted(r.Alice, proved(keys, r.Alice, register)).Header("Contact")
		c, moved := r.aliceCalls(keys), r.movedAlice()
		ports := c.Caller.Media.RTP.Addr.Port()

		again := moved.Again(moved.Again(register)).With("Contact: " + moved.Contact)
		labtest.Equal(t, "the contact at the core", r.Granted(moved, proved(keys, moved, again)).Header("Contact"), contact)
		relaytest.Exchange(r.Core, moved, r.Core.Request("MESSAGE", peer.URI(contact)))
		c.Caller.Media = peer.NewMedia(t, r.network.Host(newAddr), netip.AddrPortFrom(newAddr, ports))
		c.Talk() // before any re-INVITE

		// The contact that she has left is not the one that the core has.
		removal := moved.Request("REGISTER", relaytest.DomainURI).With("Contact: " + r.Alice.Contact + ";expires=0")
		if got := r.Granted(moved, proved(keys, moved, removal)).Header("Contact"); peer.URI(got) == peer.URI(contact) {
			t.Errorf("the core is asked to remove %s", got)
		}
		labtest.Equal(t, "registered", relaytest.ClientIn(r.Status(), "alice").Registered, true)
		labtest.Equal(t, "the number of devices", len(r.Status().Clients), 2)
	})
}

func TestNoOtherDeviceTakesACall(t *testing.T) {
	each(t, map[string]string{"by MAC": byMAC, "by password": relaytest.ByPassword, "by subnet": `address = "192.168.77.0/24"`}, func(t *relaytest.T, keys string) {
		r := start(t, aliceAndBob(keys))
		c := r.aliceCalls(keys)
		for _, other := range []*peer.Agent{r.client("alice", relaytest.UnlistedLAN), r.bob()} {
			for _, method := range []string{"INVITE", "UPDATE", "BYE"} {
				request := c.Caller.Dialog.At(other).Request(method).WithBody(r.NewMedia(other).SDP())
				for _, try := range []peer.Message{request, other.Again(request).With("From: <" + other.Identity + ">;tag=" + request.Tag("From"))} {
					other.Send(try)
					if code := other.AwaitFinal(try).Code(); code != 403 && code != 407 && code != 481 {
						t.Errorf("the %s of %s has had %d", method, other, code)
					}
					r.NeverReaches(r.Core, try)
				}
			}
			if keys == relaytest.ByPassword {
				other.Ask(403, relaytest.WithPassword(other, c.Caller.Dialog.At(other).Request("BYE"), "alice", "a guess"))
			}
		}
		c.Talk()
		c.HangUp(c.Caller)
	})
}

func TestTwoDevicesWithOnePasswordStayApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const keys = relaytest.ByPassword
		r := start(t, aliceAndBob(keys))
		second := r.client("alice", newAddr)
		for _, device := range []*peer.Agent{r.Alice, second} {
			r.Granted(device, proved(keys, device, device.Request("REGISTER", relaytest.DomainURI)))
		}
		time.Sleep(time.Second)
		c := r.aliceCalls(keys)
		second.Ask(481, proved(keys, second, c.Caller.Dialog.At(second).Request("BYE")))
		c.Talk()
		labtest.Equal(t, "the number of devices", len(r.Status().Clients), 3)
	})
}

func TestWhoeverGetsAClientsOldAddressIsNotThatClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, aliceAndBob(byMAC))
		contact := r.Register(r.Alice)
		c := r.Outgoing(r.Alice).Connect()
		r.kernel.SetMAC(labtest.AliceAddr, lab.MACFor(relaytest.UnlistedLAN))
		r.NotAdmitted(r.Alice, c.Caller.Dialog.Request("BYE"))
		r.Core.Ask(480, r.Core.Request("MESSAGE", contact))
	})
}

func TestSubscriptionsAreEndedWhenTheCoreCanNoLongerReachThem(t *testing.T) {
	each(t, map[string]func(*rig){
		"the address changes": func(r *rig) { r.setUplink(lab.GatewayUplink.Next()) },
		"it is lost, and comes back": func(r *rig) {
			r.setUplink(netip.Addr{})
			r.setUplink(lab.GatewayUplink)
		},
		"it changes while the daemon is stopped": func(r *rig) {
			r.stop()
			r.uplink, r.Core.Proxy = lab.GatewayUplink.Next(), relaytest.OnHost(r.Core.Proxy, lab.GatewayUplink.Next())
			r.serve()
		},
		"the carrier is lost for a minute": func(r *rig) {
			r.setCarrier(false)
			time.Sleep(time.Minute)
			r.setCarrier(true)
		},
	}, func(t *relaytest.T, cut func(*rig)) {
		r := start(t)
		bob := r.bob()
		bob.Transport = peer.TCP
		notified, silent, over := r.Subscribe(r.Alice, "presence;id=7"), r.Subscribe(bob, "reg"), r.Subscribe(r.Alice, "conference")
		last, _ := notified.Notify(relaytest.Filler(10)).CSeq()
		relaytest.Exchange(r.Core, r.Alice, over.Notification(peer.Body{}).With("Subscription-State: terminated"))

		cut(r)
		if cseq, _ := notified.ExpectEnd().CSeq(); cseq <= last {
			t.Errorf("the CSeq is %d, after %d", cseq, last)
		}
		silent.ExpectEnd()
		again := r.Subscribe(r.Alice, "presence")
		time.Sleep(time.Minute)
		r.Alice.TakeNone("NOTIFY")
		again.Notify(relaytest.Filler(10))
	})
}

func TestSubscriptionsOutlastAShortLossOfCarrier(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		s := r.Subscribe(r.Alice, "presence")
		r.setCarrier(false)
		time.Sleep(2 * time.Second)
		r.setCarrier(true)
		time.Sleep(time.Minute)
		r.Alice.TakeNone("NOTIFY")
		s.Notify(relaytest.Filler(10))
	})
}

func (r *rig) registerAlice(keys string, at *peer.Agent) {
	r.T.Helper()
	r.Granted(at, proved(keys, at, at.Request("REGISTER", relaytest.DomainURI)))
}

// twins returns a second device that nothing but its address tells from alice's.
func (r *rig) twins() *peer.Agent {
	const instance = `;+sip.instance="<urn:uuid:00000000-0000-0000-0000-000000000001>"`
	twin := r.movedAlice()
	r.Alice.Contact += instance
	twin.Contact += instance
	return twin
}

func TestTwinsThatRegisterByTurnsKeepTheirOwnCalls(t *testing.T) {
	each(t, portable, func(t *relaytest.T, keys string) {
		r := start(t, aliceAndBob(keys))
		twin := r.twins()
		r.registerAlice(keys, twin)
		r.registerAlice(keys, r.Alice)
		c := r.aliceCalls(keys)
		for range 3 {
			time.Sleep(10 * time.Second)
			r.registerAlice(keys, twin)
			c.Talk()
			r.registerAlice(keys, r.Alice)
		}
		labtest.Equal(t, "the number of moves", strings.Count(r.log(), "new address"), 1)
	})
}

func TestASilentCallThatATwinHasTakenComesBackForGood(t *testing.T) {
	each(t, portable, func(t *relaytest.T, keys string) {
		r := start(t, aliceAndBob(keys))
		twin := r.twins()
		r.registerAlice(keys, r.Alice)
		c := r.aliceCalls(keys)
		for _, device := range []*peer.Agent{twin, r.Alice, twin} {
			time.Sleep(10 * time.Second)
			r.registerAlice(keys, device)
		}
		c.Talk()
	})
}

func TestARegisterMovesACallOnlyIfItsVoiceHasStopped(t *testing.T) {
	each(t, map[string]bool{"it goes on": true, "it stops": false}, func(t *relaytest.T, talks bool) {
		r := start(t, aliceAndBob(byMAC))
		r.Register(r.Alice)
		c := r.aliceCalls(byMAC)
		c.Talk()
		r.Register(r.movedAlice())
		for range 5 {
			if time.Sleep(time.Second); talks {
				c.Talk()
			}
		}
		if !talks {
			c.Caller.Media = peer.NewMedia(t, r.network.Host(newAddr), relaytest.OnHost(c.Caller.Media.RTP.Addr, newAddr))
		}
		c.Talk()
	})
}

func TestAClientWithTwoBindingsAfterAMoveKnowsOnlyTheNewOne(t *testing.T) {
	for restarts := range 8 { // a record lists bindings in any order
		synctest.Test(t, func(t *testing.T) {
			r := start(t, aliceAndBob(byMAC))
			old, moved := r.Register(r.Alice), r.movedAlice()
			s := r.Subscribe(moved, "reg")
			live := r.Register(moved)
			if restarts > 0 {
				r.stop()
				r.serve(aliceAndBob(byMAC))
			}
			relaytest.Exchange(r.Core, moved, r.Core.Request("MESSAGE", live))
			got := s.Notify(relaytest.RegInfo(aliceID, "active", "terminated expired "+old, "active registered "+live))
			labtest.Equal(t, "the reginfo", got.Body,
				relaytest.RegInfo(aliceID, "active", "terminated expired "+old, "active registered "+peer.URI(moved.Contact)).Text)
			labtest.Equal(t, "the contact of a refresh", r.Register(moved), live)
		})
	}
}

func TestAClientRemovesTheContactThatItHadBeforeAMove(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, aliceAndBob(byMAC))
		old, moved := r.Register(r.Alice), r.movedAlice()
		register := moved.Request("REGISTER", relaytest.DomainURI).With("Contact: <sip:alice@192.168.77.50:40002>, " + r.Alice.Contact + ";expires=0")
		labtest.Equal(t, "what is removed", r.Granted(moved, register).List("Contact")[1], "<"+old+">;expires=0")
	})
}

func TestAClientIsFollowedToAnAddressThatItHadHoursAgo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const keys = relaytest.ByPassword
		r := start(t, aliceAndBob(keys))
		back := r.movedAlice()
		r.registerAlice(keys, back)
		time.Sleep(3 * time.Hour)
		r.registerAlice(keys, r.Alice)
		c := r.aliceCalls(keys)
		r.registerAlice(keys, back)
		c.MoveTo(c.Caller, back)
		relaytest.Exchange(back, r.Core, proved(keys, back, c.Caller.Dialog.Request("BYE")))
	})
}

func TestAClientAnswersFromItsNewAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, aliceAndBob(byMAC))
		c := r.Incoming(r.Alice).Ring()
		c.Callee.Agent = r.movedAlice()
		c.Callee.Media = r.NewMedia(c.Callee.Agent)
		c.Accept(c.Reply(200)).Talk()
		c.HangUp(c.Caller)
	})
}

func TestAnAnswerFromAnotherHostDrawsNoRequestsThere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, aliceAndBob(byMAC))
		c, other := r.Incoming(r.Alice).Ring(), r.client("alice", relaytest.UnlistedLAN)
		ok := other.Pass(r.Core, c.Reply(200))
		r.Core.Pass(r.Alice, r.Core.Caller(ok).Ack(ok))
		other.TakeNone("ACK")
	})
}

func TestWhoeverGetsAClientsAddressInACallGetsNothingOfIt(t *testing.T) {
	each(t, map[string]func(*rig, *relaytest.Call){
		"the client is gone": func(_ *rig, c *relaytest.Call) {
			time.Sleep(32 * time.Second)
			c.ExpectByes(c.Callee)
		},
		"the core hangs up": func(r *rig, c *relaytest.Call) { r.Core.Ask(200, c.Callee.Dialog.Request("BYE")) },
		"the client is heard again": func(r *rig, c *relaytest.Call) {
			c.MoveTo(c.Caller, r.movedAlice())
			c.Reinvite(c.Caller)
			time.Sleep(time.Minute)
			c.Talk()
			c.HangUp(c.Callee)
		},
	}, func(t *relaytest.T, then func(*rig, *relaytest.Call)) {
		r := start(t, aliceAndBob(byMAC))
		c := r.aliceCalls(byMAC)
		c.Talk()
		r.kernel.SetMAC(labtest.AliceAddr, lab.MACFor(relaytest.UnlistedLAN))
		time.Sleep(3 * time.Second)
		for _, e := range []*relaytest.End{c.Caller, c.Callee} {
			e.Media.RTP.Send(e.Audio().Addr, "\x80\x00voice")
			synctest.Wait()
			labtest.Equal(t, "the packets from "+e.String(), len(c.Other(e).Media.RTP.Drain()), 0)
		}
		r.Core.Ask(480, c.Callee.Dialog.Request("UPDATE"))
		then(r, c)
		r.ExpectNothingLeft()
		r.Alice.TakeNone("UPDATE")
		r.Alice.TakeNone("BYE")
	})
}

func TestAClientThatRegisteredAnewBeforeItsCallFollowedKnowsOnlyTheNewBinding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const keys = relaytest.ByPassword
		r := start(t, aliceAndBob(keys))
		register := func(at *peer.Agent) string {
			return peer.URI(r.Granted(at, proved(keys, at, at.Request("REGISTER", relaytest.DomainURI))).Header("Contact"))
		}
		old, c, moved := register(r.Alice), r.aliceCalls(keys), r.movedAlice()
		live := register(moved)
		c.MoveTo(c.Caller, moved)
		c.Pass(c.Caller, proved(keys, moved, c.Caller.Dialog.Request("UPDATE")))
		ended := relaytest.RegInfo(aliceID, "active", "terminated expired "+old)
		labtest.Equal(t, "the reginfo", r.Core.Pass(moved, r.Core.Request("NOTIFY", live).Plus("Event: reg").WithBody(ended)).Body, ended.Text)
	})
}
