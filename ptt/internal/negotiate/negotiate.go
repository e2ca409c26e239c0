// Package negotiate is the hosted client's side of SDP offer and answer (TS 24.379
// 6.2.1 and 6.2.2, RFC 3264). It takes loose forms, and sends the strict one.
package negotiate

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/audio/codec"
)

const (
	typePCMU, typePCMA = 0, 8
	firstDynamicType   = 96
	typeOctetAligned   = 97
	typeEfficient      = 98

	maxPacketTime = 240 * time.Millisecond
	maxG711Frames = 7 // so that a packet fits the least MTU
)

// Local is what does not change in a call.
type Local struct {
	Addr                   netip.Addr
	VoicePort, ControlPort uint16
	ID                     uint32 // of the o= line
	FloorSSRC              uint32 // for floor messages to us

	Codecs     []string // best first
	OctetAlign bool     // is offered first
	Queueing   bool
	MediaLines int // the most that the peer may have
}

// Control is the fmtp line of the media plane control channel (TS 24.380 14).
// A number that is 0 is not given.
type Control struct {
	Queueing, Granted, ImplicitRequest, NoFloor bool

	Priority        uint8
	ZeroPriority    bool // Priority is given, as 0
	SSRC, FloorSSRC uint32
}

// An Agreement is the outcome of an offer and its answer.
type Agreement struct {
	Voice, RTCP, Channel netip.AddrPort // the peer's; Channel is not valid if there is none
	Control              Control        // as the peer has it, less what we did not offer or accept

	Send            codec.Format
	Receive         []codec.Format
	Sends, Receives bool // what we may do
	framesWanted    int
}

// Floor reports whether the call has floor control.
func (a *Agreement) Floor() bool { return a.Channel.IsValid() && !a.Control.NoFloor }

// A Negotiator makes one call's descriptions. An error leaves it as it was.
type Negotiator struct {
	local   Local
	lines   []string       // speechLine, controlLine, or a refused m= line; later offers keep their order
	formats []codec.Format // in our latest description
	offered *Control       // in our offer, if that is the latest
	agreed  *Agreement

	direction            string // of our offers
	iceUser, icePassword string

	version int
	latest  string // all but the o= line
}

const speechLine, controlLine = "speech", "control"

// New returns a Negotiator for a call.
func New(local Local) *Negotiator {
	n := &Negotiator{local: local}
	for _, name := range local.Codecs {
		switch name {
		case codec.AMRWB:
			both := []codec.Format{{Name: name, PayloadType: typeOctetAligned, OctetAlign: true}, {Name: name, PayloadType: typeEfficient}}
			if !local.OctetAlign {
				slices.Reverse(both)
			}
			n.formats = append(n.formats, both...)
		case codec.PCMA:
			n.formats = append(n.formats, codec.Format{Name: name, PayloadType: typePCMA})
		case codec.PCMU:
			n.formats = append(n.formats, codec.Format{Name: name, PayloadType: typePCMU})
		}
	}
	return n
}

// Offer returns an offer. Of want, it uses ImplicitRequest, Priority and NoFloor;
// the first exchange settles the last for the whole call.
func (n *Negotiator) Offer(want Control) string {
	if n.agreed != nil {
		want.NoFloor = !n.agreed.Floor()
	} else if n.lines = []string{speechLine}; !want.NoFloor {
		n.lines = append(n.lines, controlLine)
	}
	c := Control{NoFloor: want.NoFloor, FloorSSRC: n.local.FloorSSRC}
	if !want.NoFloor {
		c.Queueing, c.Priority = n.local.Queueing, want.Priority
		c.ImplicitRequest, c.Granted = want.ImplicitRequest, want.ImplicitRequest
	}
	n.offered = &c
	return n.describe(c, n.direction, 1)
}

// OfferOneFormat leaves only the best format in later offers, or the one that is in use.
// It reports whether there were others.
func (n *Negotiator) OfferOneFormat() bool {
	if len(n.formats) <= 1 {
		return false
	}
	if n.formats = n.formats[:1]; n.agreed != nil {
		n.formats = []codec.Format{n.agreed.Send}
	}
	return true
}

// Hold says whether later offers put the call on hold (RFC 3264 8.4).
func (n *Negotiator) Hold(on bool) {
	if n.direction = ""; on {
		n.direction = "sendonly"
	}
}

