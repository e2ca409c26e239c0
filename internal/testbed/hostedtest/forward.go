package hostedtest

import (
	"regexp"
	"slices"
	"strings"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// The users and aliases that calls are forwarded to, and the warning text that says so.
const (
	Deputy    = "sip:deputy@" + labtest.Domain
	StandIn   = "sip:stand-in@" + labtest.Domain
	DutyAlias = "sip:duty@" + labtest.Domain
	DeskAlias = "sip:desk@" + labtest.Domain

	IsForwarded = "175 call is forwarded"
)

// Extended is info with more NAME=VALUE pairs in <anyExt>, where a value may be XML.
func Extended(body peer.Body, elements ...string) peer.Body {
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

// PassOn gives the client a user's MESSAGE, which must get a status.
func (r *Rig) PassOn(code int, from, calledParty string, elements ...string) {
	r.t.Helper()
	known := []string{"mcptt-calling-user-id=" + from}
	if calledParty != "" {
		known = append(known, "mcptt-called-party-id="+calledParty)
	}
	r.Server.Ask(code, r.Request("MESSAGE").WithBody(Extended(Info(known...), elements...)))
}

// MessageFor takes the client's next MESSAGE, which must be for a user, and answers it.
func (r *Rig) MessageFor(user string, code int, lines ...string) peer.Message {
	r.t.Helper()
	m := r.Server.Await("a MESSAGE", peer.IsMethod("MESSAGE"))
	r.Server.Send(r.Server.Reply(code, m).Plus(lines...))
	labtest.Equal(r.t, "the Request-URI of the MESSAGE", m.URI(), labtest.PSI)
	r.HasHeaders(m, "P-Preferred-Service: "+ICSI, "Accept-Contact: *;"+ICSITag+";require;explicit")
	r.listsOnly(m, user)
	return m
}

func (r *Rig) listsOnly(m peer.Message, user string) {
	r.t.Helper()
	labtest.Contains(r.t, "the resource list", m.Part("application/resource-lists+xml"), `<list><entry uri="`+user+`"/></list>`)
}

// RungByCarol has her private call ring.
func (r *Rig) RungByCarol(elements ...string) *Call {
	r.t.Helper()
	c := r.OfferedBy(Carol, elements...).Ring("Answer-Mode: Manual")
	c.Shows("ringing", func(k status.OwnCall) bool { return k.State == "ringing" })
	return c
}

// OfferedBy makes the INVITE of a user's private call, with NAME=VALUE pairs in <anyExt>.
func (r *Rig) OfferedBy(user string, elements ...string) *Call {
	c := r.NewCall()
	body := Extended(Info("session-type=private", "mcptt-calling-user-id="+user), elements...)
	c.Invite = r.Request("INVITE").With(c.Contact(), "Supported: timer, replaces").WithBody(peer.Multipart(c.SDP(), body))
	return c
}

// CalledFor takes the client's next private call, which must be for a user.
func (r *Rig) CalledFor(user string) *Call {
	r.t.Helper()
	c := r.Called()
	r.listsOnly(c.Invite, user)
	return c
}

// ForwardTo asks the client to forward its call with a user to a target.
func (r *Rig) ForwardTo(from, target, reason string, more ...string) {
	r.t.Helper()
	r.PassOn(200, from, "", append(more, "request-type=forward-private-call-request", "forwarding-reason="+reason,
		"forwarded-by-mcptt-id="+from, "forwarding-target-id="+target)...)
}

// ReportsForwarding takes the MESSAGE that tells a user how a forwarding went.
func (r *Rig) ReportsForwarding(user, target, outcome string) {
	r.t.Helper()
	r.HasInfo(r.MessageFor(user, 200),
		"mcptt-called-party-id="+target, "forwarding-call-outcome="+outcome, "response-type=forward-private-call-response")
}

// HistoryEntry makes one entry of a forwarding list.
func HistoryEntry(user string, elements ...string) string {
	return "<entry><uri-entry>" + user + "</uri-entry>" + anyExt(elements...) + "</entry>"
}

// HasList checks that a forwarding list has just these entries.
func (r *Rig) HasList(m peer.Message, name string, entries ...string) {
	r.t.Helper()
	match := regexp.MustCompile("<" + name + ">(.*)</" + name + ">").FindStringSubmatch(m.Part(InfoType))
	if match == nil || strings.TrimSpace(match[1]) != strings.Join(entries, "") {
		r.t.Errorf("%s is %q, want %q", name, match, entries)
	}
}

// ShowsHistory checks the call's forwardings in the status.
func (c *Call) ShowsHistory(want ...status.Forward) {
	c.t.Helper()
	if got := c.Shows("listed", func(status.OwnCall) bool { return true }).Forwardings; !slices.Equal(got, want) {
		c.t.Errorf("the history is %+v, want %+v", got, want)
	}
}

// AcceptSpeechOnly answers a full duplex call.
func (c *Call) AcceptSpeechOnly() *Call {
	c.t.Helper()
	c.grantedInAnswer = true
	c.OK(c.Invite, c.SpeechOnly())
	return c
}
