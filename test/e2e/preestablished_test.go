package e2e_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// The offer in a REFER must leave just as the session's own did, in the client's spelling.
func TestOfferInAReferIsAnchored(t *testing.T) {
	r := start(t)
	c := r.PreEstablish()
	labtest.Lacks(t, "the session's offer", c.Offered.Body, relaytest.LANSubnet)
	lowerCase := func(s string) string { return regexp.MustCompile(`%..`).ReplaceAllStringFunc(s, strings.ToLower) }
	for name, uri := range map[string]func(peer.Body) string{
		"alone": relaytest.Carrying,
		"multipart": func(sdp peer.Body) string {
			return relaytest.Carrying(peer.Multipart(relaytest.GroupCallInfo, sdp, relaytest.BinaryPart))
		},
		"lower case": func(sdp peer.Body) string { return lowerCase(relaytest.Carrying(sdp)) },
		"dots too": func(sdp peer.Body) string {
			return relaytest.GroupID + "?BODY=" + strings.ReplaceAll(relaytest.Escaped(sdp.Text), ".", "%2E")
		},
		"no type": func(sdp peer.Body) string {
			return relaytest.GroupID + "?body=" + relaytest.Escaped(peer.Multipart(sdp, relaytest.GroupCallInfo).Text)
		},
		"length": func(sdp peer.Body) string {
			return fmt.Sprint(relaytest.Carrying(sdp), "&Content-Length=", len(sdp.Text))
		},
	} {
		r.Step(name, func(t *relaytest.T) {
			sent, want := uri(peer.Body{Type: peer.SDPType, Text: c.Invite.Body}), uri(peer.Body{Type: peer.SDPType, Text: c.Offered.Body})
			got, _ := relaytest.Exchange(r.Alice, r.Core, c.Refer(sent))
			labtest.Equal(t, "Refer-To", got.Header("Refer-To"), "<"+want+">")
			got, _ = relaytest.Exchange(r.Alice, r.Core, c.ReferByList(sent))
			labtest.Equal(t, "the list", got.Body, c.ReferByList(want).Body)
		})
	}
	c.TalkInKernel()
	c.HangUp(c.Caller)
	r.ExpectNothingLeft()
}
