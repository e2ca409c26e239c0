package floor

import "encoding/binary"

// The fields of floor control messages (clause 8.2.3).
type (
	// Priority is a floor priority; the higher wins.
	Priority uint8
	// Duration is how long the granted party may talk, in seconds.
	Duration uint16
	// RejectCause says why the floor is denied or revoked.
	RejectCause struct {
		Cause Cause
		Text  string
	}
	// QueueInfo is a request's place in the queue.
	QueueInfo struct {
		Position uint8 // or NotQueued, or PositionUnknown
		Priority Priority
	}
	// GrantedParty is the talker's MCPTT ID.
	GrantedParty string
	// Permission says whether the receiver may request the floor.
	Permission bool
	// UserID is an MCPTT ID.
	UserID string
	// QueueSize counts the queued requests.
	QueueSize uint16
	// Sequence numbers Floor Taken and Floor Idle. It wraps, and some servers
	// renumber, so it is good only for telling a repeat.
	Sequence uint16
	// QueuedUserID is the MCPTT ID of a queued user.
	QueuedUserID string
	// Source is the function that sent a Floor Ack.
	Source uint16
	// TrackInfo is a message's path through non-controlling functions.
	TrackInfo struct {
		Queueing        bool
		ParticipantType string
		References      []uint32
	}
	// AckedType is the Message Type field: what a Floor Ack acknowledges.
	AckedType Type
	// Indicator is a set of facts about the call.
	Indicator uint16
	// AudioSSRC is the SSRC that the granted party uses in RTP.
	AudioSSRC uint32
	// GrantedUsers lists the MCPTT IDs of a multi-talker call's talkers.
	GrantedUsers []string
	// SSRCs lists those of GrantedUsers. It is never empty.
	SSRCs []uint32
	// FunctionalAlias is the talker's, as a URI.
	FunctionalAlias string
	// FunctionalAliases lists those of GrantedUsers.
	FunctionalAliases []string
	// Location is where the talker is. Its zero value says "not provided".
	Location struct {
		Kind  LocationKind
		Value []byte
	}
	// Locations is the List of Locations, as it is on the wire.
	Locations []byte
	// QueuePurpose is what a Queued Floor Requests message is for: 0 a request to
	// cancel, 1 its result, 2 a notification.
	QueuePurpose uint16
	// QueuedUsers is the List of Queued Users, as it is on the wire.
	QueuedUsers []byte
	// QueueResult is the outcome of cancelling queued requests; 0 is success.
	QueueResult uint16
	// ResumeMedia is the Media Flow Control Indicator: false stops unicast media.
	ResumeMedia bool
	// RevokeUserID is the MCPTT ID of the talker whom a Floor Revoke Request is about.
	RevokeUserID string
)

// A Cause means one thing in Floor Deny and another in Floor Revoke.
type Cause uint16

// The causes of Floor Deny.
const (
	DenyTaken           Cause = 1
	DenyServerError     Cause = 2
	DenyOnlyParticipant Cause = 3
	DenyRetryAfter      Cause = 4
	DenyReceiveOnly     Cause = 5
	DenyNoResources     Cause = 6
	DenyQueueFull       Cause = 7
	DenyOther           Cause = 255
)

// The causes of Floor Revoke.
const (
	RevokeOnlyParticipant Cause = 1
	RevokeTooLong         Cause = 2
	RevokeNoPermission    Cause = 3
	RevokePreempted       Cause = 4
	RevokeNoResources     Cause = 6
	RevokeByClient        Cause = 7
	RevokeOther           Cause = 255
)

var causes = map[Type]map[Cause]string{
	Deny: {
		DenyTaken: "someone else holds the floor", DenyServerError: "server error",
		DenyOnlyParticipant: "only one participant", DenyRetryAfter: "too soon after the last request",
		DenyReceiveOnly: "receive-only user", DenyNoResources: "no resources",
		DenyQueueFull: "queue full", DenyOther: "other reason",
	},
	Revoke: {
		RevokeOnlyParticipant: "only one participant", RevokeTooLong: "talk burst too long",
		RevokeNoPermission: "sending without permission", RevokePreempted: "pre-empted",
		RevokeNoResources: "no resources", RevokeByClient: "revoked by another client",
		RevokeOther: "other reason",
	},
}

