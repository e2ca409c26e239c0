package gateway

import (
	"errors"
	"slices"
	"strings"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/reginfo"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
)

// The two ends must not agree on what the gateway cannot carry. What is only offered
// is taken out of the offer. What is required is refused, and status says what to do.

// An unsupported is one such thing. It is the error that says so.
type unsupported struct{ code, what, remedy string }

func (u *unsupported) Error() string { return u.what }

var (
	errEncoded = &unsupported{"compressed_body", "the body is compressed",
		"Turn off the compression of SIP bodies, in the client or in the core, whichever sent it."}
	errOpaque = &unsupported{"hidden_sdp", "the SDP is encrypted or is elsewhere",
		"Turn off S/MIME and content indirection, so that the gateway can read the SDP."}
	errUntyped = &unsupported{"untyped_sdp", "the SDP has no Content-Type",
		"Have it sent as application/sdp, by the client or by the core, whichever sent it."}
	errNoSDP = &unsupported{"no_sdp", "the call is accepted with no SDP",
		"Have an SDP offer and answer sent for each call. Look in a trace for the end that leaves its own out."}
	errAuthInt = &unsupported{"auth_int", "digest with qop=auth-int covers SDP that the gateway must change",
		"Have the client use qop=auth, or give it an address in a framed prefix."}
	errNotUDP = &unsupported{"media_not_udp", "the media does not go by UDP",
		"Have voice and floor control sent by UDP, in the client or in the server, whichever offered it."}
	errMediaAddress = &unsupported{"media_address", "the core's SDP names no address that the gateway can send media to",
		"Have the server name its media by a unicast IP address, of the IP version that the gateway uses for SIP, and outside the LAN."}

	// options are the option tags that cannot pass.
	options = map[string]*unsupported{
		// RFC 3329 is between a client and its first hop, and the gateway is that.
		"sec-agree": {"sec_agree", "a security agreement (sec-agree) cannot be made through the gateway",
			"Turn off IPsec and sec-agree in the client, and have the core allow that. Or point the client at the core itself, " +
				"and add the core to routing.destinations."},
		// These two have SDP or candidates where the gateway does not look for them.
		"early-session": {"early_session", "the gateway carries no early session (RFC 3959)", "Turn that extension off."},
		"trickle-ice":   {"trickle_ice", "the gateway carries no trickle ICE", "Have all candidates sent in the SDP."},
	}
)

// noteUnsupported has status show err, if it is an unsupported, until a request of the
// same method succeeds.
func (g *Gateway) noteUnsupported(dev *device, method string, err error) {
	u, ok := errors.AsType[*unsupported](err)
	if !ok {
		return
	}
	if dev.unsupported != u {
		g.opt.Log.Warn("A client's "+truncate(method)+" fails: "+u.what+".", "client", dev.client.Name, "code", u.code, "mend", u.remedy)
	}
	dev.unsupported, dev.unsupportedIn = u, truncate(method)
}

func (dev *device) unsupportedStatus() *status.Unsupported {
	u := dev.unsupported
	if u == nil {
		return nil
	}
	return &status.Unsupported{Code: u.code, Text: "Its " + dev.unsupportedIn + " fails: " + u.what + ".", Remedy: u.remedy}
}

// required returns the first option that a message requires and that cannot pass, or "".
func required(m *sipmsg.Message) string {
	for _, option := range append(m.List("Require"), m.List("Proxy-Require")...) {
		if option = strings.ToLower(option); options[option] != nil {
			return option
		}
	}
	return ""
}

// refuseUnsupported returns nil for a request that may pass. One that ends a call always may.
func (x *exchange) refuseUnsupported(req *request) (refusal *sipmsg.Message) {
	var err error
	switch option := required(req.Message); {
	case req.Method == sipmsg.ACK, req.Method == sipmsg.BYE:
	case option != "":
		err = options[option]
		refusal = req.Refusal(420, err.Error())
		refusal.Add("Unsupported", option)
	case x.from == coreSide && eventOf(req.Message) == reginfo.Event && req.Encoded(): // its contacts cannot be put back
		x.device.doubts++
		err, refusal = errEncoded, req.RefuseEncoding()
	case x.from == lanSide && carriesOffers(req.Method) && req.digestCoversBody() &&
		req.body.Find(sdpedit.ContentType) != nil && !x.g.framed(x.device.addr):
		err, refusal = errAuthInt, req.Refusal(488, errAuthInt.Error())
	}
	x.g.noteUnsupported(x.device, req.Method, err)
	return refusal
}

// withholdOffers takes out of any message the offers of what cannot pass.
func withholdOffers(m *sipmsg.Message) {
	if slices.ContainsFunc(m.List("Accept-Encoding"), func(coding string) bool { return !strings.EqualFold(coding, "identity") }) {
		m.Set("Accept-Encoding", "identity")
	}
	if m.Has("Supported") && m.Get("Supported") != "" { // an empty one is legal, and stays
		m.EditList("Supported", func(option string) string {
			if options[strings.ToLower(option)] != nil {
				return ""
			}
			return option
		})
	}
	for _, name := range []string{"Security-Client", "Security-Server", "Security-Verify"} {
		m.EditList(name, func(mechanism string) string {
			_, params := sipmsg.CutParams(mechanism)
			if _, ofMedia := params.Get("mediasec"); ofMedia { // SRTP passes
				return mechanism
			}
			return ""
		})
	}
}

// followUnsupported takes the final response that a request's sender gets.
func (x *exchange) followUnsupported(resp *sipmsg.Message) {
	_, method := resp.CSeq()
	switch option := required(resp); {
	case resp.Status == 494:
		x.g.noteUnsupported(x.device, method, options["sec-agree"])
	case resp.Status >= 400 && option != "":
		x.g.noteUnsupported(x.device, method, options[option])
	case resp.Success() && method == x.device.unsupportedIn:
		x.device.unsupported, x.device.unsupportedIn = nil, ""
	}
}
