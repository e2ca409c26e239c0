package negotiate

import (
	"fmt"
	"strconv"
	"strings"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/amrwb"
	"mcpttgw/internal/audio/codec"
)

// describe returns our description, whose version changes only if the rest does.
func (n *Negotiator) describe(c Control, direction string, frames int) string {
	address := "IN IP4 " + n.local.Addr.String()
	if n.local.Addr.Is6() {
		address = "IN IP6 " + n.local.Addr.WithZone("").String()
	}
	lines := []string{"s=-", "c=" + address, "t=0 0"}
	if n.iceUser != "" {
		lines = append(lines, "a=ice-lite", "a=ice-options:ice2", "a=ice-ufrag:"+n.iceUser, "a=ice-pwd:"+n.icePassword)
	}
	for _, line := range n.lines {
		switch line {
		case speechLine:
			lines = append(lines, n.speech(frames)...)
			lines = append(lines, n.candidates(n.local.VoicePort, n.local.VoicePort+1)...)
			if direction != "" {
				lines = append(lines, "a="+direction)
			}
		case controlLine:
			lines = append(lines, fmt.Sprintf("m=application %d udp MCPTT", n.local.ControlPort))
			if parameters := c.parameters(); parameters != "" {
				lines = append(lines, "a=fmtp:MCPTT "+parameters)
			}
			lines = append(lines, n.candidates(n.local.ControlPort)...)
		default:
			lines = append(lines, line)
		}
	}
	if text := strings.Join(lines, "\r\n"); text != n.latest {
		n.version, n.latest = n.version+1, text
	}
	return fmt.Sprintf("v=0\r\no=- %d %d %s\r\n%s\r\n", n.local.ID, n.version, address, n.latest)
}

// candidates returns a host candidate for the port of each component, if ICE is in use.
func (n *Negotiator) candidates(ports ...uint16) (lines []string) {
	if n.iceUser == "" {
		return nil
	}
	const hostPriority = 126<<24 | 65535<<8 // RFC 8445 5.1.2.1
	for i, port := range ports {
		lines = append(lines, fmt.Sprintf("a=candidate:1 %d UDP %d %v %d typ host", i+1, hostPriority+255-i, n.local.Addr.WithZone(""), port))
	}
	return lines
}

func (n *Negotiator) speech(frames int) []string {
	var types, attributes []string
	bandwidth := 41 // kbit/s, with headers: AMR-WB's highest mode
	for _, f := range n.formats {
		types = append(types, strconv.Itoa(int(f.PayloadType)))
		if f.Name != codec.AMRWB {
			bandwidth = 80
			attributes = append(attributes, fmt.Sprintf("a=rtpmap:%d %s/8000", f.PayloadType, f.Name))
			continue
		}
		attributes = append(attributes,
			fmt.Sprintf("a=rtpmap:%d AMR-WB/16000/1", f.PayloadType), fmt.Sprintf("a=fmtp:%d %s", f.PayloadType, amrParameters(f)))
	}
	if n.local.Addr.Is6() {
		bandwidth += 8
	}
	media := fmt.Sprintf("m=audio %d RTP/AVP %s", n.local.VoicePort, strings.Join(types, " "))
	return append(append([]string{media, "i=speech", fmt.Sprint("b=AS:", bandwidth)}, attributes...),
		fmt.Sprint("a=ptime:", int64(frames)*audio.FrameTime.Milliseconds()), fmt.Sprint("a=maxptime:", maxPacketTime.Milliseconds()))
}

func amrParameters(f codec.Format) string {
	var parameters, modes []string
	if f.OctetAlign {
		parameters = append(parameters, "octet-align=1")
	}
	for mode := range int(amrwb.MaxMode) + 1 {
		if f.ModeSet&(1<<mode) != 0 {
			modes = append(modes, strconv.Itoa(mode))
		}
	}
	if modes != nil {
		parameters = append(parameters, "mode-set="+strings.Join(modes, ","))
	}
	return strings.Join(append(parameters, "mode-change-capability=2", "max-red=0"), ";")
}

func (c Control) parameters() string {
	var parameters []string
	add := func(given bool, parameter string) {
		if given {
			parameters = append(parameters, parameter)
		}
	}
	add(c.Queueing, "mc_queueing")
	add(c.Priority != 0 || c.ZeroPriority, fmt.Sprint("mc_priority=", c.Priority))
	add(c.Granted, "mc_granted")
	add(c.ImplicitRequest, "mc_implicit_request")
	add(c.NoFloor, "mc_no_floor_ctrl")
	add(c.FloorSSRC != 0, fmt.Sprint("mc_floor_ssrc=", c.FloorSSRC))
	return strings.Join(parameters, ";")
}
