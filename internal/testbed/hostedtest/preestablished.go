package hostedtest

import (
	//nolint:gosec // as STUN has it
	"encoding/xml"
	"fmt"
	"net/url"
	"strings"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// PreEstablished configures a pre-established session.
const PreEstablished = "ptt.pre_established = true"

// AcceptPreEstablished accepts the client's pre-established session.
func (r *Rig) AcceptPreEstablished() *Call {
	r.t.Helper()
	s := r.Called().Accept()
	r.AwaitPreEstablished(status.SessionReady)
	return s
}

// AwaitPreEstablished waits for the pre-established session to be in a state.
func (r *Rig) AwaitPreEstablished(state string) {
	r.t.Helper()
	r.Await("the pre-established session to be "+state, func(p status.PTT) bool { return p.PreEstablished == state })
}

// nextRefer takes a REFER, and checks what all have in common.
func (c *Call) nextRefer() peer.Message {
	c.t.Helper()
	refer := c.Server.AwaitRequest("REFER")
	labtest.Equal(c.t, "the Request-URI of the REFER", refer.URI(), c.Identity)
	labtest.Equal(c.t, "its To tag", refer.Tag("To"), "")
	c.HasHeaders(refer, "Refer-Sub: false", "Supported: norefersub", "P-Preferred-Service: "+ICSI,
		fmt.Sprintf("Target-Dialog: %s;local-tag=%s;remote-tag=%s", c.Invite.CallID(), c.Dialog.Request("INFO").Tag("From"), c.Invite.Tag("From")))
	return refer
}

// Referred takes the REFER for a call, and returns it and the INVITE that it describes.
func (c *Call) Referred() (refer, invite peer.Message) {
	c.t.Helper()
	refer = c.nextRefer()
	c.HasHeaders(refer, "Refer-To: <cid:"+strings.TrimPrefix(refer.Header("Content-ID"), "<"))
	var list struct {
		Entry struct {
			URI string `xml:"uri,attr"`
		} `xml:"list>entry"`
	}
	labtest.Must(c.t, xml.Unmarshal([]byte(refer.Part("application/resource-lists+xml")), &list))
	target, query, _ := strings.Cut(list.Entry.URI, "?")
	headers, err := url.ParseQuery(query)
	labtest.Must(c.t, err)
	invite = c.Server.Request("INVITE", target).WithBody(peer.Body{Type: headers.Get("Content-Type"), Text: headers.Get("body")})
	for _, name := range []string{"Accept-Contact", "Answer-Mode", "Priv-Answer-Mode"} {
		for _, value := range headers[name] {
			invite = invite.Plus(name + ": " + value)
		}
	}
	c.referredInfos = append(c.referredInfos, invite.Part(InfoType))
	return refer, invite
}

// SessionNamed returns the identity that a Connect gives a call.
func SessionNamed(kind floor.SessionKind, name string) floor.SessionIdentity {
	return floor.SessionIdentity{Kind: kind, URI: "sip:" + name + "@" + labtest.Domain}
}

// Control sends an MCPC message, whose Acknowledgement must give a reason.
func (c *Call) Control(want floor.ReasonCode, t floor.Type, fields ...floor.Field) {
	c.t.Helper()
	m := floor.New(t, fields...)
	m.WantAck = true
	c.SendMessage(m)
	reason, given := floor.Get[floor.ReasonCode](c.Expect(floor.Acknowledgement))
	if !given || reason != want {
		c.t.Fatalf("the reason code for %v is %d (given: %t), want %d", t, reason, given, want)
	}
}

// LeftByRefer follows 6.2.4.2.
func (c *Call) LeftByRefer(id floor.SessionIdentity) {
	c.t.Helper()
	refer := c.nextRefer()
	c.HasHeaders(refer, "Refer-To: <"+id.URI+";method=BYE>")
	c.Server.Send(c.Server.Reply(200, refer))
	c.Control(floor.Accepted, floor.Disconnect, id)
	c.AwaitPreEstablished(status.SessionReady)
}
