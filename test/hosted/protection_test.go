package hosted_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// 6.6.2.4, 6.6.3.4 and 7.2.5.
func TestProtectedBodiesAreRefusedAndShownInHealth(t *testing.T) {
	r := start(t)
	notify := r.Watcher()
	alert := hostedtest.Encrypted(hostedtest.Info("mcptt-calling-group-id="+fire, "alert-ind=true"), "mcptt-calling-user-id")
	signature := peer.Body{Type: "application/vnd.3gpp.mcptt-signed+xml", Text: "<signatures><Signature/></signatures>"}
	keyed := r.NewCall().SDP()
	keyed.Text += "a=key-mgmt:mikey " + hostedtest.Ciphertext + "\r\n"
	for _, tc := range []struct {
		method        string
		body          peer.Body
		status        int
		warning, code string
	}{
		{"MESSAGE", alert, 403, "140 unable to decrypt XML content", "body_encrypted"},
		{"MESSAGE", peer.Multipart(hostedtest.Info("alert-ind=true"), signature), 403, "139 integrity protection check failed", "body_signed"},
		{"MESSAGE", peer.Body{Type: "application/mikey", Text: hostedtest.Ciphertext}, 488, "136 authentication", "key_offered"},
		{"INVITE", peer.Multipart(r.NewCall().SDP(), hostedtest.Encrypted(hostedtest.Info(), "mcptt-calling-group-id")), 403, "140 unable",
			"body_encrypted"},
		{"INVITE", peer.Multipart(keyed, hostedtest.Info("session-type=private")), 488, "136 authentication", "key_offered"},
	} {
		request := r.Request(tc.method).With("Contact: " + r.Server.Contact).WithBody(tc.body)
		labtest.Contains(t, "the warning", r.Server.Ask(tc.status, request).Header("Warning"), `"`+tc.warning)
		labtest.Contains(t, "the remedy", r.AwaitHealth(health.Protection, health.Warning, tc.code).Remedy, "operator")
	}
	labtest.Equal(t, "in_service", r.gateway.Status().InService, true)

	c := r.Invitation(fire).Ring()
	ok := r.Server.Expect(200, c.Invite)
	r.AwaitHealth(health.Protection, health.OK, "")
	c.Dialog = r.Server.Caller(ok)
	r.Server.Send(c.Dialog.Ack(ok).WithBody(alert))
	r.AwaitHealth(health.Protection, health.Warning, "body_encrypted")
	r.Server.Ask(403, c.Dialog.Request("INFO").WithBody(alert))
	c.Reinvite() // which would wait, had the ACK not counted
	r.Server.Ask(200, c.Dialog.Request("BYE").WithBody(alert))
	r.AwaitNoCall()

	notify(r.Affiliations("", fire))
	notify(r.Affiliations("", "sip:"+hostedtest.Ciphertext+";iv=AAAA;key-id=BBBB;alg=128-aes-gcm@mc1-encrypted.3gppnetwork.org"))
	p := r.status()
	labtest.Equal(t, "the affiliation", p.Groups[0].Affiliation, "affiliated")
	labtest.Equal(t, "the number of alerts", len(p.Alerts), 0)
	labtest.Equal(t, "ciphertext in the status", strings.Contains(fmt.Sprint(p, r.gateway.Status().Health), hostedtest.Ciphertext), false)
}
