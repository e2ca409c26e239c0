package e2e_test

import (
	"fmt"
	"slices"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	alicePassword = "the-password-of-alice"
	byPassword    = `password = "` + alicePassword + `"`
)

// onlyAlice configures one client, recognised by the given keys.
func onlyAlice(keys string) string {
	return fmt.Sprintf(`client = [{name = "console", identities = [%q, "tel:+15555550100"], %s}]`, aliceID, keys)
}

// withPassword has a request challenged by the gateway, and returns the next try.
func withPassword(client *peer.Agent, request peer.Message, username, password string) peer.Message {
	challenge := client.Ask(407, request).Header("Proxy-Authenticate")
	return client.Again(request).Plus("Proxy-Authorization: " + peer.Credentials(challenge, request, username, password, 1))
}

// expectRefusal checks that status tells the installer of a device that was turned away.
func (r *rig) expectRefusal(client *peer.Agent, code string) {
	r.t.Helper()
	report := r.gateway.Status()
	listed := slices.ContainsFunc(report.Refused, func(f status.Refusal) bool {
		return f.Code == code && f.Address == client.Addr.Addr().String() && f.MAC == client.Host.MAC.String() && f.Count > 0
	})
	if !listed || report.Counters.Refused == 0 {
		r.t.Errorf("status lists %+v and counts %d, want %s for %s", report.Refused, report.Counters.Refused, code, client)
	}
}

func TestUnknownDeviceIsRefusedWhateverItSends(t *testing.T) {
	r := start(t)
	device := r.client("alice", unlistedLAN)
	for _, device.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
		for _, method := range []string{"REGISTER", "PUBLISH", "INVITE", "MESSAGE", "FROBNICATE"} {
			r.refused(device, 403, device.Request(method, labtest.PSI))
		}
	}
	r.refused(device, 403, device.Request("INVITE", "urn:service:sos").Plus("Resource-Priority: mcpttp.15"))
	r.expectRefusal(device, "unknown_device")
	r.expectNothingLeft()
}

func TestWithNoClientsNobodyIsAdmitted(t *testing.T) {
	r := start(t, `client = ""`)
	r.refused(r.alice, 403, r.alice.Request("REGISTER", domainURI))
}

func TestClientIsRecognisedByAddressSubnetOrMAC(t *testing.T) {
	const aliceMAC = `mac = "02:00:c0:a8:4d:0a"`
	for name, keys := range map[string]string{
		"address":         `address = "192.168.77.10"`,
		"subnet":          `address = "192.168.77.8/29"`,
		"MAC":             aliceMAC,
		"subnet with MAC": `address = "192.168.77.0/24", ` + aliceMAC,
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, onlyAlice(keys))
			other := r.client("alice", unlistedLAN)
			for _, transport := range []peer.Transport{peer.UDP, peer.TCP} {
				r.alice.Transport, other.Transport = transport, transport
				r.register(r.alice)
				r.refused(other, 403, other.Request("REGISTER", domainURI))
			}
		})
	}
}

func TestRightAddressWithWrongMACIsRefused(t *testing.T) {
	r := start(t, onlyAlice(`address = "192.168.77.10", mac = "02:00:5e:10:00:01"`))
	r.refused(r.alice, 403, r.alice.Request("REGISTER", domainURI))
	r.expectRefusal(r.alice, "unknown_device")
}

func TestClientMayUseOnlyItsOwnIdentities(t *testing.T) {
	r := start(t, onlyAlice(`address = "192.168.77.10"`))
	for _, c := range []struct {
		method, header string
		admitted       bool
	}{
		{"PUBLISH", `From: "Alice" <sip:alice@MCX.example.org>;tag=1`, true},
		{"PUBLISH", "From: <tel:+15555550100>;tag=1", true},
		{"PUBLISH", "P-Preferred-Identity: <" + aliceID + ">, <tel:+15555550100>", true},
		{"PUBLISH", "To: <" + bobID + ">", true},
		{"REGISTER", "To: <" + bobID + ">", false},
		{"PUBLISH", "From: <" + bobID + ">;tag=1", false},
		{"PUBLISH", "f : " + bobID + ";tag=1", false},
		{"PUBLISH", `From: "<` + aliceID + `>" <` + bobID + ">;tag=1", false},
		{"PUBLISH", "From: <" + aliceID + ".example.net>;tag=1", false},
		{"PUBLISH", "From: <sip:Alice@mcx.example.org>;tag=1", false},
		{"PUBLISH", "From: <" + labtest.PublicID + ">;tag=1", false},
		{"PUBLISH", "P-Preferred-Identity: <" + bobID + ">", false},
		{"PUBLISH", "p-preferred-identity: <" + aliceID + ">, <" + bobID + ">", false},
		{"PUBLISH", "P-Asserted-Identity: <" + bobID + ">", false},
	} {
		r.step(c.method+" "+c.header, func(*currentTest) {
			if request := r.alice.Request(c.method, domainURI).With(c.header); c.admitted {
				r.granted(r.alice, request)
			} else {
				r.refused(r.alice, 403, request)
			}
		})
	}
	r.expectRefusal(r.alice, "wrong_identity")
}

