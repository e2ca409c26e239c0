package gateway

import (
	"errors"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"mcpttgw/gateway/internal/anchor"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
)

// anchor points the offer or answer in a body at the gateway, and returns where
// its author takes media. With none in the body, that is nil.
func (c *call) anchor(b body, from side) ([]sdpedit.Media, error) {
	return c.anchorLines(b, from, c.carried)
}

// anchorEarly is anchor for a provisional response, which passes even if its media cannot
// be carried: a later one may do better. It returns why not, for a 2xx that has no SDP.
func (c *call) anchorEarly(b body, from side) (media []sdpedit.Media, uncarried, err error) {
	media, err = c.anchorLines(b, from, func(sdp string, lines []sdpedit.Media, from side) (kept []sdpedit.Media, _ error) {
		if kept, uncarried = c.carried(sdp, lines, from); uncarried != nil {
			kept = slices.Clone(lines)
		}
		return kept, nil
	})
	return media, uncarried, err
}

func (c *call) anchorLines(b body, from side, carried func(string, []sdpedit.Media, side) ([]sdpedit.Media, error)) ([]sdpedit.Media, error) {
	if errors.Is(b.unreadable, errEncoded) {
		return nil, errEncoded
	}
	parts := b.Find(sdpedit.ContentType)
	if len(parts) == 0 {
		return nil, b.hiddenSDP()
	}
	d, err := sdpedit.Parse(parts[0].Content, c.g.cfg.Limits.MediaLines)
	if err != nil {
		return nil, err
	}
	media, err := carried(parts[0].Content, d.Media, from)
	if err != nil {
		return nil, err
	}
	ports, err := c.media.Reserve(media)
	if err != nil {
		return nil, errors.Join(errNoMedia, err)
	}
	c.noteImplicitGrant(parts[0].Content, from)
	if a := (sdpedit.Anchor{Addr: c.media.Interface(from.Other()).Addr, Ports: ports}); !c.media.Direct() {
		if from == lanSide {
			a.Hidden = c.g.lan.Contains
		}
		parts[0].Content = d.Rewrite(a)
		closeMedia(parts[1:], a)
	}
	for i := range media {
		media[i].Data, media[i].RTCP = c.reachable(media[i].Data, from), c.reachable(media[i].RTCP, from)
	}
	return media, nil
}

// hiddenSDP returns why a body with no SDP part may have a description all the same, or nil.
func (b body) hiddenSDP() error {
	if b.Find("application/pkcs7-mime") != nil || b.Find("message/external-body") != nil {
		return errOpaque
	}
	for _, part := range b.Leaves() {
		// That is the type of a part that states none.
		if (part.Type == "" || part.Type == "text/plain") && strings.HasPrefix(strings.TrimSpace(part.Content), "v=0") {
			return errUntyped
		}
	}
	return nil
}

// closeMedia refuses every line of further descriptions, such as the alternatives to the
// first. The far end must not choose one that is not anchored.
func closeMedia(parts []*mimebody.Part, a sdpedit.Anchor) {
	for _, part := range parts {
		if d, err := sdpedit.Parse(part.Content, len(part.Content)); err == nil {
			a.Ports = make([]uint16, len(d.Media))
			part.Content = d.Rewrite(a)
		}
	}
}

// floorByStream matches a line for floor control by TCP or the like. Other applications
// by those, such as BFCP, are only refused their line.
var floorByStream = regexp.MustCompile(`(?im)^[ \t]*m=application[ \t]+\S+[ \t]+(?:tcp|tls|sctp)\S*[ \t]+MCPTT`)

var errNoMedia = errors.New("the media cannot be anchored")

// carried returns a description's media lines, with port 0 in those that cannot be
// carried. It fails if that leaves the call with no voice, or with no floor control.
func (c *call) carried(sdp string, lines []sdpedit.Media, from side) ([]sdpedit.Media, error) {
	media := append([]sdpedit.Media{}, lines...)
	lost, kept := map[string]error{}, map[string]bool{}
	for i, m := range media {
		switch kind := strings.ToLower(m.Kind); {
		case m.Data.Port() == 0:
		case !m.UDP && (kind == "audio" || kind == "application" && floorByStream.MatchString(sdp)):
			lost[kind] = errNotUDP
		case !m.UDP:
		case from == coreSide && !c.canSendTo(m.Data.Addr()):
			lost[kind], media[i].Data = errMediaAddress, netip.AddrPortFrom(m.Data.Addr(), 0)
		default:
			kept[kind] = true
		}
	}
	for _, kind := range []string{"audio", "application"} {
		if lost[kind] != nil && !kept[kind] {
			return nil, lost[kind]
		}
	}
	return media, nil
}

// canSendTo reports whether the core's SDP may name an address. It must not be able to
// aim a flow at the gateway's own services, or back at the LAN.
func (c *call) canSendTo(addr netip.Addr) bool {
	g, local := c.g, c.media.Interface(coreSide).Addr
	if c.media.Direct() {
		local = c.device.addr // for its IP version
	}
	switch {
	case addr.IsUnspecified(), addr == local: // on hold, or another LAN client's call
		return true
	case g.lan.Contains(addr): // another LAN client, which a framed one reaches by itself
		return c.media.Direct()
	}
	return addr.Is4() == local.Is4() && addr.IsGlobalUnicast() && !g.opt.Core.Uplink().Has(addr)
}

// reachable returns the address at which to seek a peer, which is the zero Addr if the
// gateway is to send it nothing.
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
	case direct && lan.Contains(addr), !c.canSendTo(addr):
		addr = netip.Addr{}
	}
	return netip.AddrPortFrom(addr, named.Port())
}

// sdpRefusal answers a request whose SDP could not be anchored.
func (x *exchange) sdpRefusal(req *sipmsg.Message, err error) *sipmsg.Message {
	g := x.g
	g.noteUnsupported(x.device, req.Method, err)
	switch {
	case errors.Is(err, anchor.ErrNoPorts):
		return g.overLimit(req, 503, anchor.ErrNoPorts.Error())
	case errors.Is(err, errNoMedia):
		g.opt.Log.Warn("A call is refused for want of a media port.", "err", err)
		return req.Refusal(503, errNoMedia.Error())
	case errors.Is(err, errEncoded):
		return req.RefuseEncoding()
	case errors.Is(err, errOpaque):
		resp := req.Refusal(415, err.Error())
		resp.Add("Accept", sdpedit.ContentType+", multipart/mixed")
		return resp
	case errors.Is(err, errNotUDP), errors.Is(err, errUntyped), errors.Is(err, errMediaAddress):
		return req.Refusal(488, err.Error())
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
