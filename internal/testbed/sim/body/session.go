package body

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
)

// A Session is one side's SDP (TS 24.379 6.2.1): speech, and floor control.
type Session struct {
	Voice netip.AddrPort
	Floor netip.AddrPort // not valid if the side has no floor control
	Codec Codec

	Direction Direction // of its voice

	Queueing        bool   // mc_queueing
	ImplicitRequest bool   // mc_implicit_request: the INVITE also asks for the floor
	Granted         bool   // mc_granted: an offer can take the grant in its answer, and an answer is one
	AudioSSRC       uint32 // mc_ssrc: for the voice of that grant; 0 if not given
	FloorSSRC       uint32 // mc_floor_ssrc: for floor messages to this side; 0 if not given
	NoFloorControl  bool   // mc_no_floor_ctrl: the floor line is for call control alone

	// Candidates are the addresses in its ICE candidates. If there are any, Part
	// writes a host candidate for each of its own ports.
	Candidates []string

	ID, Version uint64 // of the o= line

	// lines keeps the order of an offer's m-lines for its answer.
	lines []line
	// others are the formats that follow Codec in its m-line.
	others []Codec
}

// A Direction is which way a side wants voice to go (RFC 3264 5.1).
type Direction string

// The directions.
const (
	BothWays    Direction = ""
	SendOnly    Direction = "sendonly"
	ReceiveOnly Direction = "recvonly"
	Inactive    Direction = "inactive"
)

// Receives reports whether the side wants to be sent voice.
func (d Direction) Receives() bool { return d == BothWays || d == ReceiveOnly }

func directionIn(attributes []sdp.Attribute) (d Direction) {
	for _, a := range attributes {
		switch named := Direction(a.Key); named {
		case BothWays, "sendrecv":
			d = BothWays
		case SendOnly, ReceiveOnly, Inactive:
			d = named
		}
	}
	return d
}

// Choose makes Codec the first of the side's formats whose packets can pass for
// those of want, and reports whether there is one.
func (s *Session) Choose(want Codec) bool {
	all := append([]Codec{s.Codec}, s.others...)
	i := slices.IndexFunc(all, func(c Codec) bool { return c.format() == want.format() })
	if i >= 0 {
		s.Codec = all[i]
	}
	return i >= 0
}

// ChooseSpeech makes Codec the side's first AMR-WB format, and reports whether there is one.
func (s *Session) ChooseSpeech() bool {
	all := append([]Codec{s.Codec}, s.others...)
	i := slices.IndexFunc(all, func(c Codec) bool { return strings.HasPrefix(strings.ToUpper(c.Name), "AMR-WB/") })
	return i >= 0 && s.Choose(all[i])
}

// FullDuplex reports whether the side wants a call without floor control (11.1.2).
func (s Session) FullDuplex() bool { return !s.Floor.IsValid() || s.NoFloorControl }

// LineNumbers returns the positions of the speech and floor control lines, from 1.
func (s Session) LineNumbers() (voice, floor uint8) {
	return uint8(slices.Index(s.lines, voiceLine) + 1), uint8(slices.Index(s.lines, floorLine) + 1)
}

// A Codec is one RTP payload format.
type Codec struct {
	PayloadType uint8
	Name        string // as in rtpmap; may be empty
	Parameters  string // as in fmtp
}

// OctetAligned reports which packing of RFC 4867 an AMR-WB format has.
func (c Codec) OctetAligned() bool { return strings.Contains(c.Parameters, "octet-align=1") }

func (c Codec) format() string {
	const firstDynamic = 96
	if c.PayloadType < firstDynamic {
		return fmt.Sprint(c.PayloadType)
	}
	return fmt.Sprint(strings.TrimSuffix(strings.ToUpper(c.Name), "/1"), c.OctetAligned())
}

// AMRWB is the codec that every MCPTT client has.
var AMRWB = Codec{PayloadType: 97, Name: "AMR-WB/16000/1", Parameters: "octet-align=1"}

// A line is voiceLine, floorLine, or the text of an m-line that is refused.
type line string

const (
	voiceLine line = "voice"
	floorLine line = "floor"
)

