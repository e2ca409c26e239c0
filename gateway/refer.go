package gateway

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/uribody"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
)

// To the relay a pre-established session (TS 24.379 8) is one long call. This file
// has the REFERs and MCPC messages that start and end the MCPTT calls within it.

// A referral is what a REFER asks for.
type referral struct {
	peer      string
	emergency bool
	leaves    bool // the client leaves its call (6.2.4.2)
}

// editReferred calls change on each URI that a REFER refers to.
func (r *request) editReferred(change func(uribody.URI)) {
	r.Edit("Refer-To", func(value string) string { return uribody.EditAddress(value, change) })
	for _, list := range r.body.Find(uribody.ListType) {
		list.Content = uribody.EditList(list.Content, change)
	}
}

// readReferral notes what a REFER asks for. A body within one of its URIs has the same
// limits as the request's own body.
func (g *Gateway) readReferral(req *request) (err error) {
	ref := &req.referral
	req.editReferred(func(u uribody.URI) {
		if target, bad := sipmsg.ParseURI(u.Target); bad == nil && target.Scheme != "cid" {
			method, _ := target.Params.Get("method")
			ref.peer, ref.leaves = cmp.Or(ref.peer, withoutPassword(target.Identity())), strings.EqualFold(method, sipmsg.BYE)
		}
		ref.emergency = ref.emergency || slices.ContainsFunc(u.Values("Resource-Priority"), aboveNormal)
		err = cmp.Or(err, u.EditBody(g.cfg.Limits.BodyParts, func(part *mimebody.Part) error {
			b := body{Part: part}
			err := b.readInfo(g.cfg.Limits.XMLDepth)
			ref.emergency = ref.emergency || indicatesEmergency(b.info)
			return err
		}))
	})
	return err
}

func indicatesEmergency(info *mcpttinfo.Document) bool {
	return info.True(mcpttinfo.Emergency) || info.True(mcpttinfo.Alert) || info.True(mcpttinfo.ImminentPeril)
}

func aboveNormal(priority string) bool { return !strings.HasSuffix(priority, ".0") }

// referredSession returns the device's dialog that a REFER names in Target-Dialog
// (RFC 4538) or, failing that, in its Request-URI. Clients differ on which tag is
// the local one.
func (dev *device) referredSession(req *request) *dialog {
	id, params := sipmsg.CutParams(req.Get("Target-Dialog"))
	local, _ := params.Get("local-tag")
	remote, _ := params.Get("remote-tag")
	for c := range dev.calls {
		for _, d := range c.dialogs {
			tagged := d.tags == [2]string{local, remote} || d.tags == [2]string{remote, local} || local+remote == ""
			if d.live() && (c.id == id && tagged || id == "" && d.target == req.URI) {
				return d
			}
		}
	}
	return nil
}

// followRefer takes a client's REFER, which is within a dialog if in is not nil.
func (x *exchange) followRefer(req *request, in *dialog) (refusal *sipmsg.Message) {
	d := x.device.referredSession(req)
	if d == nil && in != nil && in.live() {
		d = in
	}
	offer, err := x.anchorReferred(req, d)
	switch {
	case errors.Is(err, errNoSession):
		return req.Refusal(481, err.Error())
	case err != nil:
		return x.sdpRefusal(req.Message, err)
	case d == nil:
		return nil
	}
	c, ref, emergency := d.call, req.referral, req.emergency()
	raises := emergency && !c.emergency
	x.call = c
	c.setEmergency(c.emergency || raises)
	x.follow = func(resp *sipmsg.Message) *sipmsg.Message {
		switch {
		case resp.Provisional(), d.ended:
			return resp
		case !resp.Success():
			c.emergency = c.emergency && !raises
		case ref.leaves:
			c.markIdle()
		default:
			if d != in { // a REFER within the dialog may be a transfer, which starts no call
				c.peer, c.emergency = strings.Clone(cmp.Or(ref.peer, c.peer)), emergency
			}
			d.takeReferred(offer, resp)
		}
		c.save()
		return resp
	}
	return nil
}

var errNoSession = errors.New("the gateway has no such pre-established session")

// anchorReferred points each offer in a REFER's URIs at the ports of d, and
// returns where the client takes media. With no offer, that is nil.
func (x *exchange) anchorReferred(req *request, d *dialog) (offer []sdpedit.Media, err error) {
	g := x.g
	req.editReferred(func(u uribody.URI) {
		err = cmp.Or(err, u.EditBody(g.cfg.Limits.BodyParts, func(part *mimebody.Part) (err error) {
			switch {
			case part.Find(sdpedit.ContentType) == nil:
			case d != nil:
				offer, err = d.call.anchor(body{Part: part}, lanSide)
			case req.Has("Target-Dialog"):
				err = errNoSession
			case !g.framed(x.device.addr):
				g.hideLAN(body{Part: part})
			}
			return err
		}))
	})
	return offer, err
}

// takeReferred puts into force the offer of a REFER that is accepted, and the
// answer if the response has one.
func (d *dialog) takeReferred(offer []sdpedit.Media, resp *sipmsg.Message) {
	c := d.call
	if offer != nil {
		d.ends[lanSide] = offer
	}
	if b, err := c.g.openBody(resp); err == nil {
		if answer, _ := c.anchor(b, coreSide); answer != nil { // a bad answer is passed on, for the client to judge
			d.ends[coreSide], resp.Body = answer, b.String()
		}
	}
	c.connect(d)
}

// followControl takes an MCPC message to the client (TS 24.380 9.2.2).
func (c *call) followControl(m floor.Message) {
	switch m.Type {
	case floor.Connect:
		group, _ := floor.Get[floor.GroupIdentity](m)
		caller, _ := floor.Get[floor.InvitingUser](m)
		c.peer = cmp.Or(withoutPassword(cmp.Or(string(group), string(caller))), c.peer)
	case floor.Disconnect:
		c.markIdle()
		c.save()
	default:
	}
}

// markIdle notes that a pre-established session no longer has a call in it.
func (c *call) markIdle() { c.peer, c.emergency, c.floor = identityOf(c.to), false, floorView{} }
