package hostedtest

import (
	"strings"

	"mcpttgw/internal/testbed/lab/labtest"
)

// The request and the response of a transfer (11.1.8).
const (
	TransferRequest = "request-type=transfer-private-call-request"
	TransferAnswer  = "response-type=transfer-private-call-response"
)

// TalksWith has the user call another, who answers.
func (r *Rig) TalksWith(user string) *Call {
	r.t.Helper()
	r.Do("call private " + user)
	return r.CalledFor(user).Accept()
}

// HeldIs takes the re-INVITE that puts a call on hold, or retrieves it.
func (c *Call) HeldIs(want bool) {
	c.t.Helper()
	invite, answer := c.Next("INVITE"), c.SDP()
	labtest.Equal(c.t, "being on hold", strings.Contains(invite.Body, "a=sendonly"), want)
	if want {
		answer.Text = strings.Replace(answer.Text, "i=speech\r\n", "i=speech\r\na=recvonly\r\n", 1)
	}
	c.OK(invite, answer)
}