func TestPasswordIsAskedForAndKeptFromTheCore(t *testing.T) {
	for _, algorithm := range []string{"MD5", "SHA-256"} {
		t.Run(algorithm, func(t *testing.T) {
			r := start(t, `lan.realm = "engine1"`, onlyAlice(byPassword+`, digest = "`+algorithm+`"`))

			bare := r.alice.Request("REGISTER", domainURI)
			challenge := r.alice.Ask(407, bare).Header("Proxy-Authenticate")
			equal(t, "the realm", peer.DigestParam(challenge, "realm"), "engine1")
			equal(t, "the algorithm", peer.DigestParam(challenge, "algorithm"), algorithm)
			r.neverReaches(r.core, bare)

			const forTheCore = `Digest username="alice", realm="core", nonce="n", uri="sip:x", response="0"`
			for _, username := range []string{"console", "alice"} {
				request := r.alice.Request("REGISTER", domainURI).Plus("Proxy-Authorization: " + forTheCore)
				relayed := r.granted(r.alice, withPassword(r.alice, request, username, alicePassword))
				equalLists(t, "the credentials that reach the core", relayed.Headers("Proxy-Authorization"), forTheCore)
			}
		})
	}
}

// notAdmitted sends a request that must be refused or challenged anew.
func (r *rig) notAdmitted(client *peer.Agent, request peer.Message) {
	r.t.Helper()
	client.Send(request)
	if code := client.AwaitFinal(request).Code(); code != 403 && code != 407 {
		r.t.Errorf("%s got %d, want 403 or 407", client, code)
	}
	r.neverReaches(r.core, request)
}

func TestWrongOrBorrowedCredentialsAreRefused(t *testing.T) {
	r := start(t, onlyAlice(byPassword))
	register := func() peer.Message { return r.alice.Request("REGISTER", domainURI) }

	r.step("wrong password", func(*currentTest) {
		r.notAdmitted(r.alice, withPassword(r.alice, register(), "alice", "a guess"))
		r.expectRefusal(r.alice, "wrong_password")
	})
	r.step("a nonce that the gateway never gave", func(*currentTest) {
		const challenge = `Digest realm="mcpttgw", nonce="made-up", qop="auth"`
		r.notAdmitted(r.alice, register().Plus("Proxy-Authorization: "+peer.Credentials(challenge, register(), "alice", alicePassword, 1)))
	})
	r.step("right password, another's identity", func(*currentTest) {
		request := withPassword(r.alice, register(), "alice", alicePassword)
		r.notAdmitted(r.alice, request.With("To: <"+bobID+">"))
	})
	r.step("credentials used twice", func(*currentTest) {
		good := withPassword(r.alice, register(), "alice", alicePassword)
		r.granted(r.alice, good)
		other := r.client("alice", unlistedLAN)
		for _, client := range []*peer.Agent{other, r.alice} {
			r.notAdmitted(client, client.Request("REGISTER", domainURI).Plus("Proxy-Authorization: "+good.Header("Proxy-Authorization")))
		}
	})
}

func TestPasswordIsNotAskedForInsideACall(t *testing.T) {
	r := start(t, onlyAlice(byPassword))
	c := r.outgoing(r.alice)
	c.invite = withPassword(r.alice, c.invite, "alice", alicePassword)
	c.connect().talk()
	c.reinvite(c.caller)
	c.hangUp(c.caller)

	// A To tag alone does not make a call.
	r.notAdmitted(r.alice, r.alice.Request("MESSAGE", labtest.PSI).With("To: <"+labtest.PSI+">;tag=made-up"))
}

func TestOneClientCannotEndAnothersCall(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()

	bob := r.bob()
	bye := bob.Caller(c.answered).Request("BYE")
	bob.Send(bye)
	if code := bob.AwaitFinal(bye).Code(); code != 403 && code != 481 {
		t.Errorf("bob got %d, want 403 or 481", code)
	}
	r.neverReaches(r.core, bye)
	c.talkInKernel()
}

func TestCoresOwnChallengePassesUntouched(t *testing.T) {
	r := start(t)
	r.core.Handle("REGISTER", nil)
	const challenge = `Digest realm="core",nonce="abc" , qop="auth",algorithm=SHA-256`

	for code, names := range map[int][2]string{
		401: {"WWW-Authenticate", "Authorization"},
		407: {"Proxy-Authenticate", "Proxy-Authorization"},
	} {
		first := r.alice.Request("REGISTER", domainURI)
		got := r.core.Pass(r.alice, r.core.Reply(code, r.alice.Pass(r.core, first)).Plus(names[0]+": "+challenge))
		equalLists(t, "the challenge", got.Headers(names[0]), challenge)

		credentials := peer.Credentials(challenge, first, "alice", "known to the core", 1)
		second := r.alice.Pass(r.core, r.alice.Again(first).Plus(names[1]+": "+credentials))
		equalLists(t, "the credentials", second.Headers(names[1]), credentials)
		equal(t, "the URI that they cover", second.URI(), first.URI())
	}
}
