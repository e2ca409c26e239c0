package negotiate

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/amrwb"
	"mcpttgw/internal/audio/codec"
	"mcpttgw/internal/sip/sdpedit"
)

// A section is one m= line of the peer's, with its attributes.
type section struct {
	sdpedit.Media
	protocol   string
	formats    []string
	attributes []string // the session's first, so that the medium's override them
}

// parse takes the forms that MCPTT peers send, several of which pion/sdp refuses.
func parse(text string, limit int) ([]section, error) {
	d, err := sdpedit.Parse(text, limit)
	if err != nil {
		return nil, err
	}
	var session section
	sections := make([]section, 0, len(d.Media))
	current := &session
	for line := range strings.Lines(text) {
		switch key, value, _ := strings.Cut(strings.TrimSpace(line), "="); key {
		case "m", "M":
			fields := strings.Fields(value)
			if len(fields) < 3 || len(sections) == len(d.Media) || strings.ContainsFunc(value, unprintable) {
				return nil, errors.New("the SDP has a malformed m= line")
			}
			sections = append(sections, section{d.Media[len(sections)], fields[2], fields[3:], slices.Clone(session.attributes)})
			current = &sections[len(sections)-1]
		case "a", "A":
			current.attributes = append(current.attributes, strings.ToLower(value))
		}
	}
	return sections, nil
}

func unprintable(r rune) bool { return r != '\t' && (r < ' ' || r > '~') }

func (s section) isSpeech() bool {
	return s.Data.Port() != 0 && strings.EqualFold(s.Kind, "audio") && strings.EqualFold(s.protocol, "RTP/AVP")
}

func (s section) isControl() bool {
	return s.Data.Port() != 0 && strings.EqualFold(s.Kind, "application") && strings.EqualFold(s.protocol, "udp") &&
		slices.ContainsFunc(s.formats, func(f string) bool { return strings.EqualFold(f, "MCPTT") })
}

// attribute returns what follows "a=key:format" on every such line.
func (s section) attribute(key, format string) (values []string) {
	for _, a := range s.attributes {
		if value, ok := strings.CutPrefix(a, key+":"); ok {
			if fields := strings.Fields(value); len(fields) > 0 && fields[0] == format {
				values = append(values, fields[1:]...)
			}
		}
	}
	return values
}

// spaced undoes the spaces that some put around "=" and ",".
var spaced = strings.NewReplacer(" = ", "=", "= ", "=", " =", "=", ", ", ",")

// parameters returns those of a format's fmtp lines.
func (s section) parameters(format string) map[string]string {
	found := map[string]string{}
	text := spaced.Replace(strings.Join(s.attribute("fmtp", format), " "))
	for parameter := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(";: ", r) }) {
		key, value, _ := strings.Cut(parameter, "=")
		found[key] = value
	}
	return found
}

// direction returns whether the section's author sends, and receives.
func (s section) direction() (sends, receives bool) {
	sends, receives = true, true
	for _, a := range s.attributes {
		if a == "sendrecv" || a == "sendonly" || a == "recvonly" || a == "inactive" {
			sends, receives = strings.Contains(a, "send"), strings.Contains(a, "recv")
		}
	}
	return sends, receives
}

// framesPerPacket follows ptime and maxptime, up to maxPacketTime.
func (s section) framesPerPacket() int {
	times := map[string]time.Duration{}
	for _, a := range s.attributes {
		if key, value, _ := strings.Cut(a, ":"); key == "ptime" || key == "maxptime" {
			times[key], _ = time.ParseDuration(strings.TrimSpace(value) + "ms") // or 0, for none
		}
	}
	return max(1, int(min(times["ptime"], cmp.Or(times["maxptime"], maxPacketTime), maxPacketTime)/audio.FrameTime))
}

// speechFormats returns those of the section's formats that package codec knows.
// A dynamic type with no rtpmap is what we last called it, or else AMR-WB, which
// every MCPTT client has.
func (s section) speechFormats(ours []codec.Format) (formats []codec.Format) {
	for _, text := range s.formats {
		number, err := strconv.ParseUint(text, 10, 7)
		if err != nil {
			continue
		}
		f, parameters := codec.Format{PayloadType: uint8(number)}, s.parameters(text)
		known := slices.IndexFunc(ours, func(o codec.Format) bool { return o.PayloadType == f.PayloadType })
		switch name := strings.TrimSuffix(strings.Join(s.attribute("rtpmap", text), ""), "/1"); {
		case name == "" && len(parameters) == 0 && known >= 0:
			f = ours[known]
		case name == "pcmu/8000", name == "" && number == typePCMU:
			f.Name = codec.PCMU
		case name == "pcma/8000", name == "" && number == typePCMA:
			f.Name = codec.PCMA
		case name == "amr-wb/16000", name == "amr-wb", name == "" && number >= firstDynamicType:
			if !readAMRWB(&f, parameters) {
				continue
			}
		default:
			continue
		}
		formats = append(formats, f)
	}
	return formats
}

// readAMRWB reports whether the parameters (RFC 4867 8.1) are ones that we can meet.
func readAMRWB(f *codec.Format, parameters map[string]string) bool {
	on := func(key string) bool { value, given := parameters[key]; return given && value != "0" }
	f.Name, f.OctetAlign = codec.AMRWB, on("octet-align")
	for text := range strings.FieldsFuncSeq(parameters["mode-set"], func(r rune) bool { return r == ',' }) {
		mode, err := strconv.ParseUint(text, 10, 8)
		if err != nil || amrwb.Mode(mode) > amrwb.MaxMode {
			return false
		}
		f.ModeSet |= 1 << mode
	}
	return !on("crc") && !on("robust-sorting") && !on("interleaving")
}

func (s section) control() Control {
	parameters := s.parameters("mcptt")
	has := func(key string) bool { _, given := parameters[key]; return given }
	number := func(key string, bits int) uint64 {
		n, err := strconv.ParseUint(parameters[key], 10, bits)
		if err != nil {
			return 0
		}
		return n
	}
	priority, err := strconv.ParseUint(parameters["mc_priority"], 10, 8)
	return Control{
		Queueing: has("mc_queueing"), Priority: uint8(number("mc_priority", 8)), ZeroPriority: err == nil && priority == 0,
		Granted: has("mc_granted"), ImplicitRequest: has("mc_implicit_request"), NoFloor: has("mc_no_floor_ctrl"),
		SSRC: uint32(number("mc_ssrc", 32)), FloorSSRC: uint32(number("mc_floor_ssrc", 32)),
	}
}

// reachable returns why a socket at local cannot send to the section's address.
func (s section) reachable(local netip.Addr) error {
	switch addr := s.Data.Addr(); {
	case !addr.IsValid() || addr.IsMulticast():
		return fmt.Errorf("the SDP's c= line for m=%s names no host's IP address", s.Kind)
	case addr.Is4() != local.Is4() && !addr.IsUnspecified():
		return fmt.Errorf("the SDP's address %s cannot be reached from %s", addr, local)
	}
	return nil
}
