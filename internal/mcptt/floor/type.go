package floor

import "fmt"

// A protocol is one of the three that share the m=application port. Each has
// its own subtypes and field IDs.
type protocol uint8

const (
	mcpt protocol = iota // floor control
	mcpc                 // call control in a pre-established session
	mcmc                 // MBMS subchannel control
)

var protocolNames = [...]string{mcpt: "MCPT", mcpc: "MCPC", mcmc: "MCMC"}

// protocols maps the name of an APP packet. MCCP is MCMC's early name.
var protocols = map[string]protocol{"MCPT": mcpt, "MCPC": mcpc, "MCMC": mcmc, "MCCP": mcmc}

// A Type is a kind of message: a protocol and a subtype, less the bit that asks
// for an acknowledgement.
type Type uint16

// Floor control (clause 8.2).
const (
	Request              Type = 0
	Granted              Type = 1
	Taken                Type = 2
	Deny                 Type = 3
	Release              Type = 4
	Idle                 Type = 5
	Revoke               Type = 6
	RevokeRequest        Type = 7
	QueuePositionRequest Type = 8
	QueuePositionInfo    Type = 9
	Ack                  Type = 10
	MediaFlowControl     Type = 11
	QueuedRequests       Type = 14
	ReleaseMultiTalker   Type = 15
)

// Call control in a pre-established session (clause 8.3).
const (
	Connect Type = Type(mcpc)<<8 + iota
	Disconnect
	Acknowledgement
)

// MBMS subchannel control (clause 8.4).
const (
	MapGroupToBearer Type = Type(mcmc)<<8 + iota
	UnmapGroupToBearer
	ApplicationPaging
	BearerAnnouncement
)

const (
	ackBit      = 0x10
	subtypeMask = 0x0f
)

var types = map[Type]struct {
	name      string
	mayAskAck bool
}{
	Request:              {"Floor Request", false},
	Granted:              {"Floor Granted", true},
	Taken:                {"Floor Taken", true},
	Deny:                 {"Floor Deny", true},
	Release:              {"Floor Release", true},
	Idle:                 {"Floor Idle", true},
	Revoke:               {"Floor Revoke", false},
	RevokeRequest:        {"Floor Revoke Request", false},
	QueuePositionRequest: {"Floor Queue Position Request", false},
	QueuePositionInfo:    {"Floor Queue Position Info", true},
	Ack:                  {"Floor Ack", false},
	MediaFlowControl:     {"Unicast Media Flow Control", true},
	QueuedRequests:       {"Queued Floor Requests", true},
	ReleaseMultiTalker:   {"Floor Release Multi Talker", false},
	Connect:              {"Connect", true},
	Disconnect:           {"Disconnect", true},
	Acknowledgement:      {"Acknowledgement", false},
	MapGroupToBearer:     {"Map Group To Bearer", false},
	UnmapGroupToBearer:   {"Unmap Group To Bearer", false},
	ApplicationPaging:    {"Application Paging", false},
	BearerAnnouncement:   {"Bearer Announcement", false},
}

// String returns the standard's name for the message.
func (t Type) String() string {
	if known, ok := types[t]; ok {
		return known.name
	}
	return fmt.Sprintf("message type %#x", uint16(t))
}

func (t Type) protocol() protocol { return protocol(t >> 8) }
func (t Type) subtype() uint8     { return uint8(t & subtypeMask) }
