package gateway

import (
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipmsg"
)

var (
	qosNotRequested = status.QoS{Code: "not_requested", Text: "The client has not asked for service authorisation."}
	qosMarked       = status.QoS{Marked: true, Code: "marked", Text: "The server has been told that the client is behind a gateway."}
	qosSigned       = status.QoS{
		Code: "signed",
		Text: "No QoS: the client signs its request, so it must set gw-mcptt-usage to true itself.",
	}
)

// mark tells the server, in a client's request for service authorisation, that
// the client is behind a gateway. The server then asks the network for bearers
// for it (TS 24.379 5.6.3).
func (g *Gateway) mark(req *request, dev *device) {
	info, qos := req.body.info, qosMarked
	switch {
	case req.body.unreadable != nil && req.mayAuthorise():
		qos = status.QoS{Code: "unreadable", Text: "No QoS: the request passed unmarked, because " + req.body.unreadable.Error() + "."}
	case !info.Has(mcpttinfo.AccessToken):
		return
	case !req.signed():
		req.body.Find(mcpttinfo.ContentType)[0].Content = info.Marked()
	case !info.True(mcpttinfo.GatewayUsage):
		qos = qosSigned
	}
	if !qos.Marked && qos.Code != dev.qos.Code {
		g.opt.Log.Warn(qos.Text, "client", dev.client.Name, "address", dev.addr)
	}
	if qos != dev.qos {
		dev.qos = qos
		g.saveDevice(dev)
	}
}

// signed reports whether any change to the body would void the request.
func (r *request) signed() bool {
	return r.body.signed() || r.digestCoversBody()
}

func (b body) signed() bool {
	return b.Find(mcpttinfo.SignedType) != nil || b.Find("multipart/signed") != nil
}

func (r *request) digestCoversBody() bool {
	return slices.ContainsFunc(append(r.Values("Authorization"), r.Values("Proxy-Authorization")...), func(credentials string) bool {
		return strings.EqualFold(sipmsg.DigestParams(credentials).Text("qop"), "auth-int")
	})
}