// Answering returns s as the answer to offer: with the same m-lines in the same
// order, the offer's codec, the opposite direction, and no floor parameter that
// was not offered.
func (s Session) Answering(offer Session) Session {
	s.lines, s.Codec = offer.lines, offer.Codec
	s.Direction = map[Direction]Direction{SendOnly: ReceiveOnly, ReceiveOnly: SendOnly, Inactive: Inactive}[offer.Direction]
	s.ImplicitRequest = s.ImplicitRequest && offer.ImplicitRequest
	s.Queueing, s.Granted = s.Queueing && offer.Queueing, s.Granted && offer.Granted
	if offer.FloorSSRC == 0 {
		s.FloorSSRC = 0
	}
	return s
}

// Part returns the SDP.
func (s Session) Part() Part {
	address := "IN IP4 " + s.Voice.Addr().String()
	if s.Voice.Addr().Is6() {
		address = "IN IP6 " + s.Voice.Addr().String()
	}
	b := fmt.Appendf(nil, "v=0\r\no=- %d %d %s\r\ns=-\r\nc=%[3]s\r\nt=0 0\r\n", s.ID, s.Version, address)
	if s.Candidates != nil {
		b = fmt.Appendf(b, "a=ice-lite\r\na=ice-ufrag:%08x\r\na=ice-pwd:%024[1]x\r\n", s.ID)
	}
	if s.lines == nil {
		if s.lines = []line{voiceLine}; s.Floor.IsValid() {
			s.lines = append(s.lines, floorLine)
		}
	}
	for _, l := range s.lines {
		switch l {
		case voiceLine:
			b = s.appendCandidate(s.appendVoice(b), s.Voice)
		case floorLine:
			b = s.appendCandidate(s.appendFloor(b), s.Floor)
		default:
			b = fmt.Appendf(b, "m=%s\r\n", l)
		}
	}
	return Part{SDPType, b}
}

func (s Session) appendCandidate(b []byte, addr netip.AddrPort) []byte {
	if s.Candidates == nil {
		return b
	}
	const hostPriority = 126<<24 | 65535<<8 | 255 // RFC 8445 5.1.2.1
	return fmt.Appendf(b, "a=candidate:1 1 UDP %d %v %d typ host\r\n", hostPriority, addr.Addr(), addr.Port())
}

func (s Session) appendVoice(b []byte) []byte {
	b = fmt.Appendf(b, "m=audio %d RTP/AVP %d\r\ni=speech\r\n", s.Voice.Port(), s.Codec.PayloadType)
	if s.Codec.Name != "" {
		b = fmt.Appendf(b, "a=rtpmap:%d %s\r\n", s.Codec.PayloadType, s.Codec.Name)
	}
	if s.Codec.Parameters != "" {
		b = fmt.Appendf(b, "a=fmtp:%d %s\r\n", s.Codec.PayloadType, s.Codec.Parameters)
	}
	if s.Direction != BothWays {
		b = fmt.Appendf(b, "a=%s\r\n", s.Direction)
	}
	return b
}

func (s Session) appendFloor(b []byte) []byte {
	b = fmt.Appendf(b, "m=application %d udp MCPTT\r\n", s.Floor.Port())
	var parameters []string
	if s.Queueing {
		parameters = append(parameters, "mc_queueing")
	}
	if s.Granted {
		parameters = append(parameters, "mc_granted")
	}
	if s.AudioSSRC != 0 {
		parameters = append(parameters, fmt.Sprint("mc_ssrc=", s.AudioSSRC))
	}
	if s.ImplicitRequest {
		parameters = append(parameters, "mc_implicit_request")
	}
	if s.FloorSSRC != 0 {
		parameters = append(parameters, fmt.Sprint("mc_floor_ssrc=", s.FloorSSRC))
	}
	if s.NoFloorControl {
		parameters = append(parameters, "mc_no_floor_ctrl")
	}
	if len(parameters) == 0 {
		return b
	}
	return fmt.Appendf(b, "a=fmtp:MCPTT %s\r\n", strings.Join(parameters, ";"))
}

