package floor

import (
	"bytes"
	"encoding/binary"
)

// A Field is one of this package's field types.
type Field interface {
	id() fieldID
	value() (b []byte, ok bool)
}

type fieldID struct {
	protocol protocol
	number   uint8
}

// long reports whether the field's length takes two octets.
func (id fieldID) long() bool { return id.number >= 192 }

// earlyIDs maps the floor control IDs of early Release 13, which are read and
// never written.
var earlyIDs = map[uint8]uint8{
	102: 0, 103: 1, 104: 2, 105: 3, 106: 4, 108: 5, 109: 6,
	110: 7, 111: 8, 112: 9, 113: 10, 114: 11, 115: 12, 116: 13,
}

// decoders read a field's value, and return nil if it is malformed.
var decoders = index(
	reads(octet[Priority]), reads(word[Duration]), reads(rejectCause), reads(queueInfo),
	reads(text[GrantedParty]), reads(permission), reads(text[UserID]), reads(word[QueueSize]),
	reads(word[Sequence]), reads(text[QueuedUserID]), reads(word[Source]), reads(trackInfo),
	reads(ackedType), reads(word[Indicator]), reads(audioSSRC), reads(texts[GrantedUsers]),
	reads(ssrcs), reads(text[FunctionalAlias]), reads(texts[FunctionalAliases]), reads(location),
	reads(opaque[Locations]), reads(word[QueuePurpose]), reads(opaque[QueuedUsers]),
	reads(word[QueueResult]), reads(resumeMedia), reads(text[RevokeUserID]),

	reads(mediaStreams), reads(sessionIdentity), reads(text[WarningText]), reads(text[GroupIdentity]),
	reads(word[AnswerState]), reads(text[InvitingUser]), reads(word[ReasonCode]),
	reads(word[ReasonCause]), reads(text[InvitedUser]), reads(opaque[PCKMessage]),

	reads(subchannel), reads(opaque[TMGI]), reads(text[MBMSGroup]), reads(opaque[MonitoringState]),
)

type decoder struct {
	id     fieldID
	decode func([]byte) Field
}

func reads[F Field](read func([]byte) (F, bool)) decoder {
	var zero F
	return decoder{zero.id(), func(b []byte) Field {
		if f, ok := read(b); ok {
			return f
		}
		return nil
	}}
}

func index(all ...decoder) map[fieldID]func([]byte) Field {
	byID := make(map[fieldID]func([]byte) Field, len(all))
	for _, d := range all {
		byID[d.id] = d.decode
	}
	return byID
}

// The shapes that several fields share.

// octet reads one octet and a spare one.
func octet[F ~uint8](b []byte) (F, bool) {
	if len(b) != 2 {
		return 0, false
	}
	return F(b[0]), true
}

func word[F ~uint16](b []byte) (F, bool) {
	if len(b) != 2 {
		return 0, false
	}
	return F(binary.BigEndian.Uint16(b)), true
}

func putWord[F ~uint16](f F) ([]byte, bool) {
	return binary.BigEndian.AppendUint16(nil, uint16(f)), true
}

func text[F ~string](b []byte) (F, bool) { return F(b), true }

func opaque[F ~[]byte](b []byte) (F, bool) { return bytes.Clone(b), true }

// texts reads a count, then that many strings, each after its length.
func texts[F ~[]string](b []byte) (F, bool) {
	if len(b) == 0 || len(b) <= int(b[0]) {
		return nil, false
	}
	list, b := make(F, b[0]), b[1:]
	for i := range list {
		if len(b) == 0 || len(b) <= int(b[0]) {
			return nil, false
		}
		end := 1 + int(b[0])
		list[i], b = string(b[1:end]), b[end:]
	}
	return list, true
}

// putTexts needs no check of its own: a count or length that overflows its
// octet also makes the field too long.
func putTexts(list []string) ([]byte, bool) {
	b := []byte{uint8(len(list))}
	for _, s := range list {
		b = append(append(b, uint8(len(s))), s...)
	}
	return b, true
}

func longs(b []byte) []uint32 {
	var list []uint32
	for ; len(b) >= 4; b = b[4:] {
		list = append(list, binary.BigEndian.Uint32(b))
	}
	return list
}

func appendLongs(b []byte, list []uint32) []byte {
	for _, n := range list {
		b = binary.BigEndian.AppendUint32(b, n)
	}
	return b
}

func bit(set bool) uint8 {
	if set {
		return 1
	}
	return 0
}
