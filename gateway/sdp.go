package gateway

import (
	"errors"
	"net/netip"

	"mcpttgw/gateway/internal/anchor"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
)

// anchor points the offer or answer in a body at the gateway, and returns where
// its author takes media. With none in the body, that is nil.
func (c *call) anchor(b body, from side) ([]sdpedit.Media, error) {
	if errors.Is(b.unreadable, errEncoded) {
		return nil, errEncoded
	}
	parts := b.Find(sdpedit.ContentType)
	if len(parts) == 0 {
		return nil, nil
	}
	d, err := sdpedit.Parse(parts[0].Content, c.g.cfg.Limits.MediaLines)
	if err != nil {
		return nil, err
	}
	ports, err := c.media.Reserve(d.Media)
	if err != nil {
		return nil, errors.Join(errNoMedia, err)
	}
	c.noteImplicitGrant(parts[0].Content, from)
	switch a := (sdpedit.Anchor{Addr: c.media.Interface(from.Other()).Addr, Ports: ports}); {
	case c.media.Direct():
	case from == lanSide:
		a.Hidden = c.g.lan.Contains
		parts[0].Content = d.Rewrite(a)
		for _, other := range parts[1:] {
			c.g.hideLAN(body{Part: other})
		}
	default:
		parts[0].Content = d.Rewrite(a)
	}

	media := append([]sdpedit.Media{}, d.Media...)
	for i := range media {
		media[i].Data, media[i].RTCP = c.reachable(media[i].Data, from), c.reachable(media[i].RTCP, from)
	}
	return media, nil
}

var errNoMedia = errors.New("the media cannot be anchored")

// reachable returns the address at which to seek a peer. SDP must not be able to
// aim a flow at the gateway's own services, or back at the side that it is for.
func (c *call) reachable(named netip.AddrPort, from side) netip.AddrPort {
	g, addr, direct := c.g, named.Addr(), c.media.Direct()
	lan, local := g.lan, c.media.Interface(from).Addr
	if direct {
		local = c.device.addr // for its IP version
	}
	switch {
	case named.Port() == 0, addr.IsUnspecified():
	case from == lanSide:
		// A client with several interfaces may name the wrong one, and no client may
		// send its media to a host that is not admitted. Use the address of its SIP.
		if addr.Is4() != local.Is4() || !lan.Contains(addr) || lan.Has(addr) || !g.policy.Lists(addr) || direct && !g.framed(addr) {
			addr = c.device.addr
		}
	case direct && lan.Contains(addr): // another LAN client, which it reaches by itself
		addr = netip.Addr{}
	case addr == local: // another LAN client's call
	case addr.Is4() != local.Is4() || !addr.IsGlobalUnicast() || lan.Contains(addr) || g.opt.Core.Uplink().Has(addr):
		g.opt.Log.Warn("The core's SDP names an address that media cannot be sent to.", "call_id", c.id, "address", addr)
		addr = netip.Addr{}
	}
	return netip.AddrPortFrom(addr, named.Port())
}

// sdpRefusal answers a request whose SDP could not be anchored.
func (g *Gateway) sdpRefusal(req *sipmsg.Message, err error) *sipmsg.Message {
	switch {
	case errors.Is(err, anchor.ErrNoPorts):
		return g.overLimit(req, 503, anchor.ErrNoPorts.Error())
	case errors.Is(err, errNoMedia):
		g.opt.Log.Warn("A call is refused for want of a media port.", "err", err)
		return req.Refusal(503, errNoMedia.Error())
	case errors.Is(err, errEncoded):
		resp := req.Refusal(415, err.Error())
		resp.Add("Accept-Encoding", "identity")
		return resp
	case errors.Is(err, sdpedit.ErrTooManyLines):
		return g.overLimit(req, 488, err.Error())
	}
	g.counters.Malformed++
	return req.Refusal(488, err.Error())
}

// hideLAN takes the LAN's addresses out of SDP that is no offer or answer, such
// as the capabilities in a response to OPTIONS.
func (g *Gateway) hideLAN(b body) {
	for _, part := range b.Find(sdpedit.ContentType) {
		d, err := sdpedit.Parse(part.Content, len(part.Content))
		if err != nil {
			continue
		}
		a := sdpedit.Anchor{Addr: g.path.Hop.Local, Hidden: g.lan.Contains}
		for _, m := range d.Media {
			a.Ports = append(a.Ports, m.Data.Port())
		}
		part.Content = d.Rewrite(a)
	}
}

func (g *Gateway) hideLANIn(m *sipmsg.Message) {
	if b, err := g.openBody(m); err == nil {
		g.hideLAN(b)
		m.Body = b.String()
	}
}
