package ptt

import (
	"encoding/xml"
	"io"
	"slices"
	"strings"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipstack"
)

const regroupType = "application/vnd.3gpp.mcptt-regroup+xml"

// A regroupNotice is the body of F.7, in any namespace. The schema wraps two of
// the values in an element more than the prose does.
type regroupNotice struct {
	Action string `xml:"mcpttregroup-Params>regroup-action"`
	ID     struct {
		Bare    string `xml:",chardata"`
		Wrapped string `xml:"mcptt-regroup-uri"`
	} `xml:"mcpttregroup-Params>mcptt-regroup-uri"`
	Pattern     string   `xml:"mcpttregroup-Params>preconfig-group-id>preconfigured-group"`
	BarePattern string   `xml:"mcpttregroup-Params>preconfigured-group"`
	Groups      []string `xml:"mcpttregroup-Params>groups-for-regroup>group"`
}

// decoder reads a body of which only URIs matter. Those are ASCII in any encoding
// that SIP peers use.
func decoder(text string) *xml.Decoder {
	d := xml.NewDecoder(strings.NewReader(strings.ToValidUTF8(text, "?")))
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return d
}

// regroupMessage takes the notices of group and user regroups (16.2.1, 16.3.1).
func (c *Client) regroupMessage(tx *sipstack.ServerTx, body content) bool {
	if body.Find(regroupType) == nil {
		return false
	}
	var notice regroupNotice
	err := decoder(body.text(regroupType)).Decode(&notice)
	id, action := sipURI(strings.TrimSpace(notice.ID.Bare+notice.ID.Wrapped)), strings.ToLower(strings.TrimSpace(notice.Action))
	switch {
	case err != nil:
		tx.Reject(tx.Request.Refusal(400, "the regroup body is not well-formed"))
	case id == "":
		tx.Reject(tx.Request.Refusal(400, "mcptt-regroup-uri is not a group's URI"))
	case action == "create":
		tx.Respond(tx.Request.Response(200))
		c.regrouped(id, notice)
	case action == "remove":
		tx.Respond(tx.Request.Response(200))
		if c.regroup(id) != nil {
			c.rearrange(func() { c.endRegroup(id) })
			c.notify("The regroup " + id + " has ended. The button is for " + c.selected().ID + ".")
		}
	default:
		tx.Reject(tx.Request.Refusal(400, "regroup-action is neither create nor remove"))
	}
	return true
}

// regrouped follows 16.2.1.3. A user regroup is known by its lack of groups, since
// the server need not pass on the list of users.
func (c *Client) regrouped(id string, notice regroupNotice) {
	pattern, _ := c.group(strings.TrimSpace(notice.Pattern + notice.BarePattern))
	regroup := givenGroup{ID: id, Chat: pattern.Chat, By: byRegroup}
	for _, g := range c.ownGroups() {
		if slices.ContainsFunc(notice.Groups, func(part string) bool { return same(g.ID, strings.TrimSpace(part)) }) {
			regroup.For = append(regroup.For, g.ID)
		}
	}
	c.rearrange(func() {
		if c.give(regroup); notice.Groups == nil {
			c.choose(id)
		}
	})
	c.notify("The client is in the regroup " + id + ". The button is for " + c.selected().ID + ".")
}

// regroup returns the record of a regroup, or nil.
func (c *Client) regroup(id string) *givenGroup {
	if i := slices.IndexFunc(c.memory.Given, func(g givenGroup) bool { return g.By == byRegroup && same(g.ID, id) }); i >= 0 {
		return &c.memory.Given[i]
	}
	return nil
}

// endRegroup follows 16.2.1.4.
func (c *Client) endRegroup(id string) {
	if same(c.memory.Selected, id) {
		c.memory.Selected = c.behind(id).ID
	}
	c.takeBack(id, byRegroup)
}

// reached returns the group to call for g: the latest regroup that stands in for
// it, or else itself (16.2.1.3 step 5).
func (c *Client) reached(g group) group {
	for _, given := range slices.Backward(c.memory.Given) {
		if slices.Contains(given.For, g.ID) {
			g, _ = c.group(given.ID)
			break
		}
	}
	return g
}

// behind returns the group that the user would be on without a regroup.
func (c *Client) behind(id string) group {
	parts := c.regroup(id).For
	for _, candidate := range slices.Concat([]string{c.memory.Selected, c.memory.Earlier}, parts) {
		if g, known := c.group(candidate); known && !same(g.ID, id) && (parts == nil || slices.Contains(parts, g.ID)) {
			return g
		}
	}
	return c.cfg.PTT.Groups[0]
}

// Warning codes (4.4.2).
const (
	warnNoDocument    = "113"
	warnIsPrearranged = "117"
	warnIsChat        = "118"
	warnNoGroup       = "163"
)

func findsNoGroup(resp sipstack.Response) bool {
	return !resp.Success() && (warns(resp, warnNoGroup) || warns(resp, warnNoDocument))
}

// retarget learns from the refusal of a call to a given group, and reports whether
// the call is worth placing again. With no group document the client can only guess
// such a group's type, and out of coverage it misses the end of a regroup.
func (k *call) retarget(resp sipstack.Response) bool {
	c := k.c
	i := slices.IndexFunc(c.memory.Given, func(g givenGroup) bool { return same(g.ID, k.peer) })
	id := k.peer
	switch {
	case i < 0:
		return false
	case warns(resp, warnIsChat), warns(resp, warnIsPrearranged):
		c.memory.Given[i].Chat = warns(resp, warnIsChat)
	case c.regroup(id) != nil && findsNoGroup(resp):
		own := c.behind(id)
		c.endRegroup(id)
		c.notify("The regroup " + id + " no longer exists. The button is for " + c.selected().ID + ".")
		id = c.reached(own).ID
	default:
		return false
	}
	c.remember()
	g, _ := c.group(id)
	if other := c.callWith(g.ID); other != nil && other != k {
		return false
	}
	if k.kind == chat && !g.Chat && !k.pressed && k.priority == normal {
		return false // the client joined by itself, and must not ring a whole group for that
	}
	if k.peer, k.kind = g.ID, prearranged; g.Chat {
		k.kind = chat
	}
	return true
}

// retargetAlert reports whether the alert was for a regroup that has ended, and
// gives it another group. A call may still need the regroup's record, to retarget.
func (c *Client) retargetAlert(resp sipstack.Response) bool {
	id := c.memory.AlertGroup
	var g group
	switch _, known := c.group(id); {
	case !findsNoGroup(resp):
		return false
	case c.regroup(id) != nil:
		g = c.behind(id)
	case known:
		return false
	default:
		g, _ = c.emergencyGroup("") // the configuration has it among the groups
	}
	c.memory.AlertGroup = g.ID
	c.remember()
	return true
}

func (c *Client) regroupStatus() status.Regrouping {
	s := status.Regrouping{Regroups: []status.Regroup{}, RemoteCall: c.remoteCallStatus()}
	for _, g := range c.memory.Given {
		if g.By == byRegroup {
			s.Regroups = append(s.Regroups, status.Regroup{ID: g.ID, Groups: append([]string{}, g.For...)})
		}
	}
	return s
}
