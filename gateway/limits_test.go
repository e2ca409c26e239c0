package gateway_test

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// Each limit is tried at its value and one past it: at its default where that
// is small, and otherwise as configured.

func TestBodyPartsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		parts := func(n int) peer.Body { return peer.Multipart(slices.Repeat([]peer.Body{relaytest.Filler(1)}, n)...) }
		r.Granted(r.Alice, relaytest.Authorisation(r.Alice, parts(16)))
		r.Refused(r.Alice, 400, relaytest.Authorisation(r.Alice, parts(17)), "body_parts")
		r.ExpectOverLimit()
	})
}

func TestXMLDepthLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		nested := func(depth int) peer.Body { // mcpttinfo and mcptt-Params are the first two
			return relaytest.Info(relaytest.TokenElement + strings.Repeat("<anyExt>", depth-2) + strings.Repeat("</anyExt>", depth-2))
		}
		labtest.Contains(t, "the body", r.Granted(r.Alice, relaytest.Authorisation(r.Alice, nested(32))).Body, relaytest.UsageElement)
		r.Refused(r.Alice, 400, relaytest.Authorisation(r.Alice, nested(33)), "xml_depth")
		r.ExpectOverLimit()
	})
}

func TestMediaLinesLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		offering := func(lines int) *relaytest.Call {
			c := r.Outgoing(r.Alice)
			c.Invite = c.Invite.WithBody(c.Caller.Media.Describe(relaytest.SessionLines + strings.Repeat("m=audio RTP_PORT RTP/AVP 97\n", lines)))
			return c
		}
		r.Refused(r.Alice, 488, offering(9).Invite, "media_lines")
		r.ExpectNothingLeft()
		r.ExpectOverLimit()
		labtest.Equal(t, "the number of lines at the core", len(offering(8).Ring().Callee.Told), 8)
	})
}

func TestRegisteredClientsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "limits.registered_clients = 1")
		bob := r.bob()
		r.Register(r.Alice)
		r.Refused(bob, 503, bob.Request("REGISTER", relaytest.DomainURI), "registered_clients")
		r.ExpectOverLimit()

		r.Register(r.Alice) // a refresh takes no more of the quota
		r.Granted(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI).Plus("Expires: 0"))
		r.Register(bob)
	})
}

func TestCallsPerClientLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		var calls []*relaytest.Call
		for range 64 {
			calls = append(calls, r.Outgoing(r.Alice).Connect())
		}
		r.Refused(r.Alice, 486, r.Outgoing(r.Alice).Invite, "calls_per_client")
		labtest.Contains(t, "the Warning to the core", r.Core.Ask(486, r.Incoming(r.Alice).Invite).Header("Warning"), "calls_per_client")
		r.ExpectOverLimit()
		r.Outgoing(r.bob()).Connect().Talk()

		for _, c := range calls {
			c.Talk()
		}
		calls[0].Reinvite(calls[0].Caller)
		calls[0].HangUp(calls[0].Caller)
		r.Outgoing(r.Alice).Connect().Talk()
	})
}

func TestRunningOutOfMediaPortsRefusesOnlyTheNewCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `media.ports = "20000-20005"`)
		first := r.Outgoing(r.Alice).Connect()
		r.Refused(r.Alice, 503, r.Outgoing(r.Alice).Invite, "media.ports")
		first.Talk()

		first.HangUp(first.Caller)
		r.ExpectNothingLeft()
		r.Outgoing(r.Alice).Connect().TalkInKernel()
	})
}

// flood sends requests at once, and returns the refusals among the answers.
func (r *rig) flood(client *peer.Agent) []peer.Message {
	r.T.Helper()
	var sent, refusals []peer.Message
	for range 60 {
		m := client.Request("PUBLISH", labtest.PSI)
		client.Send(m)
		sent = append(sent, m)
	}
	for _, m := range sent {
		if response := client.AwaitFinal(m); response.Code() != 200 {
			refusals = append(refusals, response)
		}
	}
	if len(refusals) == 0 || len(refusals) == len(sent) {
		r.T.Fatalf("%d of %d requests were refused, want some and not all", len(refusals), len(sent))
	}
	return refusals
}

func TestRequestRateLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "limits.requests_per_second = 2")
		bob := r.bob()
		for _, refusal := range r.flood(r.Alice) {
			labtest.Equal(t, "the code", refusal.Code(), 503)
			labtest.Contains(t, "the Warning", refusal.Header("Warning"), "requests_per_second")
			labtest.Equal(t, "the number of Retry-Afters", len(refusal.Headers("Retry-After")), 1)
		}
		r.Register(bob)
		r.ExpectOverLimit()

		labtest.Await(t, "alice to be let in again", func() bool {
			m := r.Alice.Request("PUBLISH", labtest.PSI)
			r.Alice.Send(m)
			return r.Alice.AwaitFinal(m).Code() == 200
		})
	})
}