// UseICE makes later descriptions those of a lite agent (RFC 8839 4.2.1.4).
func (n *Negotiator) UseICE(user, password string) { n.iceUser, n.icePassword = user, password }

// Accept takes the answer to the latest offer.
func (n *Negotiator) Accept(answer string) (*Agreement, error) {
	if n.offered == nil {
		return nil, errors.New("an SDP answer came with no offer made")
	}
	a, _, err := n.read(answer)
	if err != nil {
		return nil, err
	}
	if !n.offered.NoFloor && !a.Floor() {
		return nil, errors.New("the SDP answer refuses floor control")
	}
	// The peer sends with our numbers, or if it is careless with its own.
	a.Receive = slices.Concat(a.Receive, n.formats)
	c := &a.Control
	c.NoFloor = n.offered.NoFloor
	c.Queueing = c.Queueing && n.offered.Queueing
	c.Granted = c.Granted && n.offered.Granted
	c.ImplicitRequest = c.ImplicitRequest && n.offered.ImplicitRequest
	n.agreed = a
	return a, nil
}

// Answer takes an offer, and returns the answer.
func (n *Negotiator) Answer(offer string) (string, *Agreement, error) {
	a, lines, err := n.read(offer)
	if err != nil {
		return "", nil, err
	}
	if n.agreed != nil && n.agreed.Floor() && !a.Floor() {
		return "", nil, errors.New("the SDP offer drops floor control, which would leave the microphone open")
	}
	a.Send = slices.MinFunc(a.Receive, func(x, y codec.Format) int {
		return slices.Index(n.local.Codecs, x.Name) - slices.Index(n.local.Codecs, y.Name)
	})
	c := &a.Control
	c.Queueing, c.Granted, c.ImplicitRequest = c.Queueing && n.local.Queueing, false, false
	ours := Control{Queueing: c.Queueing, Priority: c.Priority, ZeroPriority: c.ZeroPriority, NoFloor: c.NoFloor}
	if c.FloorSSRC != 0 {
		ours.FloorSSRC = n.local.FloorSSRC
	}
	n.lines, n.formats, n.offered, n.agreed = lines, []codec.Format{a.Send}, nil, a
	direction := map[[2]bool]string{{true, false}: "sendonly", {false, true}: "recvonly", {false, false}: "inactive"}
	return n.describe(ours, direction[[2]bool{a.Sends, a.Receives}], a.Frames()), a, nil
}

// Frames returns how many frames to send in a packet.
func (a *Agreement) Frames() int {
	if a.Send.Name == codec.AMRWB {
		return a.framesWanted
	}
	return min(a.framesWanted, maxG711Frames)
}

// read takes the first speech line that has a codec of ours, and the first
// control line. It also returns the lines of an answer.
func (n *Negotiator) read(text string) (a *Agreement, lines []string, err error) {
	sections, err := parse(text, n.local.MediaLines)
	if err != nil {
		return nil, nil, err
	}
	a = new(Agreement)
	for _, s := range sections {
		formats := slices.DeleteFunc(s.speechFormats(n.formats), func(f codec.Format) bool { return !slices.Contains(n.local.Codecs, f.Name) })
		switch {
		case s.isSpeech() && len(formats) > 0 && a.Receive == nil:
			a.Voice, a.RTCP, a.Send, a.Receive, a.framesWanted = s.Data, s.RTCP, formats[0], formats, s.framesPerPacket()
			a.Receives, a.Sends = s.direction()
			lines, err = append(lines, speechLine), s.reachable(n.local.Addr)
		case s.isControl() && !a.Channel.IsValid():
			a.Channel, a.Control = s.Data, s.control()
			lines, err = append(lines, controlLine), s.reachable(n.local.Addr)
		default:
			lines = append(lines, strings.Join(append([]string{"m=" + s.Kind, "0", s.protocol}, s.formats...), " "))
		}
		if err != nil {
			return nil, nil, err
		}
	}
	switch {
	case !slices.ContainsFunc(sections, section.isSpeech):
		return nil, nil, errors.New("the SDP has no open m=audio line with RTP/AVP")
	case a.Receive == nil:
		return nil, nil, fmt.Errorf("the SDP has no codec in common with ours (%s)", strings.Join(n.local.Codecs, ", "))
	}
	return a, lines, nil
}