// Session reads the body's SDP. It takes the first speech line with its first
// codec, and the first floor control line.
func (p Parts) Session() (Session, error) {
	content, err := p.find(SDPType)
	if err != nil {
		return Session{}, err
	}
	// pion refuses MCPTT's lower-case "udp", and a last line with no end.
	text := strings.ReplaceAll(strings.TrimSpace(string(content)), " udp MCPTT", " UDP MCPTT") + "\r\n"
	var d sdp.SessionDescription
	if err := d.UnmarshalString(text); err != nil {
		return Session{}, fmt.Errorf("reading the SDP: %w", err)
	}
	s := Session{ID: d.Origin.SessionID, Version: d.Origin.SessionVersion}
	for _, m := range d.MediaDescriptions {
		if err := s.readLine(m, &d); err != nil {
			return Session{}, fmt.Errorf("reading the SDP's m=%s line: %w", m.MediaName.Media, err)
		}
	}
	if !s.Voice.IsValid() {
		return Session{}, errors.New("the SDP has no RTP/AVP audio")
	}
	return s, nil
}

func (s *Session) readLine(m *sdp.MediaDescription, whole *sdp.SessionDescription) (err error) {
	c := cmp.Or(m.ConnectionInformation, whole.ConnectionInformation)
	for _, a := range m.Attributes {
		if fields := strings.Fields(a.Value); a.Key == "candidate" && len(fields) > 4 {
			s.Candidates = append(s.Candidates, fields[4])
		}
	}
	name := m.MediaName
	open := name.Port.Value != 0 && len(name.Formats) > 0
	switch {
	case open && !s.Voice.IsValid() && name.Media == "audio" && slices.Equal(name.Protos, []string{"RTP", "AVP"}):
		s.lines = append(s.lines, voiceLine)
		var codecs []Codec
		for _, format := range name.Formats {
			number, err := strconv.ParseUint(format, 10, 7)
			if err != nil {
				return fmt.Errorf("%q is not a payload type", format)
			}
			codecs = append(codecs, Codec{uint8(number), attribute(m, "rtpmap", format), attribute(m, "fmtp", format)})
		}
		s.Codec, s.others = codecs[0], codecs[1:]
		s.Direction = directionIn(slices.Concat(whole.Attributes, m.Attributes))
		s.Voice, err = address(c, name.Port.Value)
		return err
	case open && !s.Floor.IsValid() && name.Media == "application" && name.Formats[0] == "MCPTT":
		s.lines = append(s.lines, floorLine)
		s.readFloorParameters(attribute(m, "fmtp", "MCPTT"))
		s.Floor, err = address(c, name.Port.Value)
		return err
	}
	name.Port = sdp.RangedPort{}
	s.lines = append(s.lines, line(name.String()))
	return nil
}

func (s *Session) readFloorParameters(text string) {
	for parameter := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(";: ", r) }) {
		key, value, _ := strings.Cut(parameter, "=")
		ssrc, err := strconv.ParseUint(value, 10, 32)
		if err != nil {
			ssrc = 0
		}
		switch key {
		case "mc_queueing":
			s.Queueing = true
		case "mc_granted":
			s.Granted = true
		case "mc_ssrc":
			s.AudioSSRC = uint32(ssrc)
		case "mc_implicit_request":
			s.ImplicitRequest = true
		case "mc_no_floor_ctrl":
			s.NoFloorControl = true
		case "mc_floor_ssrc":
			s.FloorSSRC = uint32(ssrc)
		}
	}
}

// attribute returns what follows "a=key:format ".
func attribute(m *sdp.MediaDescription, key, format string) string {
	for _, a := range m.Attributes {
		if value, ok := strings.CutPrefix(a.Value, format+" "); ok && a.Key == key {
			return value
		}
	}
	return ""
}

func address(c *sdp.ConnectionInformation, port int) (netip.AddrPort, error) {
	if c == nil || c.Address == nil {
		return netip.AddrPort{}, errors.New("it has no c= line")
	}
	ip, err := netip.ParseAddr(c.Address.Address)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("its c= line names %q, which is not an IP address", c.Address.Address)
	}
	return netip.AddrPortFrom(ip, uint16(port)), nil
}
