package hosted_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	deputy    = "sip:deputy@" + labtest.Domain
	standIn   = "sip:stand-in@" + labtest.Domain
	dutyAlias = "sip:duty@" + labtest.Domain
	deskAlias = "sip:desk@" + labtest.Domain

	isForwarded = "175 call is forwarded"
)

// extended is info with more NAME=VALUE pairs in <anyExt>, where a value may be XML.
func extended(body peer.Body, elements ...string) peer.Body {
	body.Text = strings.Replace(body.Text, "</mcptt-Params>", anyExt(elements...)+"</mcptt-Params>", 1)
	return body
}

func anyExt(elements ...string) string {
	var text strings.Builder
	for _, element := range elements {
		name, value, _ := strings.Cut(element, "=")
		text.WriteString("<" + name + ">" + value + "</" + name + ">")
	}
	return "<anyExt>" + text.String() + "</anyExt>"
}

// passOn gives the client a user's MESSAGE, which must get a status.
func (r *rig) passOn(code int, from, calledParty string, elements ...string) {
	r.t.Helper()
	known := []string{"mcptt-calling-user-id=" + from}
	if calledParty != "" {
		known = append(known, "mcptt-called-party-id="+calledParty)
	}
	r.server.Ask(code, r.request("MESSAGE").WithBody(extended(info(known...), elements...)))
}

// messageFor takes the client's next MESSAGE, which must be for a user, and answers it.
func (r *rig) messageFor(user string, code int, lines ...string) peer.Message {
	r.t.Helper()
	m := r.server.Await("a MESSAGE", isMethod("MESSAGE"))
	r.server.Send(r.server.Reply(code, m).Plus(lines...))
	equal(r.t, "the Request-URI of the MESSAGE", m.URI(), labtest.PSI)
	r.hasHeaders(m, "P-Preferred-Service: "+icsi, "Accept-Contact: *;"+icsiTag+";require;explicit")
	r.listsOnly(m, user)
	return m
}

func (r *rig) listsOnly(m peer.Message, user string) {
	r.t.Helper()
	contains(r.t, "the resource list", m.Part("application/resource-lists+xml"), `<list><entry uri="`+user+`"/></list>`)
}

// rungByCarol has her private call ring.
func (r *rig) rungByCarol(elements ...string) *call {
	r.t.Helper()
	c := r.offeredBy(carol, elements...).ring("Answer-Mode: Manual")
	c.shows("ringing", func(k status.OwnCall) bool { return k.State == "ringing" })
	return c
}

func (r *rig) offeredBy(user string, elements ...string) *call {
	c := r.newCall()
	body := extended(info("session-type=private", "mcptt-calling-user-id="+user), elements...)
	c.invite = r.request("INVITE").With(c.contact(), "Supported: timer, replaces").WithBody(peer.Multipart(c.sdp(), body))
	return c
}

// calledFor takes the client's next private call, which must be for a user.
func (r *rig) calledFor(user string) *call {
	r.t.Helper()
	c := r.called()
	r.listsOnly(c.invite, user)
	return c
}

func (r *rig) forwardTo(from, target, reason string, more ...string) {
	r.t.Helper()
	r.passOn(200, from, "", append(more, "request-type=forward-private-call-request", "forwarding-reason="+reason,
		"forwarded-by-mcptt-id="+from, "forwarding-target-id="+target)...)
}

func (r *rig) reportsForwarding(user, target, outcome string) {
	r.t.Helper()
	r.hasInfo(r.messageFor(user, 200),
		"mcptt-called-party-id="+target, "forwarding-call-outcome="+outcome, "response-type=forward-private-call-response")
}

func historyEntry(user string, elements ...string) string {
	return "<entry><uri-entry>" + user + "</uri-entry>" + anyExt(elements...) + "</entry>"
}

func (r *rig) hasList(m peer.Message, name string, entries ...string) {
	r.t.Helper()
	match := regexp.MustCompile("<" + name + ">(.*)</" + name + ">").FindStringSubmatch(m.Part(infoType))
	if match == nil || strings.TrimSpace(match[1]) != strings.Join(entries, "") {
		r.t.Errorf("%s is %q, want %q", name, match, entries)
	}
}

func (c *call) showsHistory(want ...status.Forward) {
	c.t.Helper()
	if got := c.shows("listed", func(status.OwnCall) bool { return true }).Forwardings; !slices.Equal(got, want) {
		c.t.Errorf("the history is %+v, want %+v", got, want)
	}
}

