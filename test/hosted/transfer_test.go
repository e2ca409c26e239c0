package hosted_test

import (
	"testing"

	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

// 11.1.8.2.1.
func TestACallIsTransferred(t *testing.T) {
	r := start(t)
	r.Fails("call transfer dave", 1, "no private call")
	c := r.TalksWith(carol)
	r.PassOn(200, carol, dave, hostedtest.TransferAnswer, "transfer-call-outcome=success") // unasked, so it ends nothing

	r.Do("call transfer dave")
	r.HasInfo(r.MessageFor(carol, 403, hostedtest.Warning("170 user not authorised to make a private call transfer request")),
		"mcptt-called-party-id="+dave, "call-to-functional-alias-ind=false", hostedtest.TransferRequest)
	r.AwaitNotice("170 user not authorised")

	r.Do("call transfer dave")
	r.MessageFor(carol, 200)
	r.PassOn(200, carol, dave, hostedtest.TransferAnswer, "transfer-call-outcome=fail")
	labtest.Equal(t, "the number of calls", len(r.AwaitNotice("could not be transferred").Calls), 1)

	r.Do("call transfer-alias duty")
	r.HasInfo(r.MessageFor(carol, 200), "mcptt-called-party-id="+hostedtest.DutyAlias, "call-to-functional-alias-ind=true", hostedtest.TransferRequest)
	r.PassOn(200, carol, dave, hostedtest.TransferAnswer, "transfer-call-outcome=success")
	c.Left()
	r.AwaitNoCall()
}
