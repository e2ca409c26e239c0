package ptt

import (
	"cmp"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipstack"
)

// adhocAlertMessage takes the news of an emergency in an ad hoc group (12.1A.1.3).
// Its alert is shown as any other. 6.2.0.1 has another name for the element.
func (c *Client) adhocAlertMessage(tx *sipstack.ServerTx, body content) bool {
	info := body.info
	alert := cmp.Or(info.Text("adhoc-alert-ind"), info.Text("adhoc-emergency-alert-ind"))
	if alert == "" && !info.Has(adhocEmergency) {
		return false
	}
	tx.Respond(tx.Request.Response(200))
	group := info.Text(mcpttinfo.CallingGroup)
	ordinary := mcpttinfo.Params{mcpttinfo.Alert: alert}
	for _, name := range []string{mcpttinfo.CallingUser, mcpttinfo.OriginatedBy, mcpttinfo.Organisation} {
		ordinary[name] = info.Text(name)
	}
	// The client raises no ad hoc alert, so this cannot be the cancellation of its own.
	if news, err := mcpttinfo.Parse(ordinary.String(), "", c.cfg.Limits.XMLDepth); err == nil &&
		!same(ordinary[mcpttinfo.OriginatedBy], c.cfg.Identity.MCPTTID) {
		c.alertNews(news, group)
	}
	if info.True(adhocEmergency) {
		c.notify("EMERGENCY of " + info.Text(mcpttinfo.CallingUser) + " in the ad hoc group " + group + ".")
	} else if info.False(adhocEmergency) {
		c.notify("The emergency in the ad hoc group " + group + " is over.")
	}
	return true
}