// 11.1.9.2.2, and 11.1.1.2.1.1 steps 14B and 14C.
func TestACallFollowsItsForwardings(t *testing.T) {
	r := start(t)
	r.do("call private carol forced")
	c := r.calledFor(carol)
	contains(t, "the first INVITE", c.invite.Body, "<forwarding-sequence-number>0<")
	c.refuse(c.invite, 480, warning(isForwarded))
	r.forwardTo(carol, dave, "immediate", "forwarding-target-orig-id="+dutyAlias, "forwarding-target-is-functional-alias=true")

	c = r.calledFor(dave)
	first := historyEntry(carol, "forwarded-by-mcptt-id="+carol, "forwarding-reason=immediate", "forwarding-sequence-number=1",
		"forwarding-target-id="+dave, "forwarding-target-is-functional-alias=true", "forwarding-target-orig-id="+dutyAlias)
	r.hasHeaders(c.invite, "Priv-Answer-Mode: Auto")
	contains(t, "the second INVITE", c.invite.Body, "<call-forwarding-ind>true<", "<call-to-functional-alias-ind>false<",
		"</forwarding-other-list><forwarding-sequence-number>1<")
	r.hasList(c.invite, "forwarding-immediate-list", first)
	r.hasList(c.invite, "forwarding-other-list")
	c.refuse(c.invite, 480, warning(isForwarded))
	r.forwardTo(dave, deputy, "migrated")

	// This request overtakes the refusal, and has the spelling of an earlier release.
	c = r.calledFor(deputy)
	r.forwardTo(deputy, standIn, "NoAnswer", "forwarded-by-functional-alias="+deskAlias)
	r.server.Send(r.server.Reply(200, c.next("CANCEL")))
	c.refuse(c.invite, 487)

	c = r.calledFor(standIn)
	contains(t, "the last INVITE", c.invite.Body, "</forwarding-other-list><forwarding-sequence-number>3<")
	r.hasList(c.invite, "forwarding-immediate-list", first)
	r.hasList(c.invite, "forwarding-other-list", historyEntry(deputy, "forwarded-by-functional-alias="+deskAlias,
		"forwarded-by-mcptt-id="+deputy, "forwarding-reason=no-answer", "forwarding-sequence-number=3", "forwarding-target-id="+standIn))
	c.accept()
	r.reportsForwarding(deputy, standIn, "success")
	r.reportsForwarding(dave, deputy, "success")
	r.reportsForwarding(carol, dave, "success")
	c.showsHistory(
		status.Forward{Number: 1, Reason: "immediate", By: carol, To: dave, ToAlias: dutyAlias},
		status.Forward{Number: 2, Reason: "migrated", By: dave, To: deputy},
		status.Forward{Number: 3, Reason: "no-answer", By: deputy, ByAlias: deskAlias, To: standIn},
	)
}

// The change request's server leaves an alias in <forwarding-target-id>, and gives
// its user as the called party (6.3.2.6, 11.1.9.4 step 8).
func TestForwardingToAnAliasInTheEarlierCoding(t *testing.T) {
	r := start(t)
	r.do("call private carol")
	c := r.calledFor(carol)
	c.refuse(c.invite, 480, warning(isForwarded))
	r.passOn(200, carol, dave, "request-type=forward-private-call-request", "forwarding-reason=immediate",
		"forwarding-target-id="+dutyAlias, "call-to-functional-alias-ind=false", "call-forwarding-target-is-functional-alias=true")
	c = r.calledFor(dave)
	c.accept()
	r.reportsForwarding(carol, dave, "success")
	c.showsHistory(status.Forward{Number: 1, Reason: "immediate", By: carol, To: dave, ToAlias: dutyAlias})
}

func TestForwardingHasItsLimits(t *testing.T) {
	r := start(t, "ptt.max_forwardings = 1")
	forwarded := func() *call {
		r.do("call private carol")
		c := r.calledFor(carol)
		c.refuse(c.invite, 480, warning(isForwarded))
		r.forwardTo(carol, dave, "manual-input")
		return r.calledFor(dave)
	}

	c := forwarded() // the server's
	c.refuse(c.invite, 403, warning("174 maximum number of allowed forwardings exceeded"))
	r.reportsForwarding(carol, dave, "fail")
	r.awaitNotice("174 maximum number")

	c = forwarded() // ours
	c.refuse(c.invite, 480, warning(isForwarded))
	r.forwardTo(dave, carol, "immediate")
	r.reportsForwarding(dave, carol, "fail")
	r.reportsForwarding(carol, dave, "fail")
	r.awaitNotice("ptt.max_forwardings")

	r.forwardTo(deputy, standIn, "immediate") // of a call that was never made
	r.reportsForwarding(deputy, standIn, "fail")
	for _, target := range []string{"", "tel:112", "sip:dave@example.org?Subject=x", "sip:" + strings.Repeat("d", 300) + "@example.org"} {
		r.passOn(400, carol, "", "request-type=forward-private-call-request", "forwarding-target-id="+target)
	}

	r.do("call private carol") // and the request never comes
	c = r.calledFor(carol)
	c.refuse(c.invite, 480, warning(isForwarded))
	r.hasInfo(r.messageFor(carol, 200), "forwarding-call-outcome=fail", "response-type=forward-private-call-response")
	equal(t, "the number of calls", len(r.awaitNotice("has not said to whom").Calls), 0)
}

