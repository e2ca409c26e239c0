// Package warning reads the warning texts by which an MCPTT server says why it refuses
// a request (TS 24.379 4.4).
package warning

import (
	"slices"
	"strings"

	"mcpttgw/internal/sip/sipmsg"
)

// A Code is the number that a warning text begins with.
type Code string

// The codes of 4.4.2 that the gateway acts on.
const (
	AuthorisationFailed Code = "101"
	NoDocument          Code = "113"
	IsPrearranged       Code = "117"
	IsChat              Code = "118"
	NotAffiliated       Code = "120"
	UserUnknown         Code = "141"
	InfoPending         Code = "149"
	NoGroup             Code = "163"
	Forwarded           Code = "175"
)

// Of returns the code of a warning text, or "" if it has none.
func Of(text string) Code {
	if words := strings.Fields(text); len(words) > 0 && len(words[0]) == 3 && strings.Trim(words[0], "0123456789") == "" {
		return Code(words[0])
	}
	return ""
}

// In reports whether a response has a warning with one of the codes.
func In(resp *sipmsg.Message, codes ...Code) bool {
	return slices.ContainsFunc(resp.Warnings(), func(text string) bool { return slices.Contains(codes, Of(text)) })
}

// Any reports whether a response has a warning with any code, and so is the server's own decision.
func Any(resp *sipmsg.Message) bool {
	return slices.ContainsFunc(resp.Warnings(), func(text string) bool { return Of(text) != "" })
}

// Forgotten reports whether a refusal says that the core or the server no longer knows
// the sender. An IMS core that has lost a registration answers 504 (TS 24.229 5.1.2A.1.6),
// and others a 403 whose text speaks of registering.
func Forgotten(resp *sipmsg.Message) bool {
	switch {
	case resp.Status < 400:
		return false
	case resp.Status == 403 && !Any(resp):
		return strings.Contains(strings.ToLower(resp.Reason+" "+resp.Warning()), "regist")
	}
	return resp.Status == 504 || In(resp, UserUnknown, AuthorisationFailed)
}

// ForgottenByCore is Forgotten, where it is not the MCPTT server that says so.
func ForgottenByCore(resp *sipmsg.Message) bool { return Forgotten(resp) && !Any(resp) }

// Bars reports whether a refusal says that the user may not call a group at all, and
// not just that this call cannot be had now.
func Bars(resp *sipmsg.Message) bool {
	return In(resp, "100", "106", "108", "109", NoDocument, "115", "116", IsPrearranged, IsChat, "119", "121", "139", "140", NoGroup, "167")
}
