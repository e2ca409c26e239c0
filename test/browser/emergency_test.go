package browser_test

import (
	"net/netip"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

// awaitBanner wants the red banner on every view, and ends on that of the events.
func (b *tab) awaitBanner(text string) {
	b.t.Helper()
	for _, view := range []string{"status", "talk", "settings", "activity"} {
		b.view(view)
		b.await("#emergency", text)
	}
	b.until(`(([r, g, b]) => r > 2 * g && r > 2 * b ? '' : 'the banner to be red')` +
		`(getComputedStyle(document.querySelector('#emergency')).backgroundColor.match(/\d+/g))`)
}

func TestEmergencyShowsAsNotSentUntilItIsDelivered(t *testing.T) {
	r := newRig(t, withClient)
	alice := r.member("alice", labtest.AliceAddr)
	b := r.logIn()
	uplink := lab.OnLink(lab.GatewayUplink)
	r.must(r.Gateway.RemoveAddress(lab.UplinkInterface, uplink))
	b.await("#overall", "Not in service")

	b.view("talk")
	b.click(`[data-key="call emergency"]`)
	b.click("#question-yes")
	b.await("#alerts", "not sent, retrying")
	b.inspect("emergency-not-sent")
	b.awaitBanner("The gateway is in an emergency: not sent, retrying")
	b.await("#events", "in an EMERGENCY", "NOT SENT")

	r.must(r.Gateway.AddAddress(lab.UplinkInterface, uplink))
	_, err := alice.Answered(r.ctx)
	r.must(err)
	b.awaitBanner("The gateway is in an emergency: delivered")
	b.await("#events", "The emergency is delivered")

	b.view("talk")
	b.click(`#alerts [data-key=own] button`)
	b.awaitGone("#emergency", "mergency")
}

func TestAlertsOfOthersShowOnEveryView(t *testing.T) {
	r := newRig(t, withClient)
	b := r.logIn()
	carol, err := client.Start(client.Config{ // who is not behind the gateway
		Name: "carol", Domain: labtest.Domain, Password: "carol-password", Token: "carol-token",
		Addr: netip.AddrPortFrom(lab.CoreAddr, 5070), Network: r.Core.Do, Proxy: netip.AddrPortFrom(lab.CoreAddr, 5060),
	})
	r.must(err)
	t.Cleanup(carol.Close)
	r.join(carol)
	r.must(carol.Notify(r.ctx, "fire", body.Info{Alert: body.True}))
	b.awaitBanner("Emergency alert from carol on fire")
	b.await("#events", "EMERGENCY ALERT from sip:carol@")

	// Both the relay and the hosted client know of each alert from here on.
	alice := r.member("alice", labtest.AliceAddr)
	r.must(alice.Notify(r.ctx, "fire", body.Info{Alert: body.True}))
	b.view("talk")
	b.await("#alerts", "alice")
	b.await("#emergency p:first-child", "Emergency alert from alice on fire: delivered")
	labtest.Equal(t, "the number of lines", eval[int](b, `document.querySelectorAll('#emergency p').length`), 2)
}
