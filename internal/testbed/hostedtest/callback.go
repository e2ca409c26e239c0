package hostedtest

// The requests and responses of a call-back (11.1.5).
const (
	CallBackRequest   = "request-type=private-call-call-back-request"
	CallBackCancel    = "request-type=private-call-back-cancel-request"
	CallBackTaken     = "response-type=private-call-call-back-response"
	CallBackCancelled = "response-type=private-call-call-back-cancel-response"
)
