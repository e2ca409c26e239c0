package hostedtest

import (
	"regexp"
	"strings"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// Unforwarded is in the first INVITE of each private call.
const Unforwarded = "forwarding-sequence-number=0"

var listedURI = regexp.MustCompile(`<entry uri="([^"]*)"`)

// Dial has the client originate a call to users, and checks what 11.1.1.2.1.1 asks of all.
func (r *Rig) Dial(command string, users ...string) *Call {
	r.t.Helper()
	r.Do(command)
	return r.Dialled(users...)
}

// Dialled is Dial, for a call that the client makes with no command.
func (r *Rig) Dialled(users ...string) *Call {
	r.t.Helper()
	c := r.Called()
	labtest.Equal(r.t, "the Request-URI", c.Invite.URI(), labtest.PSI)
	r.HasHeaders(c.Invite, "P-Preferred-Service: "+ICSI,
		"Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "Accept-Contact: *;"+ICSITag+";require;explicit")
	labtest.Contains(r.t, "the Contact", c.Invite.Header("Contact"), ";+g.3gpp.mcptt", ";"+ICSITag)
	var listed []string
	for _, match := range listedURI.FindAllStringSubmatch(c.Invite.Part("application/resource-lists+xml"), -1) {
		listed = append(listed, match[1])
	}
	labtest.Equal(r.t, "the resource list", strings.Join(listed, " "), strings.Join(users, " "))
	return c
}

// FromCarol makes the INVITE of carol's call to the gateway's user.
func (r *Rig) FromCarol(kind string, elements ...string) *Call {
	c := r.NewCall()
	body := Info(append([]string{"session-type=" + kind, "mcptt-calling-user-id=" + Carol}, elements...)...)
	c.Invite = r.Request("INVITE").With(c.Contact(), "Supported: timer").WithBody(peer.Multipart(c.SDP(), body))
	return c
}

// SpeechOnly is SDP with no floor control.
func (c *Call) SpeechOnly() peer.Body {
	sdp := c.SDP()
	sdp.Text, _, _ = strings.Cut(sdp.Text, "m=application")
	return sdp
}

// WithoutFloor takes floor control out of an invitation.
func (c *Call) WithoutFloor() *Call {
	c.Invite = c.Invite.WithBody(peer.Multipart(c.SpeechOnly(), peer.Body{Type: InfoType, Text: c.Invite.Part(InfoType)}))
	return c
}

// Rings follows 6.2.3.2.1.
func (c *Call) Rings() *Call {
	c.t.Helper()
	ringing := c.Server.Expect(180, c.Invite)
	c.HasHeaders(ringing, "Require: timer")
	labtest.Contains(c.t, "the Contact", ringing.Header("Contact"), ";+g.3gpp.mcptt", ";"+ICSITag)
	c.Shows("ringing", func(k status.OwnCall) bool { return k.State == "ringing" && k.PacketsUp == 0 })
	return c
}

// IsOpen checks that the microphone is heard with no press.
func (c *Call) IsOpen() {
	c.t.Helper()
	c.grantedInAnswer = true
	c.Hear()
	labtest.Equal(c.t, "full duplex", c.ShowsFloor("talking").FullDuplex, true)
}

// CalledInEmergency takes a new emergency call to a peer, and talks in it.
func (r *Rig) CalledInEmergency(name string) {
	r.t.Helper()
	c := r.Called()
	labtest.Equal(r.t, "the Request-URI", c.Invite.URI(), labtest.PSI)
	r.HasHeaders(c.Invite, "Resource-Priority: mcpttp.15")
	labtest.Contains(r.t, "the INVITE", c.Invite.Body, name, "<emergency-ind")
	c.Accept().Talk(floor.EmergencyCall)
}
