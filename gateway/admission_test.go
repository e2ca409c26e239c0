package gateway_test

import (
	"fmt"
	"net/netip"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestWithNoClientsNobodyIsAdmitted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `client = ""`)
		r.Refused(r.Alice, 403, r.Alice.Request("REGISTER", relaytest.DomainURI))
	})
}

func TestRightAddressWithWrongMACIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, relaytest.OnlyAlice(`address = "192.168.77.10", mac = "02:00:5e:10:00:01"`))
		r.Refused(r.Alice, 403, r.Alice.Request("REGISTER", relaytest.DomainURI))
		r.ExpectRefusal(r.Alice, "unknown_device")
	})
}

func TestClientMayUseOnlyItsOwnIdentities(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, relaytest.OnlyAlice(`address = "192.168.77.10"`))
		for _, c := range []struct {
			method, header string
			admitted       bool
		}{
			{"PUBLISH", `From: "Alice" <sip:alice@MCX.example.org>;tag=1`, true},
			{"PUBLISH", "From: <tel:+15555550100>;tag=1", true},
			{"PUBLISH", "P-Preferred-Identity: <" + relaytest.AliceID + ">, <tel:+15555550100>", true},
			{"PUBLISH", "To: <" + relaytest.BobID + ">", true},
			{"REGISTER", "To: <" + relaytest.BobID + ">", false},
			{"PUBLISH", "From: <" + relaytest.BobID + ">;tag=1", false},
			{"PUBLISH", "f : " + relaytest.BobID + ";tag=1", false},
			{"PUBLISH", `From: "<` + relaytest.AliceID + `>" <` + relaytest.BobID + ">;tag=1", false},
			{"PUBLISH", "From: <" + relaytest.AliceID + ".example.net>;tag=1", false},
			{"PUBLISH", "From: <sip:Alice@mcx.example.org>;tag=1", false},
			{"PUBLISH", "From: <" + labtest.PublicID + ">;tag=1", false},
			{"PUBLISH", "P-Preferred-Identity: <" + relaytest.BobID + ">", false},
			{"PUBLISH", "p-preferred-identity: <" + relaytest.AliceID + ">, <" + relaytest.BobID + ">", false},
			{"PUBLISH", "P-Asserted-Identity: <" + relaytest.BobID + ">", false},
		} {
			r.Step(c.method+" "+c.header, func(*relaytest.T) {
				if request := r.Alice.Request(c.method, relaytest.DomainURI).With(c.header); c.admitted {
					r.Granted(r.Alice, request)
				} else {
					r.Refused(r.Alice, 403, request)
				}
			})
		}
		r.ExpectRefusal(r.Alice, "wrong_identity")
	})
}

func TestWrongOrBorrowedCredentialsAreRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, relaytest.OnlyAlice(relaytest.ByPassword))
		register := func() peer.Message { return r.Alice.Request("REGISTER", relaytest.DomainURI) }

		r.Step("wrong password", func(*relaytest.T) {
			r.NotAdmitted(r.Alice, relaytest.WithPassword(r.Alice, register(), "alice", "a guess"))
			r.ExpectRefusal(r.Alice, "wrong_password")
		})
		r.Step("a nonce that the gateway never gave", func(*relaytest.T) {
			const challenge = `Digest realm="mcpttgw", nonce="made-up", qop="auth"`
			r.NotAdmitted(r.Alice, register().Plus("Proxy-Authorization: "+peer.Credentials(challenge, register(), "alice", relaytest.AlicePassword, 1)))
		})
		r.Step("right password, another's identity", func(*relaytest.T) {
			request := relaytest.WithPassword(r.Alice, register(), "alice", relaytest.AlicePassword)
			r.NotAdmitted(r.Alice, request.With("To: <"+relaytest.BobID+">"))
		})
		r.Step("credentials used twice", func(*relaytest.T) {
			good := relaytest.WithPassword(r.Alice, register(), "alice", relaytest.AlicePassword)
			r.Granted(r.Alice, good)
			other := r.client("alice", relaytest.UnlistedLAN)
			for _, client := range []*peer.Agent{other, r.Alice} {
				r.NotAdmitted(client, client.Request("REGISTER", relaytest.DomainURI).Plus("Proxy-Authorization: "+good.Header("Proxy-Authorization")))
			}
		})
	})
}

func TestPasswordIsNotAskedForInsideACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, relaytest.OnlyAlice(relaytest.ByPassword))
		c := r.Outgoing(r.Alice)
		c.Invite = relaytest.WithPassword(r.Alice, c.Invite, "alice", relaytest.AlicePassword)
		c.Connect().Talk()
		c.Reinvite(c.Caller)
		c.HangUp(c.Caller)

		// A To tag alone does not make a call.
		r.NotAdmitted(r.Alice, r.Alice.Request("MESSAGE", labtest.PSI).With("To: <"+labtest.PSI+">;tag=made-up"))
	})
}

func TestOneClientCannotEndAnothersCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Connect()

		bob := r.bob()
		bye := bob.Caller(c.Answered).Request("BYE")
		bob.Send(bye)
		if code := bob.AwaitFinal(bye).Code(); code != 403 && code != 481 {
			t.Errorf("bob got %d, want 403 or 481", code)
		}
		r.NeverReaches(r.Core, bye)
		c.TalkInKernel()
	})
}

