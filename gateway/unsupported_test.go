package gateway_test

import (
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// expectUnsupported checks what status says that alice cannot do, if anything.
func (r *rig) expectUnsupported(code string) {
	r.T.Helper()
	switch u := relaytest.ClientIn(r.Status(), "alice").Unsupported; {
	case u == nil && code == "":
	case u == nil || u.Code != code || u.Text == "" || u.Remedy == "":
		r.T.Errorf("status has %+v, want %q with a text and a remedy", u, code)
	}
}

func TestWhatCannotBeCarriedIsNotOffered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		offers := []string{
			"Accept-Encoding: deflate, gzip", "k: timer, sec-agree,trickle-ice", "Supported: early-session", "Supported: outbound",
			"Security-Client: ipsec-3gpp;alg=hmac-md5-96;spi-c=1, sdes-srtp;mediasec", "Security-Server: tls;q=0.1", "Security-Verify: digest",
		}
		check := func(m peer.Message) {
			labtest.EqualLists(t, "Accept-Encoding", m.List("Accept-Encoding"), "identity")
			labtest.EqualLists(t, "Supported", m.List("Supported"), "timer", "outbound")
			labtest.EqualLists(t, "Security-Client", m.List("Security-Client"), "sdes-srtp;mediasec")
			labtest.EqualLists(t, "the other two", append(m.List("Security-Server"), m.List("Security-Verify")...))
		}
		r.Alice.Contact = "<sip:alice@192.168.77.10;comp=sigcomp;ob>"
		r.EachDirection(func(c *relaytest.Call) {
			sdp := c.Caller.Media.SDP()
			sdp.Text += "a=ice-options:trickle ice2\r\na=source-filter: incl IN IP4 * 198.51.100.10\r\n"
			c.Invite = c.Invite.Plus(offers...).WithBody(sdp)
			c.Ring().Accept(c.Reply(200).Plus(offers...))
			check(c.Offered)
			check(c.Answered)
			labtest.Contains(t, "the offer", c.Offered.Body, "a=ice-options:ice2\r\n")
			labtest.Lacks(t, "the offer", c.Offered.Body, "source-filter")
			labtest.Lacks(t, "the contact", c.AtCore().Header("Contact"), "sigcomp")
			c.Talk()
		})
		r.expectUnsupported("")
	})
}

func TestASecurityAgreementIsRefusedOpenly(t *testing.T) {
	each(t, map[string]string{"Require": "Require: path, Sec-Agree", "Proxy-Require": "Proxy-Require: sec-agree"}, func(t *relaytest.T, line string) {
		r := start(t)
		register := r.Alice.Request("REGISTER", relaytest.DomainURI).Plus(line, "Security-Client: ipsec-3gpp")
		labtest.Equal(t, "Unsupported", r.Refused(r.Alice, 420, register, "sec-agree").Header("Unsupported"), "sec-agree")
		r.expectUnsupported("sec_agree")
		r.Register(r.Alice)
		r.expectUnsupported("")

		r.Core.Handle("REGISTER", peer.Answer(494, "Security-Server: ipsec-3gpp"))
		labtest.Equal(t, "Security-Server", r.Alice.Ask(494, r.Alice.Request("REGISTER", relaytest.DomainURI)).Header("Security-Server"), "")
		r.expectUnsupported("sec_agree")
	})
}

// A voiceless is a description with which a call would have no voice.
type voiceless struct {
	edit     func(m peer.Message, sdp peer.Body) peer.Message
	refusal  int
	code     string
	fromCore bool // only
}

func replacing(old, with string) func(peer.Message, peer.Body) peer.Message {
	return func(m peer.Message, sdp peer.Body) peer.Message {
		sdp.Text = strings.ReplaceAll(sdp.Text, old, with)
		return m.WithBody(sdp)
	}
}

func naming(address string) voiceless {
	return voiceless{replacing("c=IN IP4 198.51.100.10", "c=IN "+address), 488, "media_address", true}
}

func TestACallThatWouldHaveNoVoiceIsNeverConfirmed(t *testing.T) {
	each(t, map[string]voiceless{
		"compressed": {func(m peer.Message, sdp peer.Body) peer.Message { return m.WithBody(sdp).Plus("e: identity, deflate") }, 415, "compressed_body", false},
		"S/MIME": {func(m peer.Message, _ peer.Body) peer.Message {
			return m.WithBody(peer.Multipart(peer.Body{Type: "application/pkcs7-mime", Text: "secret"}, relaytest.GroupCallInfo))
		}, 415, "hidden_sdp", false},
		"by reference": {func(m peer.Message, _ peer.Body) peer.Message {
			return m.WithBody(peer.Body{Type: "message/external-body;access-type=URL", Text: "Content-Type: application/sdp\r\n"})
		}, 415, "hidden_sdp", false},
		"no Content-Type":       {func(m peer.Message, sdp peer.Body) peer.Message { return m.WithBody(sdp).Without("Content-Type") }, 488, "untyped_sdp", false},
		"floor control by TCP":  {replacing("udp MCPTT", "tcp MCPTT"), 488, "media_not_udp", false},
		"voice by TCP":          {replacing("RTP/AVP", "TCP/RTP/AVP"), 488, "media_not_udp", false},
		"a host name":           naming("IP4 media.example.org"),
		"the other IP version":  naming("IP6 2001:db8::10"),
		"multicast":             naming("IP4 239.1.2.3/16"),
		"loopback":              naming("IP4 127.0.0.1"),
		"an address on the LAN": naming("IP4 192.168.77.11"),
	}, func(t *relaytest.T, v voiceless) {
		r := start(t)
		r.EachDirection(func(c *relaytest.Call) {
			if c.Caller.Agent == r.Core || !v.fromCore {
				r.Refused(c.Caller.Agent, v.refusal, v.edit(c.Invite, c.Caller.Media.SDP()))
				r.expectUnsupported(v.code)
				c.Invite = c.Caller.Again(c.Invite)
			}
			if c.Callee.Agent == r.Core || !v.fromCore {
				c.Ring().Callee.Send(v.edit(c.Callee.Reply(200, c.Offered), c.Callee.Media.SDP()))
				c.Caller.Send(c.Invite.Ack(c.Caller.Expect(488, c.Invite)))
				c.Callee.AwaitInCall("BYE", c.Invite)
				r.expectUnsupported(v.code)
			}
			r.ExpectNothingLeft()
		})
		r.Outgoing(r.Alice).Connect().Talk()
		r.expectUnsupported("")
	})
}

