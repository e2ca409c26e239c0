package uatest

import (
	"strings"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/ptt/internal/pidf"
)

// Retried takes a request that comes after a back-off: wait, and up to a quarter more.
func (r *Rig) Retried(wait time.Duration, method string) peer.Message {
	r.t.Helper()
	r.Sleep(wait - time.Nanosecond)
	r.Server.TakeNone(method)
	r.Sleep(wait / 4)
	return r.Server.TakeOne(method)
}

// Send has the server send a message, and returns it.
func (r *Rig) Send(m peer.Message) peer.Message {
	r.t.Helper()
	r.Server.Send(m)
	synctest.Wait()
	return m
}

// Reply has the server answer a request, and returns the response.
func (r *Rig) Reply(code int, request peer.Message, lines ...string) peer.Message {
	r.t.Helper()
	return r.Send(r.Server.Reply(code, request).With(lines...))
}

// Ask has the server send a request, which must be answered with code.
func (r *Rig) Ask(code int, request peer.Message) peer.Message {
	r.t.Helper()
	defer synctest.Wait()
	return r.Server.Ask(code, request)
}

// Request returns one of the server's for the client.
func (r *Rig) Request(method string, body peer.Body) peer.Message {
	return r.Server.Request(method, labtest.PublicID).WithBody(body)
}

// Message has the server send a MESSAGE with an mcptt-info body, which must be answered with code.
func (r *Rig) Message(code int, params mcpttinfo.Params) {
	r.t.Helper()
	r.Ask(code, r.Request("MESSAGE", Info(params)))
}

// Subscribed grants the client's new SUBSCRIBE. It returns what sends a NOTIFY with the
// content of a <presence>.
func (r *Rig) Subscribed() (notify func(content string)) {
	r.t.Helper()
	subscribe := r.Server.TakeOne("SUBSCRIBE")
	dialog := r.Server.Callee(subscribe, r.Reply(200, subscribe, "Expires: 4294967295"))
	return func(content string) {
		r.t.Helper()
		body := peer.Body{Type: pidf.ContentType, Text: "<presence>" + content + "</presence>"}
		r.Ask(200, dialog.Request("NOTIFY").Plus("Event: presence", "Subscription-State: active").WithBody(body))
	}
}

// Presence returns the presence body of a PUBLISH.
func (r *Rig) Presence(publish peer.Message) pidf.Presence {
	r.t.Helper()
	presence, err := pidf.Parse(publish.Part(pidf.ContentType))
	labtest.Must(r.t, err)
	return presence
}

// Affiliated returns the content of a NOTIFY that has the client in some groups, as the
// result of the PUBLISH whose p-id is publication.
func Affiliated(publication string, ids ...string) string {
	var entries strings.Builder
	for _, id := range ids {
		entries.WriteString(`<affiliation group="` + id + `" status="affiliated"/>`)
	}
	return `<tuple id="` + ClientID + `"><status>` + entries.String() + `</status></tuple><p-id>` + publication + `</p-id>`
}

// Info returns an mcptt-info body.
func Info(params mcpttinfo.Params) peer.Body {
	return peer.Body{Type: mcpttinfo.ContentType, Text: params.String()}
}

// Says fails the test unless a message's mcptt-info has these values. "" stands for no element.
func (r *Rig) Says(m peer.Message, want mcpttinfo.Params) {
	r.t.Helper()
	r.says(m.Part(mcpttinfo.ContentType), want)
}

func (r *Rig) says(content string, want mcpttinfo.Params) {
	r.t.Helper()
	info, err := mcpttinfo.Parse(content, "", r.Agent.Config.Limits.XMLDepth)
	labtest.Must(r.t, err)
	for name, value := range want {
		labtest.Equal(r.t, name, info.Text(name), value)
	}
}

// Warning returns the line of a warning with a code of TS 24.379 4.4.2.
func Warning(code string) string { return `Warning: 399 server "` + code + ` as scripted"` }

// Response returns a response as a part is given it.
func Response(code int, lines ...string) sipstack.Response {
	m := sipmsg.NewRequest(sipmsg.INVITE, labtest.PSI).Response(code)
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		m.Add(name, value)
	}
	return sipstack.Response{Message: m}
}

// SDP describes the server's media: PCMA on port 4000, and floor control on port 4002.
func SDP() peer.Body {
	host := "IN IP4 " + lab.CoreAddr.String() + "\r\n"
	return peer.Body{Type: peer.SDPType, Text: "v=0\r\no=- 1 1 " + host + "s=-\r\nc=" + host + "t=0 0\r\n" +
		"m=audio 4000 RTP/AVP 8\r\nm=application 4002 udp MCPTT\r\n"}
}
