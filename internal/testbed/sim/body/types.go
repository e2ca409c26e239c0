package body

// The values of <request-type>, as the schema spells them.
const (
	CallBackRequest          = "private-call-call-back-request"
	CallBackCancelRequest    = "private-call-back-cancel-request"
	GroupChangeRequest       = "group-selection-change-request"
	RemoteGroupCallRequest   = "remotely-initiated-group-call-request"
	RemotePrivateCallRequest = "remotely-initiated-private-call-request"
	TransferRequest          = "transfer-private-call-request"
	ForwardRequest           = "forward-private-call-request"
	AliasStatusRequest       = "functional-alias-status-determination"
)

// The values of <response-type>.
const (
	CallBackResponse          = "private-call-call-back-response"
	CallBackCancelResponse    = "private-call-call-back-cancel-response"
	GroupChangeResponse       = "group-selection-change-response"
	RemoteGroupCallResponse   = "remotely-initiated-group-call-response"
	RemotePrivateCallResponse = "remotely-initiated-private-call-response"
	TransferResponse          = "transfer-private-call-response"
	ForwardResponse           = "forward-private-call-response"
)

// The outcomes in a response.
const (
	Success = "success"
	Fail    = "fail"
)

// MigrationEnds is the <req-type> of a deauthorisation notice.
const MigrationEnds = "migration-service-deauthorization-notification"

// respelled gives the schema's spelling for that of the standard's prose.
var respelled = map[string]string{
	"private-call-back-request":             CallBackRequest,
	"private-call-call-back-cancel-request": CallBackCancelRequest,
	"forwarding-private-call-response":      ForwardResponse,
}
