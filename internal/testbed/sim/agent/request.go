package agent

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/body"
)

// A Request is one that has arrived and awaits its answer. It has From, To,
// Call-ID and CSeq.
type Request struct {
	*sip.Request

	agent *Agent
	tx    *sip.ServerTx
	tag   string // for the To of responses, if it opened a dialog
}

// Hop returns where the request came from.
func (r *Request) Hop() Hop { return sourceOf(r) }

// OnCancel has f run, in a goroutine of its own, if a CANCEL ends this INVITE.
// It returns false if one already has.
func (r *Request) OnCancel(f func()) bool {
	return r.tx.OnCancel(func(*sip.Request) { go f() })
}

// Reply sends a response with no body.
func (r *Request) Reply(status int, headers ...Header) {
	// A response that cannot be sent is as good as lost on the way.
	_ = r.tx.Respond(r.response(status, nil, headers))
}

// Refuse sends a failure response.
func (r *Request) Refuse(why StatusError) {
	if why.Warning != "" {
		why.Headers = append(why.Headers, r.agent.Warning(why.Warning))
	}
	_ = r.tx.Respond(r.response(why.Status, why.Parts, why.Headers)) // as in Reply
}

// Warning returns the header that carries a text of TS 24.379 4.4.
func (a *Agent) Warning(text string) Header {
	return Header{"Warning", fmt.Sprintf("399 %v %s", a.Addr(), strconv.QuoteToASCII(text))}
}

func (r *Request) response(status int, parts body.Parts, headers []Header) *sip.Response {
	res := sip.NewResponseFromRequest(r.Request, status, reasons[status], nil)
	if r.tag != "" {
		res.To().Params.Add("tag", r.tag)
	}
	fill(res, parts, headers, r.agent.config.Headers, []Header{{"Server", r.agent.config.Product}})
	return res
}

// A StatusError is a failure response, sent or received.
type StatusError struct {
	Status  int
	Warning string // the text of its Warning header
	Headers []Header
	Parts   body.Parts
}

func (r *StatusError) Error() string {
	text := strings.TrimSpace(fmt.Sprint(r.Status, " ", reasons[r.Status]))
	if r.Warning != "" {
		text += " " + strconv.Quote(r.Warning)
	}
	return text
}

func refusalIn(res *sip.Response) *StatusError {
	_, warning, _ := strings.Cut(Value(res, "Warning"), `"`)
	parts, _ := Parts(res) // the status says enough without them
	return &StatusError{Status: res.StatusCode, Warning: strings.TrimSuffix(warning, `"`), Parts: parts}
}

var reasons = map[int]string{
	100: "Trying", 180: "Ringing", 183: "Session Progress", 200: "OK", 202: "Accepted",
	300: "Multiple Choices", 400: "Bad Request", 401: "Unauthorized", 403: "Forbidden",
	404: "Not Found", 405: "Method Not Allowed", 407: "Proxy Authentication Required",
	408: "Request Timeout", 412: "Conditional Request Failed", 422: "Session Interval Too Small", 423: "Interval Too Brief",
	480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist", 486: "Busy Here",
	487: "Request Terminated", 488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending",
	500: "Server Internal Error", 501: "Not Implemented", 503: "Service Unavailable", 603: "Decline",
}