func TestAnEarlyAnswerThatCannotBeCarriedMustBeReplaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		early := func() *relaytest.Call {
			c := r.Outgoing(r.Alice).Ring()
			c.Respond(naming("IP4 media.example.org").edit(r.Core.Reply(183, c.Offered), c.Callee.Media.SDP()))
			return c
		}
		c := early()
		c.Accept(c.Reply(200)).Talk()

		c = early()
		r.Core.Send(r.Core.Reply(200, c.Offered))
		r.Alice.Expect(488, c.Invite)
		r.Core.AwaitInCall("BYE", c.Invite)
	})
}

// RFC 4091.
func TestOfTwoAddressTypesTheOneThatCannotBeReachedIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Incoming(r.Alice)
		c.Invite = c.Invite.WithBody(c.Caller.Media.Describe(relaytest.SessionLines +
			"m=audio 9000 RTP/AVP 0\nc=IN IP6 2001:db8::10\nm=audio RTP_PORT RTP/AVP 0"))
		told := c.Ring().Callee.Told
		labtest.Equal(t, "which lines are open", [2]bool{told[0].Addr.Port() != 0, told[1].Addr.Port() != 0}, [2]bool{false, true})
	})
}

func TestADigestThatCoversTheSDPIsRefusedOpenly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Refused(r.Alice, 488, r.Outgoing(r.Alice).Invite.Plus(`Proxy-Authorization: Digest realm="core", response="0", QOP=auth-int`), "auth-int")
		r.expectUnsupported("auth_int")
	})
}

func TestACompressedRegInfoIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		notify := r.Subscribe(r.Alice, "reg").Notification(relaytest.Filler(10)).Plus("Content-Encoding: gzip")
		labtest.Equal(t, "Accept-Encoding", r.Core.Ask(415, notify).Header("Accept-Encoding"), "identity")
		r.expectUnsupported("compressed_body")
	})
}

// RFC 5626 8.
func TestSTUNKeepAlivesAreAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.KeepsAlive(r.Alice)
		labtest.Equal(t, "the count of malformed messages", r.Status().Counters.Malformed, 0)
	})
}

func TestACallWhoseOfferIsNeverAnsweredIsEnded(t *testing.T) {
	each(t, map[string]func(*relaytest.Call){
		"in the 200": func(c *relaytest.Call) {
			c.Ring().Callee.Send(c.Callee.Reply(200, c.Offered))
			c.Caller.Send(c.Invite.Ack(c.Caller.Expect(488, c.Invite)))
			c.Callee.AwaitInCall("BYE", c.Invite)
		},
		"in the ACK": func(c *relaytest.Call) {
			c.Invite = c.Invite.WithBody(relaytest.GroupCallInfo)
			c.Ring().Respond(c.Reply(200))
			c.Caller.Send(c.Caller.Dialog.Ack(c.Answered))
			c.ExpectByes(c.Caller, c.Callee)
		},
	}, func(t *relaytest.T, play func(*relaytest.Call)) {
		r := start(t)
		r.EachDirection(func(c *relaytest.Call) {
			play(c)
			r.expectUnsupported("no_sdp")
			r.ExpectNothingLeft()
		})
	})
}

func TestAnAlternativeToTheFirstDescriptionHasNoOpenLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.EachDirection(func(c *relaytest.Call) {
			both := peer.Multipart(c.Caller.Media.SDP(), c.Caller.Media.SDP())
			both.Type = strings.Replace(both.Type, "mixed", "alternative", 1)
			got := c.Caller.Pass(c.Callee.Agent, c.Invite.WithBody(both)).Body
			labtest.Equal(t, "the closed lines", strings.Count(got, "m=audio 0 ")+strings.Count(got, "m=application 0 "), 2)
			labtest.Lacks(t, "the body", got, c.Caller.Addr.Addr().String())
		})
	})
}

func TestAnUpdateCanReplaceAnEarlyAnswerThatCannotBeCarried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Ring()
		c.Respond(naming("IP4 media.example.org").edit(r.Core.Reply(183, c.Offered), c.Callee.Media.SDP()).Plus("Require: 100rel", "RSeq: 7"))
		relaytest.Exchange(c.Caller.Agent, c.Callee.Agent, c.Caller.Dialog.Request("PRACK").Plus("RAck: 7 1 INVITE"))
		update := c.Pass(c.Callee, c.Callee.Dialog.Request("UPDATE").WithBody(c.Callee.Media.SDP()))
		c.Pass(c.Caller, c.Caller.Reply(200, update).WithBody(c.Caller.Media.SDP()))
		r.Core.Send(r.Core.Reply(200, c.Offered))
		r.Alice.Expect(200, c.Invite)
		c.Talk()
	})
}
