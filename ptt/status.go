package ptt

import (
	"cmp"
	"strings"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// maxNotices is how many are kept.
const maxNotices = 20

// notify tells the user something.
func (c *Client) notify(text string) {
	text = strings.ToValidUTF8(text[:min(len(text), 1024)], "\uFFFD")
	c.opt.Log.Info(text, "part", "client")
	c.notices = append(c.notices[max(0, len(c.notices)+1-maxNotices):], status.Notice{Time: time.Now(), Text: text})
}

// showWarning passes on the warning text of a 2xx (4.4).
func (c *Client) showWarning(resp sipstack.Response) {
	for _, text := range warnings(resp) {
		if !strings.HasPrefix(text, warnInfoPending+" ") {
			c.notify("The server says: " + text)
		}
	}
}

// warnings returns a response's texts. Each function on the way may add one.
func warnings(resp sipstack.Response) []string {
	var texts []string
	for _, value := range resp.List("Warning") {
		texts = append(texts, sipmsg.Unquote(value[max(strings.IndexByte(value, '"'), 0):]))
	}
	return texts
}

// clip bounds text from the network.
func clip(text string) string {
	return strings.ToValidUTF8(strings.Clone(text[:min(len(text), 256)]), "\uFFFD")
}

// Identity describes the gateway's identity.
func (c *Client) Identity() status.Identity {
	return status.Identity{
		PublicID: c.cfg.Identity.PublicID, MCPTTID: c.cfg.Identity.MCPTTID, ClientID: c.id,
		Registered: c.register.registered, Authorised: c.register.authorised,
	}
}

// Status describes the hosted client. It is nil if the gateway only relays.
func (c *Client) Status() *status.PTT {
	if c.engine == nil {
		return nil
	}
	s := &status.PTT{
		Selected: c.selected().ID, Pressed: c.buttons.down(), Emergency: c.memory.Emergency,
		Alert: cmp.Or(string(c.memory.Alert), "none"), Calls: []status.OwnCall{},
		Alerts: append([]status.Alert{}, c.alerts.received...), Notices: append([]status.Notice{}, c.notices...),
		Redirections: c.redirectionStatus(), Aliasing: c.aliases.status(), Locating: c.locator.status(),
		Regrouping: c.regroupStatus(), PreEstablishedSession: c.standing.status(),
	}
	for _, g := range c.groups() {
		s.Groups = append(s.Groups, status.Group{
			ID: g.ID, Chat: g.Chat, Affiliation: c.affiliation.state(g), Priority: c.condition(g.ID).String(),
		})
	}
	for _, r := range c.rejoins {
		if r.left && c.callWith(r.peer) == nil {
			s.Rejoinable = clip(r.peer)
		}
	}
	for _, k := range c.calls {
		s.Calls = append(s.Calls, k.status())
	}
	return s
}

func (k *call) status() status.OwnCall {
	media := k.session.media.State()
	s := status.OwnCall{
		CallID: clip(k.session.dialog.callID), Type: string(k.kind), Peer: clip(k.peer), Caller: clip(k.caller),
		Direction: "incoming", State: "confirmed", Priority: k.priority.String(), Broadcast: k.broadcast, Heard: k == k.c.focus,
		Floor: media.Floor, Talker: clip(media.Talker), QueuePosition: media.QueuePosition, Codec: media.Codec,
		PacketsUp: media.PacketsUp, PacketsDown: media.PacketsDown, Private: k.privateStatus(), Forwarding: k.forwarding(),
	}
	if k.caller == "" {
		s.Direction, s.Caller = "outgoing", k.c.cfg.Identity.MCPTTID
	}
	if k.ringing() {
		s.State = "ringing"
	} else if !k.session.confirmed {
		s.State = "calling"
	}
	return s
}
