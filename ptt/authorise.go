package ptt

import (
	"encoding/xml"
	"strconv"
	"strings"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// publish asks for service authorisation (TS 24.379 7.2.1A, 7.2.2).
func (r *registration) publish() {
	if r.shown = r.token(); r.shown == "" {
		r.awaitToken()
		return
	}
	c, s := r.c, newSeries()
	req := c.newPublish(s, "poc-settings")
	if r.etag != "" {
		req.Add("SIP-If-Match", r.etag)
	}
	info := r.authorisationBody()
	if c.cfg.Identity.AuthoriseWith == config.AuthoriseWithRegister { // settings alone (7.2.3)
		info = infoPart(mcpttinfo.Params{mcpttinfo.RequestURI: c.cfg.Identity.MCPTTID, mcpttinfo.ClientID: c.id})
	}
	mimebody.Attach(req, info, c.settingsBody())
	r.attempt = c.send(s, req, r.published)
}

func (r *registration) published(resp sipstack.Response) {
	modified := r.etag != ""
	r.attempt, r.etag = nil, ""
	switch {
	case resp.Success():
		r.etag = strings.Clone(resp.Get("SIP-ETag"))
		granted, _ := sipmsg.Seconds(resp.Get("Expires"))
		if granted == 0 {
			granted, _ = sipmsg.Seconds(forever)
		}
		r.succeed(refreshAfter(granted))
	case resp.Status == 412 && modified: // the server has forgotten (RFC 3903 5)
		r.publish()
	case r.c.cfg.Identity.AuthoriseWith == config.AuthoriseWithRegister:
		r.c.notify("The server has not taken the answer mode: " + describe(resp) + ".")
		r.succeed(time.Until(r.refresh))
	case r.awaitsRenewal(resp):
		r.retry(0)
	case r.token() == "": // the sign-in has ended
		r.awaitToken()
	default:
		r.authorised = false
		r.c.opt.Health.Report(authorisationFault(resp))
		r.retry(retryAfter(resp))
	}
}

func authorisationFault(resp sipstack.Response) health.State {
	if resp.Local() || resp.Status == 408 {
		return health.Authorisation.Failed("authorisation_timeout", "The MCPTT server does not answer.",
			"Check core.psi, and that the server is running.")
	}
	return health.Authorisation.Failed("authorisation_refused", "The MCPTT server refused the gateway: "+describe(resp)+".",
		"Check that identity.access_token has not expired or that the right account is signed in, and core.psi.")
}

// authorisationBody has no <gw-mcptt-usage>: a client in the gateway gets its
// bearers as any UE does (5.6.3).
func (r *registration) authorisationBody() mimebody.Part {
	return infoPart(mcpttinfo.Params{mcpttinfo.AccessToken: r.shown.Reveal(), mcpttinfo.ClientID: r.c.id})
}

// settingsBody follows 7.4.1.2.2.
func (c *Client) settingsBody() mimebody.Part {
	mode := "automatic"
	if c.cfg.PTT.ManualAnswer {
		mode = "manual"
	}
	return mimebody.Part{Type: "application/poc-settings+xml", Content: xml.Header +
		`<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings" xmlns:mcs10Set="urn:3gpp:mcsSettings:1.0">` +
		`<entity id="` + c.id + `">` +
		`<am-settings><answer-mode>` + mode + `</answer-mode></am-settings>` +
		`<mcs10Set:selected-user-profile-index>` +
		`<mcs10Set:user-profile-index>` + strconv.Itoa(c.cfg.Identity.ProfileIndex) + `</mcs10Set:user-profile-index>` +
		`</mcs10Set:selected-user-profile-index>` +
		`<mcs10Set:multiplex-support>false</mcs10Set:multiplex-support>` +
		`</entity></poc-settings>`}
}
