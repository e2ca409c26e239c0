// Package floor reads and writes the media plane control messages of TS 24.380
// clause 8. A message is a type and a list of fields, each with a Go type of
// its own:
//
//	packet, err := floor.New(floor.Request, floor.Priority(5)).Marshal()
//
//	messages, err := floor.Parse(datagram)
//	talker, ok := floor.Get[floor.GrantedParty](messages[0])
//
// Peers differ in what they send, so every field is optional.
package floor

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/pion/rtcp"
)

// A Message is one RTCP APP packet.
type Message struct {
	Type    Type
	WantAck bool    // the sender asks for an acknowledgement
	SSRC    uint32  // of the RTCP header; see AudioSSRC for the talker's
	Fields  []Field // in their order on the wire
}

// New returns a message with the given fields.
func New(t Type, fields ...Field) Message { return Message{Type: t, Fields: fields} }

// Get returns the first field of type F, and whether there is one.
func Get[F Field](m Message) (F, bool) {
	for _, field := range m.Fields {
		if f, ok := field.(F); ok {
			return f, true
		}
	}
	var none F
	return none, false
}

// Ack returns the Floor Ack with which from acknowledges m.
func (m Message) Ack(from Source) Message { return New(Ack, from, AckedType(m.Type)) }

// Marshal returns the message as a packet. It fails if the type cannot ask for
// an acknowledgement, or a field belongs to another protocol or does not fit.
func (m Message) Marshal() ([]byte, error) {
	known, ok := types[m.Type]
	if !ok {
		return nil, fmt.Errorf("writing %v: no such message", m.Type)
	}
	packet := rtcp.ApplicationDefined{SubType: m.Type.subtype(), SSRC: m.SSRC, Name: protocolNames[m.Type.protocol()]}
	if m.WantAck {
		if !known.mayAskAck {
			return nil, fmt.Errorf("writing %v: it cannot ask for an acknowledgement", m.Type)
		}
		packet.SubType |= ackBit
	}
	for _, f := range m.Fields {
		var err error
		if packet.Data, err = appendField(packet.Data, m.Type.protocol(), f); err != nil {
			return nil, fmt.Errorf("writing %v: %T %w", m.Type, f, err)
		}
	}
	b, err := packet.Marshal()
	if err != nil {
		return nil, fmt.Errorf("writing %v: %w", m.Type, err)
	}
	return b, nil
}

// Parse returns the messages in a datagram, and keeps no reference to it. As
// clause 8.1.4 asks, it skips unknown messages, and unknown or malformed fields.
// If the framing is broken it returns an error, with the messages before it.
func Parse(datagram []byte) ([]Message, error) {
	var messages []Message
	for rest := datagram; len(rest) > 0; {
		at := len(datagram) - len(rest)
		var header rtcp.Header
		if err := header.Unmarshal(rest); err != nil {
			return messages, fmt.Errorf("reading the RTCP header at octet %d: %w", at, err)
		}
		size := 4 * (int(header.Length) + 1)
		if size > len(rest) {
			return messages, fmt.Errorf("the RTCP packet at octet %d claims %d octets, but %d are left", at, size, len(rest))
		}
		if header.Type == rtcp.TypeApplicationDefined {
			var packet rtcp.ApplicationDefined
			if err := packet.Unmarshal(rest[:size]); err != nil {
				return messages, fmt.Errorf("reading the RTCP APP packet at octet %d: %w", at, err)
			}
			if m, ok := fromPacket(packet); ok {
				messages = append(messages, m)
			}
		}
		rest = rest[size:]
	}
	return messages, nil
}

func fromPacket(packet rtcp.ApplicationDefined) (Message, bool) {
	p, ok := protocols[packet.Name]
	if !ok {
		return Message{}, false
	}
	m := Message{
		Type:    Type(p)<<8 | Type(packet.SubType&subtypeMask),
		WantAck: packet.SubType&ackBit != 0,
		SSRC:    packet.SSRC,
	}
	if known, ok := types[m.Type]; !ok || m.WantAck && !known.mayAskAck {
		return Message{}, false
	}
	// A field is at least one word long, with its padding.
	for data := packet.Data; len(data) >= 4; {
		var f Field
		if f, data = cutField(p, data); f != nil {
			m.Fields = append(m.Fields, f)
		}
	}
	return m, true
}

// cutField takes the first field from data, which has at least four octets. The
// field is nil if it is unknown or malformed.
func cutField(p protocol, data []byte) (Field, []byte) {
	id := fieldID{p, data[0]}
	if p == mcpt {
		if current, ok := earlyIDs[id.number]; ok {
			id.number = current
		}
	}
	start, length := 2, int(data[1])
	switch {
	case id.long():
		start, length = 3, int(binary.BigEndian.Uint16(data[1:]))
	case id == SSRCs(nil).id() && (data[2] == 0 || length != ssrcsLength(data[2])):
		// Some senders leave out this field's length, and start with its count.
		start, length = 1, ssrcsLength(data[1])
	}
	end := start + length
	if end > len(data) {
		return nil, nil
	}
	rest := data[min(end+padding(end), len(data)):]
	decode, known := decoders[id]
	if !known {
		return nil, rest
	}
	return decode(data[start:end]), rest
}

func appendField(b []byte, p protocol, f Field) ([]byte, error) {
	if f == nil || f.id().protocol != p {
		return nil, errors.New("is not a field of " + protocolNames[p])
	}
	id := f.id()
	value, ok := f.value()
	switch {
	case !ok:
		return nil, errors.New("has a value that the field cannot express")
	case id.long() && len(value) <= 0xffff:
		b = binary.BigEndian.AppendUint16(append(b, id.number), uint16(len(value)))
	case len(value) <= 0xff:
		b = append(b, id.number, uint8(len(value)))
	default:
		return nil, fmt.Errorf("is too long, at %d octets", len(value))
	}
	b = append(b, value...)
	return append(b, make([]byte, padding(len(b)))...), nil
}

// padding returns how many octets bring n up to a whole word.
func padding(n int) int { return -n & 3 }
