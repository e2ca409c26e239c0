package hosted_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/peer"
)

const ciphertext = "Q2lwaGVydGV4dA"

// encrypted has an element of a body as 6.6.2.3.3 makes it.
func encrypted(body peer.Body, element string) peer.Body {
	body.Text = strings.Replace(body.Text, "<mcptt-Params>", "<mcptt-Params><"+element+` type="Encrypted">`+
		`<e:EncryptedData xmlns:e="http://www.w3.org/2001/04/xmlenc#"><e:CipherData><e:CipherValue>`+ciphertext+
		"</e:CipherValue></e:CipherData></e:EncryptedData></"+element+">", 1)
	return body
}

// 6.6.2.4, 6.6.3.4 and 7.2.5.
func TestProtectedBodiesAreRefusedAndShownInHealth(t *testing.T) {
	r := start(t)
	notify := r.watcher()
	alert := encrypted(info("mcptt-calling-group-id="+fire, "alert-ind=true"), "mcptt-calling-user-id")
	signature := peer.Body{Type: "application/vnd.3gpp.mcptt-signed+xml", Text: "<signatures><Signature/></signatures>"}
	keyed := r.newCall().sdp()
	keyed.Text += "a=key-mgmt:mikey " + ciphertext + "\r\n"
	for _, tc := range []struct {
		method        string
		body          peer.Body
		status        int
		warning, code string
	}{
		{"MESSAGE", alert, 403, "140 unable to decrypt XML content", "body_encrypted"},
		{"MESSAGE", peer.Multipart(info("alert-ind=true"), signature), 403, "139 integrity protection check failed", "body_signed"},
		{"MESSAGE", peer.Body{Type: "application/mikey", Text: ciphertext}, 488, "136 authentication", "key_offered"},
		{"INVITE", peer.Multipart(r.newCall().sdp(), encrypted(info(), "mcptt-calling-group-id")), 403, "140 unable", "body_encrypted"},
		{"INVITE", peer.Multipart(keyed, info("session-type=private")), 488, "136 authentication", "key_offered"},
	} {
		request := r.request(tc.method).With("Contact: " + r.server.Contact).WithBody(tc.body)
		contains(t, "the warning", r.server.Ask(tc.status, request).Header("Warning"), `"`+tc.warning)
		contains(t, "the mend", r.awaitHealth(health.Protection, health.Warning, tc.code).Remedy, "operator")
	}
	equal(t, "in_service", r.gateway.Status().InService, true)

	c := r.invitation(fire).ring()
	ok := r.server.Expect(200, c.invite)
	r.awaitHealth(health.Protection, health.OK, "")
	c.dialog = r.server.Caller(ok)
	r.server.Send(c.dialog.Ack(ok).WithBody(alert))
	r.awaitHealth(health.Protection, health.Warning, "body_encrypted")
	r.server.Ask(403, c.dialog.Request("INFO").WithBody(alert))
	c.reinvite() // which would wait, had the ACK not counted
	r.server.Ask(200, c.dialog.Request("BYE").WithBody(alert))
	r.awaitNoCall()

	notify(r.affiliations("", fire))
	notify(r.affiliations("", "sip:"+ciphertext+";iv=AAAA;key-id=BBBB;alg=128-aes-gcm@mc1-encrypted.3gppnetwork.org"))
	p := r.status()
	equal(t, "the affiliation", p.Groups[0].Affiliation, "affiliated")
	equal(t, "the number of alerts", len(p.Alerts), 0)
	equal(t, "ciphertext in the status", strings.Contains(fmt.Sprint(p, r.gateway.Status().Health), ciphertext), false)
}

// What is left of 6.2.0.1, and 9.2.1.5 and 14.3.2.
func TestOtherMessages(t *testing.T) {
	r := start(t)
	message := func(code int, body peer.Body) peer.Message {
		t.Helper()
		return r.server.Ask(code, r.request("MESSAGE").WithBody(body))
	}
	mbms := peer.Body{Type: "application/vnd.3gpp.mcptt-mbms-usage-info+xml", Text: "<mcptt-mbms-usage-info><announcement/></mcptt-mbms-usage-info>"}
	r.hasHeaders(message(415, peer.Multipart(info(), mbms)), "Accept: "+infoType)
	contains(t, "the warning", message(403, extended(info(), "request-type=unheard-of")).Header("Warning"), "does not support")

	command := peer.Body{Type: "application/vnd.3gpp.mcptt-affiliation-command+xml", Text: "<command-list>"}
	message(400, command)
	command.Text += "<affiliate><group>" + police + "</group></affiliate></command-list>"
	message(200, peer.Multipart(info("mcptt-calling-user-id="+carol), command))
	equal(t, "the number of groups", len(r.awaitNotice(carol+" asks the client to join "+police).Groups), 1)

	r.affiliatesTo(fire)
	message(400, extended(info(), "group-geo-area-ind=true"))
	message(200, extended(info("associated-group-id="+rescue), "group-geo-area-ind=true"))
	r.affiliatesTo(fire, rescue)
	r.do("call select rescue")
	message(200, extended(info("associated-group-id="+rescue), "group-geo-area-ind=false"))
	r.affiliatesTo(fire)
	equal(t, "the selected group", r.status().Selected, fire)

	adhoc := info("mcptt-calling-user-id="+carol, "mcptt-calling-group-id="+rescue)
	message(200, extended(adhoc, "adhoc-alert-ind=true"))
	r.await("the alert", func(p status.PTT) bool {
		return len(p.Alerts) == 1 && p.Alerts[0].User == carol && p.Alerts[0].Group == rescue
	})
	message(200, extended(adhoc, "adhoc-alert-ind=false", "adhoc-emergency-ind=false"))
	equal(t, "the number of alerts", len(r.awaitNotice("is over").Alerts), 0)

	message(200, extended(info(), "emergency-alert-area-ind=true"))
	r.server.Send(r.server.Reply(200, r.alerted(fire, "true")))
	r.awaitAlert("sent")
	message(200, extended(info(), "emergency-alert-area-ind=false"))
	equal(t, "the emergency state", r.awaitNotice("has left an emergency alert area").Emergency, true)
}