// 11.1.9.2.1.
func TestARingingCallIsForwardedByHand(t *testing.T) {
	r := start(t)
	r.fails("call forward dave", 1, "no private call is ringing")
	immediate := historyEntry(deputy, "forwarding-sequence-number=1", "forwarded-by-mcptt-id="+deputy, "forwarding-target-id="+standIn)
	c := r.rungByCarol("called-functional-alias-URI=<mcpttURI>"+deskAlias+"</mcpttURI>", "forwarding-immediate-list="+immediate)
	c.showsHistory(status.Forward{Number: 1, Reason: "immediate", By: deputy, To: standIn})
	r.fails("call forward carol", 1, "a third user")
	asks := func(m peer.Message, target string, toAlias bool) {
		t.Helper()
		r.hasInfo(m, "mcptt-called-party-id="+target, fmt.Sprint("call-to-functional-alias-ind=", toAlias),
			"forwarded-by-functional-alias="+deskAlias, "forwarded-by-mcptt-id="+r.gateway.Status().Identity.MCPTTID,
			"forwarding-reason=manual-input", "forwarding-target-orig-id="+target, "request-type=forward-private-call-request")
	}

	r.do("call forward dave")
	asks(r.messageFor(carol, 403, warning("173 user not authorised to make a private call forwarding request")), dave, false)
	equal(t, "the call's state", r.awaitNotice("173 user not authorised").Calls[0].State, "ringing")

	r.do("call forward-alias duty")
	asks(r.messageFor(carol, 200), dutyAlias, true)
	contains(t, "the refusal's warning", r.server.Expect(480, c.invite).Header("Warning"), isForwarded)
	r.awaitNoCall()
	r.passOn(200, carol, dave, "response-type=forwarding-private-call-response", "forwarding-call-outcome=success")
	r.awaitNotice("was forwarded to " + dave)
	r.passOn(200, carol, dave, "response-type=forward-private-call-response", "forwarding-call-outcome=fail")
	r.awaitNotice("could not be forwarded")

	// The two lists are one history, of which the latest is kept.
	var entries strings.Builder
	for n := 2; n <= 20; n++ {
		entries.WriteString(historyEntry(deputy, fmt.Sprint("forwarding-sequence-number=", n)))
	}
	r.rungByCarol("forwarding-immediate-list="+entries.String(),
		"forwarding-other-list="+historyEntry(dave, "forwarding-sequence-number=21", "forwarding-reason=manual-input"))
	steps := r.status().Calls[0].Forwardings
	equal(t, "the length of the history", len(steps), 16)
	equal(t, "its last step", steps[len(steps)-1], status.Forward{Number: 21, Reason: "manual-input", By: dave})
	r.fails("call forward deputy", 1, "as often as is allowed")
}

func TestARedirectedCallIsFullDuplexOnlyIfConfigured(t *testing.T) {
	for _, allowed := range []bool{false, true} {
		t.Run(fmt.Sprint(allowed), func(t *testing.T) {
			r := start(t, fmt.Sprint("ptt.redirect_full_duplex = ", allowed))
			hasFloor := func(c *call) bool { return strings.Contains(c.invite.Body, "m=application") }
			r.do("call private carol duplex")
			c := r.calledFor(carol)
			equal(t, "floor control of the user's call", hasFloor(c), false)
			c.refuse(c.invite, 480, warning(isForwarded))
			r.forwardTo(carol, dave, "immediate")
			c = r.calledFor(dave)
			equal(t, "floor control of the forwarded call", hasFloor(c), !allowed)
			c.refuse(c.invite, 486)
			r.reportsForwarding(carol, dave, "fail")

			r.do("call private carol duplex")
			r.calledFor(carol).acceptSpeechOnly()
			r.passOn(200, carol, dave, "request-type=transfer-private-call-request")
			equal(t, "floor control of the transferred call", hasFloor(r.calledFor(dave)), !allowed)
		})
	}
}

// acceptSpeechOnly answers a full duplex call.
func (c *call) acceptSpeechOnly() *call {
	c.t.Helper()
	c.grantedInAnswer = true
	c.ok(c.invite, c.speechOnly())
	return c
}
