package ptt

import (
	"slices"

	"mcpttgw/internal/sip/sipmsg"
)

// A dialog is the client's end of a SIP dialog (RFC 3261 12).
type dialog struct {
	*series

	local, remote string // as in From and To; remote is "" until it is set up
	target        string
	route         []string
	remoteCSeq    uint32
	borrowed      bool // from the pre-established session, by a call within it
}

// dialogFrom returns the dialog of a 2xx to a request of s.
func dialogFrom(s *series, resp *sipmsg.Message, fallback string) dialog {
	d := dialog{series: s, local: resp.Get("From"), remote: resp.Get("To"), target: fallback, route: resp.List("Record-Route")}
	slices.Reverse(d.route)
	d.retarget(resp)
	return d
}

// dialogFor returns the dialog that answering a request sets up.
func dialogFor(req *sipmsg.Message, fallback string) dialog {
	s := &series{callID: req.CallID(), tag: sipmsg.NewToken()}
	d := dialog{series: s, local: req.Get("To") + ";tag=" + s.tag, remote: req.Get("From"), target: fallback, route: req.List("Record-Route")}
	d.remoteCSeq, _ = req.CSeq()
	d.retarget(req)
	return d
}

func (d *dialog) retarget(m *sipmsg.Message) {
	if contact, err := sipmsg.ParseAddress(m.Get("Contact")); err == nil {
		d.target = contact.URI.String()
	}
}

// has reports whether a request from the peer is within the dialog.
func (d *dialog) has(req *sipmsg.Message) bool {
	return d.remote != "" && req.ToTag() == d.tag && req.FromTag() == sipmsg.Tag(d.remote)
}

// request returns a request within the dialog. Sending it gives it its CSeq.
func (d *dialog) request(method string) *sipmsg.Message {
	req := sipmsg.NewRequest(method, d.target)
	req.Set("Route", d.route...)
	req.Add("Max-Forwards", "70")
	req.Add("From", d.local)
	req.Add("To", d.remote)
	req.Add("Call-ID", d.callID)
	req.SetCSeq(d.cseq, method)
	return req
}

// ack returns the ACK of a 2xx.
func (d *dialog) ack(resp *sipmsg.Message) *sipmsg.Message {
	req := d.request(sipmsg.ACK)
	cseq, _ := resp.CSeq()
	req.SetCSeq(cseq, sipmsg.ACK)
	return req
}

// response returns a response that is within the dialog, or sets it up.
func (d *dialog) response(req *sipmsg.Message, status int) *sipmsg.Message {
	resp := req.Response(status)
	if req.ToTag() == "" {
		resp.Set("To", d.local)
		resp.Set("Record-Route", req.Values("Record-Route")...)
	}
	return resp
}
