package sipua

import (
	"slices"

	"mcpttgw/internal/sip/sipmsg"
)

// A Dialog is the user's end of one (RFC 3261 12).
type Dialog struct {
	*Sequence
	Target string // the peer's Contact; "" until the dialog is set up

	local, remote string // as in From and To; remote is "" until it is set up
	route         []string
	remoteCSeq    uint32
}

// dialogFrom returns the dialog of a 2xx to a request of s.
func (a *Agent) dialogFrom(s *Sequence, resp *sipmsg.Message) Dialog {
	d := Dialog{Sequence: s, Target: a.Server, local: resp.Get("From"), remote: resp.Get("To"), route: resp.List("Record-Route")}
	slices.Reverse(d.route)
	d.retarget(resp)
	return d
}

// dialogFor returns the dialog that answering a request sets up.
func (a *Agent) dialogFor(req *sipmsg.Message) Dialog {
	s := &Sequence{CallID: req.CallID(), Tag: sipmsg.NewToken()}
	d := Dialog{Sequence: s, Target: a.Server, local: req.Get("To") + ";tag=" + s.Tag, remote: req.Get("From"), route: req.List("Record-Route")}
	d.remoteCSeq, _ = req.CSeq()
	d.retarget(req)
	return d
}

// RemoteTag returns the peer's tag.
func (d *Dialog) RemoteTag() string { return sipmsg.Tag(d.remote) }

func (d *Dialog) retarget(m *sipmsg.Message) {
	if contact, err := sipmsg.ParseAddress(m.Get("Contact")); err == nil {
		d.Target = contact.URI.String()
	}
}

// has reports whether a request from the peer is within the dialog. Some peers leave
// the tag out of an ACK, which can be for no other dialog.
func (d *Dialog) has(req *sipmsg.Message) bool {
	tag := req.ToTag()
	return d.remote != "" && (tag == d.Tag || tag == "" && req.Method == sipmsg.ACK) && req.FromTag() == d.RemoteTag()
}

// request returns a request within the dialog. Sending it gives it its CSeq.
func (d *Dialog) request(method string) *sipmsg.Message {
	req := sipmsg.NewRequest(method, d.Target)
	req.Set("Route", d.route...)
	req.Add("Max-Forwards", "70")
	req.Add("From", d.local)
	req.Add("To", d.remote)
	req.Add("Call-ID", d.CallID)
	req.SetCSeq(d.cseq, method)
	return req
}

// response returns a response that is within the dialog, or sets it up.
func (d *Dialog) response(req *sipmsg.Message, status int) *sipmsg.Message {
	resp := req.Response(status)
	if req.ToTag() == "" {
		resp.Set("To", d.local)
		resp.Set("Record-Route", req.Values("Record-Route")...)
	}
	return resp
}

// Bye ends a dialog at the peer.
func (a *Agent) Bye(d *Dialog) { a.Send(d.Sequence, d.request(sipmsg.BYE), nil) }