// Reason puts the cause of a Floor Deny or Floor Revoke in words. It holds no
// text of the sender's.
func (m Message) Reason() string {
	reject, _ := Get[RejectCause](m)
	if reason, ok := causes[m.Type][reject.Cause]; ok {
		return reason
	}
	return "unknown cause"
}

// The positions in QueueInfo that are not places in the queue.
const (
	NotQueued       = 254
	PositionUnknown = 255
)

// The sources.
const (
	FromParticipant Source = iota
	FromParticipating
	FromControlling
	FromNonControlling
)

// The bits of an Indicator.
const (
	NormalCall Indicator = 0x8000 >> iota
	BroadcastCall
	SystemCall
	EmergencyCall
	ImminentPerilCall
	QueueingSupported
	DualFloor
	TemporaryGroupCall
	MultiTalker
)

// A LocationKind says what a Location's value is.
type LocationKind uint8

// The kinds of location.
const (
	LocationNotProvided LocationKind = iota
	LocationECGI
	LocationTrackingArea
	LocationPLMN
	LocationMBMSServiceArea
	LocationMBSFNArea
	LocationCoordinates // latitude and longitude, three octets each
	LocationAltitude
)

func (Priority) id() fieldID          { return fieldID{mcpt, 0} }
func (Duration) id() fieldID          { return fieldID{mcpt, 1} }
func (RejectCause) id() fieldID       { return fieldID{mcpt, 2} }
func (QueueInfo) id() fieldID         { return fieldID{mcpt, 3} }
func (GrantedParty) id() fieldID      { return fieldID{mcpt, 4} }
func (Permission) id() fieldID        { return fieldID{mcpt, 5} }
func (UserID) id() fieldID            { return fieldID{mcpt, 6} }
func (QueueSize) id() fieldID         { return fieldID{mcpt, 7} }
func (Sequence) id() fieldID          { return fieldID{mcpt, 8} }
func (QueuedUserID) id() fieldID      { return fieldID{mcpt, 9} }
func (Source) id() fieldID            { return fieldID{mcpt, 10} }
func (TrackInfo) id() fieldID         { return fieldID{mcpt, 11} }
func (AckedType) id() fieldID         { return fieldID{mcpt, 12} }
func (Indicator) id() fieldID         { return fieldID{mcpt, 13} }
func (AudioSSRC) id() fieldID         { return fieldID{mcpt, 14} }
func (GrantedUsers) id() fieldID      { return fieldID{mcpt, 15} }
func (SSRCs) id() fieldID             { return fieldID{mcpt, 16} }
func (FunctionalAlias) id() fieldID   { return fieldID{mcpt, 17} }
func (FunctionalAliases) id() fieldID { return fieldID{mcpt, 18} }
func (Location) id() fieldID          { return fieldID{mcpt, 19} }
func (Locations) id() fieldID         { return fieldID{mcpt, 20} }
func (QueuePurpose) id() fieldID      { return fieldID{mcpt, 21} }
func (QueuedUsers) id() fieldID       { return fieldID{mcpt, 22} }
func (QueueResult) id() fieldID       { return fieldID{mcpt, 23} }
func (ResumeMedia) id() fieldID       { return fieldID{mcpt, 24} }
func (RevokeUserID) id() fieldID      { return fieldID{mcpt, 25} }

func (f Duration) value() ([]byte, bool)          { return putWord(f) }
func (f GrantedParty) value() ([]byte, bool)      { return []byte(f), true }
func (f UserID) value() ([]byte, bool)            { return []byte(f), true }
func (f QueueSize) value() ([]byte, bool)         { return putWord(f) }
func (f Sequence) value() ([]byte, bool)          { return putWord(f) }
func (f QueuedUserID) value() ([]byte, bool)      { return []byte(f), true }
func (f Source) value() ([]byte, bool)            { return putWord(f) }
func (f Indicator) value() ([]byte, bool)         { return putWord(f) }
func (f GrantedUsers) value() ([]byte, bool)      { return putTexts(f) }
func (f FunctionalAlias) value() ([]byte, bool)   { return []byte(f), true }
func (f FunctionalAliases) value() ([]byte, bool) { return putTexts(f) }
func (f Locations) value() ([]byte, bool)         { return f, true }
func (f QueuePurpose) value() ([]byte, bool)      { return putWord(f) }
func (f QueuedUsers) value() ([]byte, bool)       { return f, true }
func (f QueueResult) value() ([]byte, bool)       { return putWord(f) }
func (f RevokeUserID) value() ([]byte, bool)      { return []byte(f), true }

