// Package sdpedit finds the addresses and ports in a session description (RFC
// 8866), and replaces them. It works line by line, so that all else stays as it
// was. pion/sdp would refuse forms that MCPTT peers send, and reorder the rest.
package sdpedit

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// ContentType is the media type of a session description.
const ContentType = "application/sdp"

// A Description is an offer or an answer.
type Description struct {
	Media []Media
	text  string
}

// Media is one m= line: where its author wants to receive.
type Media struct {
	Kind string `json:"kind"` // audio, application, ...
	UDP  bool   `json:"udp"`
	RTP  bool   `json:"rtp"` // so it has RTCP as well

	// The zero Addr stands for a host name, and port 0 for a refused line.
	Data netip.AddrPort `json:"data"`
	RTCP netip.AddrPort `json:"rtcp"`
}

// ErrTooManyLines is the error of a description that is past the limit.
var ErrTooManyLines = errors.New("the SDP has too many media lines")

// Parse reads a description that has at most limit media lines.
func Parse(text string, limit int) (*Description, error) {
	if !strings.HasPrefix(strings.TrimLeft(text, " \t\r\n"), "v=") {
		return nil, errors.New("the SDP does not begin with v=")
	}
	var session section
	var sections []*section
	current := &session
	for line := range strings.Lines(text) {
		key, fields := cutLine(line)
		if key == "m=" {
			if len(sections) == limit {
				return nil, fmt.Errorf("%w: over %d (limits.media_lines)", ErrTooManyLines, limit)
			}
			current = &section{host: session.host}
			sections = append(sections, current)
		}
		if err := current.read(key, fields); err != nil {
			return nil, fmt.Errorf("the SDP's %s line %w", key, err)
		}
	}
	d := &Description{text: text}
	for _, s := range sections {
		if s.host == "" && s.port != 0 {
			return nil, errors.New("the SDP has a media line with no c= line")
		}
		d.Media = append(d.Media, s.media())
	}
	return d, nil
}

// cutLine returns the kind of a line that can hold an address, or promise one, and its fields.
func cutLine(line string) (key string, fields []string) {
	line = strings.TrimLeft(line, " \t")
	for _, key := range []string{
		"m=", "c=", "o=", "a=rtcp:", "a=candidate:", "a=remote-candidates:", "a=altc:", "a=source-filter:", "a=ice-options:",
	} {
		if len(line) >= len(key) && strings.EqualFold(line[:len(key)], key) {
			return key, strings.FieldsFunc(line[len(key):], isSpace)
		}
	}
	return "", nil
}

func isSpace(r rune) bool { return r == ' ' || r == '\t' || r == '\r' || r == '\n' }

// A section is the session's part of a description, or one medium's.
type section struct {
	kind, protocol string
	host, rtcpHost string
	port, rtcpPort uint16
}

var errFields = errors.New("has too few fields")

func (s *section) read(key string, fields []string) (err error) {
	switch {
	case key == "m=" && len(fields) >= 3:
		s.kind, s.protocol = strings.Clone(fields[0]), strings.ToUpper(fields[2])
		s.port, err = parsePort(fields[1])
	case key == "c=" && len(fields) >= 3:
		s.host = fields[2]
	case key == "a=rtcp:" && len(fields) >= 1:
		if s.rtcpPort, err = parsePort(fields[0]); len(fields) >= 4 {
			s.rtcpHost = fields[3]
		}
	case key == "m=" || key == "c=" || key == "a=rtcp:" || key == "o=" && len(fields) < 3:
		return errFields
	}
	return err
}

func (s *section) media() Media {
	m := Media{Kind: s.kind, Data: netip.AddrPortFrom(parseAddr(s.host), s.port)}
	m.UDP = strings.HasPrefix(s.protocol, "UDP") || strings.HasPrefix(s.protocol, "RTP/")
	m.RTP = m.UDP && strings.Contains(s.protocol, "RTP/")
	if m.RTP && s.port != 0 {
		addr, port := m.Data.Addr(), s.port+1
		if s.rtcpHost != "" {
			addr = parseAddr(s.rtcpHost)
		}
		if s.rtcpPort != 0 {
			port = s.rtcpPort
		}
		m.RTCP = netip.AddrPortFrom(addr, port)
	}
	return m
}

func parsePort(field string) (uint16, error) {
	field, _, _ = strings.Cut(field, "/") // a count of ports
	port, err := strconv.ParseUint(field, 10, 16)
	if err != nil {
		return 0, errors.New("has no valid port")
	}
	return uint16(port), nil
}

func parseAddr(field string) netip.Addr {
	field, _, _ = strings.Cut(field, "/") // a multicast TTL
	addr, _ := netip.ParseAddr(strings.Trim(field, "[]"))
	return addr.Unmap().WithZone("")
}
