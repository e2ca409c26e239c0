package hosted_test

import (
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/hostedtest"
)

// 11.1.1.2.1.1 and 11.1.3.1.
func TestOutgoingPrivateCall(t *testing.T) {
	r := start(t)
	for option, headers := range map[string][]string{
		"":       {"Answer-Mode", "Priv-Answer-Mode"},
		"auto":   {"Answer-Mode: Auto", "Priv-Answer-Mode"},
		"manual": {"Answer-Mode: Manual", "Priv-Answer-Mode"},
		"forced": {"Answer-Mode", "Priv-Answer-Mode: Auto"},
	} {
		c := r.Dial("call private "+carol+" "+option, carol)
		r.HasHeaders(c.Invite, append(headers, "Resource-Priority")...)
		r.HasInfo(c.Invite, "session-type=private", hostedtest.Unforwarded)
		c.Accept().Talk(floor.NormalCall)
		r.Fails("call private carol", 1, "already a call with")
		r.Do("call end")
		c.Left()
	}

	r.Fails("call private", 2, "call private USER")
	r.Fails("call private sip:@", 1, "not an MCPTT ID")
	r.Fails("call private fire", 1, "is a group")
	r.Fails("call private carol loudly", 1, `"loudly" is not an option`)
	r.Fails("call private carol auto forced", 1, "only one of")
	r.Fails("call first duplex", 1, "name the users")
	r.Fails("call first carol dave alias", 1, "one functional alias")
	r.Fails("call first carol dave forced", 1, "always rings")
}