func (f Priority) value() ([]byte, bool) { return []byte{uint8(f), 0}, true }

func (f RejectCause) value() ([]byte, bool) {
	return append(binary.BigEndian.AppendUint16(nil, uint16(f.Cause)), f.Text...), true
}

func rejectCause(b []byte) (RejectCause, bool) {
	if len(b) < 2 {
		return RejectCause{}, false
	}
	return RejectCause{Cause(binary.BigEndian.Uint16(b)), string(b[2:])}, true
}

func (f QueueInfo) value() ([]byte, bool) { return []byte{f.Position, uint8(f.Priority)}, true }

func queueInfo(b []byte) (QueueInfo, bool) {
	if len(b) != 2 {
		return QueueInfo{}, false
	}
	return QueueInfo{b[0], Priority(b[1])}, true
}

func (f Permission) value() ([]byte, bool) { return []byte{0, bit(bool(f))}, true }

func permission(b []byte) (Permission, bool) {
	n, ok := word[uint16](b)
	return n != 0, ok
}

func (f TrackInfo) value() ([]byte, bool) {
	n := len(f.ParticipantType)
	b := append([]byte{bit(f.Queueing), uint8(n)}, f.ParticipantType...)
	return appendLongs(append(b, make([]byte, padding(n))...), f.References), true
}

func trackInfo(b []byte) (TrackInfo, bool) {
	if len(b) < 2 {
		return TrackInfo{}, false
	}
	n := int(b[1])
	references := 2 + n + padding(n)
	if references > len(b) || (len(b)-references)%4 != 0 {
		return TrackInfo{}, false
	}
	return TrackInfo{b[0] != 0, string(b[2 : 2+n]), longs(b[references:])}, true
}

func (f AckedType) value() ([]byte, bool) { return []byte{uint8(f), 0}, f <= subtypeMask }

// ackedType masks the acknowledgement bit, which some senders leave set.
func ackedType(b []byte) (AckedType, bool) {
	n, ok := octet[uint8](b)
	return AckedType(n & subtypeMask), ok
}

func (f AudioSSRC) value() ([]byte, bool) {
	return append(binary.BigEndian.AppendUint32(nil, uint32(f)), 0, 0), true
}

func audioSSRC(b []byte) (AudioSSRC, bool) {
	if len(b) != 6 {
		return 0, false
	}
	return AudioSSRC(binary.BigEndian.Uint32(b)), true
}

func (f SSRCs) value() ([]byte, bool) {
	return appendLongs([]byte{uint8(len(f)), 0, 0}, f), len(f) > 0
}

func ssrcs(b []byte) (SSRCs, bool) {
	if len(b) < ssrcsLength(1) || len(b) > 0xff {
		return nil, false
	}
	return longs(b[3:]), true
}

// ssrcsLength returns the size of a count, two spare octets and that many SSRCs.
func ssrcsLength(count uint8) int { return 3 + 4*int(count) }

func (f Location) value() ([]byte, bool) { return append([]byte{uint8(f.Kind)}, f.Value...), true }

func location(b []byte) (Location, bool) {
	if len(b) == 0 {
		return Location{}, false
	}
	return Location{LocationKind(b[0]), append([]byte(nil), b[1:]...)}, true
}

func (f ResumeMedia) value() ([]byte, bool) { return []byte{bit(bool(f)) << 7, 0}, true }

func resumeMedia(b []byte) (ResumeMedia, bool) {
	n, ok := octet[uint8](b)
	return n&0x80 != 0, ok
}