func TestCoresOwnChallengePassesUntouched(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Core.Handle("REGISTER", nil)
		const challenge = `Digest realm="core",nonce="abc" , qop="auth",algorithm=SHA-256`

		for code, names := range map[int][2]string{
			401: {"WWW-Authenticate", "Authorization"},
			407: {"Proxy-Authenticate", "Proxy-Authorization"},
		} {
			first := r.Alice.Request("REGISTER", relaytest.DomainURI)
			got := r.Core.Pass(r.Alice, r.Core.Reply(code, r.Alice.Pass(r.Core, first)).Plus(names[0]+": "+challenge))
			labtest.EqualLists(t, "the challenge", got.Headers(names[0]), challenge)

			credentials := peer.Credentials(challenge, first, "alice", "known to the core", 1)
			second := r.Alice.Pass(r.Core, r.Alice.Again(first).Plus(names[1]+": "+credentials))
			labtest.EqualLists(t, "the credentials", second.Headers(names[1]), credentials)
			labtest.Equal(t, "the URI that they cover", second.URI(), first.URI())
		}
	})
}

func TestCallGivesNoRightToAnotherIdentity(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		asBob := func(m peer.Message, field string) peer.Message {
			return m.With(field + ": <" + relaytest.BobID + ">;tag=" + m.Tag(field))
		}

		c := r.Outgoing(r.Alice).Connect()
		r.Step("in From", func(*relaytest.T) {
			r.Refused(r.Alice, 403, asBob(c.Caller.Dialog.Request("PUBLISH"), "From"), "identity")
			r.Refused(r.Alice, 403, asBob(c.Caller.Dialog.Request("MESSAGE"), "From"), "identity")
		})
		r.Step("in the To of a REGISTER", func(*relaytest.T) {
			r.Refused(r.Alice, 403, asBob(c.Caller.Dialog.Request("REGISTER").WithURI(relaytest.DomainURI), "To"), "identity")
		})
		r.Step("by answering as another", func(*relaytest.T) {
			in := r.Incoming(r.Alice).Ring()
			in.Accept(asBob(in.Reply(200), "To"))
			r.Refused(r.Alice, 403, in.Callee.Dialog.Request("MESSAGE"), "identity")
		})
		r.Step("but to the name that it was called by", func(*relaytest.T) {
			in := r.Incoming(r.Alice)
			in.Invite = in.Invite.With("To: <" + relaytest.GroupID + ">")
			in.Connect().Reinvite(in.Callee)
			in.HangUp(in.Callee)
		})
	})
}

func TestRemovedClientDoesNotComeBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		ringing := r.Incoming(r.Alice).Ring()
		ringing.Respond(r.Alice.Reply(180, ringing.Offered))
		past := r.Outgoing(r.Alice).Connect()
		bye := past.Pass(past.Caller, past.Caller.Dialog.Request("BYE"))
		r.Core.Pass(r.Alice, r.Core.Reply(500, bye))

		r.reload(`client = [{name = "bob", address = "192.168.77.11", identities = ["` + relaytest.BobID + `"]}]`)
		r.Alice.AwaitInCall("CANCEL", ringing.Invite)

		r.Step("by an answer that crosses the CANCEL", func(*relaytest.T) {
			r.Alice.Send(ringing.Reply(200))
			r.Alice.AwaitInCall("BYE", ringing.Invite)
			r.Core.Ask(404, r.Core.Request("MESSAGE", ringing.Invite.URI()))
		})
		r.Step("by a call that had ended", func(*relaytest.T) {
			r.Refused(r.Alice, 403, past.Caller.Dialog.Request("MESSAGE"), "not a client")
		})
	})
}

func TestOnlyNewServiceWaitsForTheGatewaysAuthorisation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Register(r.Alice)
		c, bob := r.Outgoing(r.Alice).Connect(), r.bob()

		r.setAuthorised(false)
		r.Later(bob, bob.Request("REGISTER", relaytest.DomainURI))
		r.Later(bob, r.Outgoing(bob).Invite)
		r.Later(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo))
		labtest.Equal(t, "the number told to try again", r.Status().Counters.Held, 3)

		c.Reinvite(c.Caller)
		c.HangUp(c.Caller)
		r.Register(r.Alice)
		r.Outgoing(r.Alice).Indicating(relaytest.Indication("emergency-ind", true)).Connect().Talk()
		r.Granted(bob, bob.Request("REGISTER", relaytest.DomainURI).Plus("Expires: 0"))

		r.setAuthorised(true)
		r.Register(bob)
	})
}

func TestPasswordCoversOneRetryAfterTheCoresChallenge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, relaytest.OnlyAlice(relaytest.ByPassword))
		r.Core.Handle("REGISTER", peer.Answer(401, `WWW-Authenticate: Digest realm="core", nonce="n"`))
		first := relaytest.WithPassword(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI), "alice", relaytest.AlicePassword)
		challenge := r.Alice.Ask(401, first).Header("WWW-Authenticate")

		r.Core.Handle("REGISTER", peer.Registrar)
		retry := r.Alice.Again(first).Without("Proxy-Authorization").Plus("Authorization: " + peer.Credentials(challenge, first, "alice", "known to the core", 1))
		r.Granted(r.Alice, retry)
		r.NotAdmitted(r.Alice, r.Alice.Again(retry))

		var proven []netip.Addr
		r.loop.Do(func() { proven = r.relay.Proven() })
		labtest.Equal(t, "the addresses that have shown a password", fmt.Sprint(proven), "[192.168.77.10]")
	})
}
