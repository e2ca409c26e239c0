package floor

import "strconv"

// The fields of pre-established session call control (clause 8.3.3).
type (
	// MediaStreams gives the numbers of the m-lines that the call uses.
	MediaStreams struct{ Audio, Control uint8 }
	// SessionIdentity names the call.
	SessionIdentity struct {
		Kind SessionKind
		URI  string
	}
	// WarningText is that of a SIP Warning header.
	WarningText string
	// GroupIdentity is the group's URI.
	GroupIdentity string
	// AnswerState says whether the called side has really answered.
	AnswerState uint16
	// InvitingUser is the caller's MCPTT ID.
	InvitingUser string
	// ReasonCode is a client's answer to Connect.
	ReasonCode uint16
	// ReasonCause says why a call is disconnected.
	ReasonCause uint16
	// InvitedUser is the called user's MCPTT ID.
	InvitedUser string
	// PCKMessage is the MIKEY-SAKKE I_MESSAGE with a private call's key.
	PCKMessage []byte
)

// A SessionKind is a kind of call.
type SessionKind uint8

// The kinds of call.
const (
	SessionNone        SessionKind = 0
	SessionPrivate     SessionKind = 1
	SessionPrearranged SessionKind = 3
	SessionChat        SessionKind = 4
)

// The answer states.
const (
	Unconfirmed AnswerState = iota
	Confirmed
)

// The reason codes.
const (
	Accepted ReasonCode = iota
	Busy
	NotAccepted
	AuthenticationFailed
	IntegrityFailed
	DecryptionFailed
)

func (c ReasonCode) String() string {
	texts := []string{"accepted", "busy", "not accepted", "MIKEY authentication failed", "integrity check failed", "decryption failed"}
	if int(c) < len(texts) {
		return texts[c]
	}
	return "reason code " + strconv.Itoa(int(c))
}

func (MediaStreams) id() fieldID    { return fieldID{mcpc, 0} }
func (SessionIdentity) id() fieldID { return fieldID{mcpc, 1} }
func (WarningText) id() fieldID     { return fieldID{mcpc, 2} }
func (GroupIdentity) id() fieldID   { return fieldID{mcpc, 3} }
func (AnswerState) id() fieldID     { return fieldID{mcpc, 4} }
func (InvitingUser) id() fieldID    { return fieldID{mcpc, 5} }
func (ReasonCode) id() fieldID      { return fieldID{mcpc, 6} }
func (ReasonCause) id() fieldID     { return fieldID{mcpc, 7} }
func (InvitedUser) id() fieldID     { return fieldID{mcpc, 8} }
func (PCKMessage) id() fieldID      { return fieldID{mcpc, 192} }

func (f WarningText) value() ([]byte, bool)   { return []byte(f), true }
func (f GroupIdentity) value() ([]byte, bool) { return []byte(f), true }
func (f AnswerState) value() ([]byte, bool)   { return putWord(f) }
func (f InvitingUser) value() ([]byte, bool)  { return []byte(f), true }
func (c ReasonCode) value() ([]byte, bool)    { return putWord(c) }
func (f ReasonCause) value() ([]byte, bool)   { return putWord(f) }
func (f InvitedUser) value() ([]byte, bool)   { return []byte(f), true }
func (f PCKMessage) value() ([]byte, bool)    { return f, true }

func (f MediaStreams) value() ([]byte, bool) { return []byte{f.Audio, f.Control}, true }

func mediaStreams(b []byte) (MediaStreams, bool) {
	if len(b) != 2 {
		return MediaStreams{}, false
	}
	return MediaStreams{b[0], b[1]}, true
}

func (f SessionIdentity) value() ([]byte, bool) { return append([]byte{uint8(f.Kind)}, f.URI...), true }

func sessionIdentity(b []byte) (SessionIdentity, bool) {
	if len(b) == 0 {
		return SessionIdentity{}, false
	}
	return SessionIdentity{SessionKind(b[0]), string(b[1:])}, true
}
