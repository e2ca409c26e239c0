package ptt

import (
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

const allow = "INVITE, ACK, CANCEL, BYE, UPDATE, INFO, MESSAGE, NOTIFY, OPTIONS"

// A content is the body of a message from the server, opened.
type content struct {
	*mimebody.Part
	info *mcpttinfo.Document // nil if there is none
}

func (c *Client) open(m *sipmsg.Message) (content, error) {
	part, err := mimebody.Parse(m.Get("Content-Type"), m.Body, c.cfg.Limits.BodyParts)
	if err != nil {
		return content{Part: &mimebody.Part{}}, err
	}
	b := content{Part: part}
	if parts := part.Find(mcpttinfo.ContentType); parts != nil {
		b.info, err = mcpttinfo.Parse(parts[0].Content, parts[0].Charset, c.cfg.Limits.XMLDepth)
	}
	return b, err
}

// text returns the first part of a type, or "".
func (b content) text(mediaType string) string {
	if parts := b.Find(mediaType); parts != nil {
		return parts[0].Content
	}
	return ""
}

func (b content) sdp() string { return b.text(sdpedit.ContentType) }

// Handle answers a request from the core that is for no LAN client.
func (c *Client) Handle(tx *sipstack.ServerTx) {
	req := tx.Request
	uri, _ := sipmsg.ParseURI(req.URI)
	body, err := c.open(req)
	s, sub := c.sessions[req.CallID()], c.subscriptions[req.CallID()]
	switch {
	case req.ToTag() == "" && uri.User != c.user() && uri.User != "":
		tx.Reject(req.Refusal(404, "the gateway has no such client"))
	case err != nil && req.Method != sipmsg.ACK && req.Method != sipmsg.BYE:
		tx.Reject(req.Refusal(400, err.Error()))
	case c.refuseProtected(tx, body):
	case s != nil && s.dialog.has(req):
		s.handle(tx, body)
	case sub != nil && req.Method == sipmsg.NOTIFY:
		sub.notified(tx, body)
	case req.Method == sipmsg.NOTIFY && c.standing.notified(tx, body):
	case req.ToTag() != "":
		tx.Reject(req.Response(481))
	default:
		c.handleNew(tx, body)
	}
	c.update()
}

func (c *Client) handleNew(tx *sipstack.ServerTx, body content) {
	req := tx.Request
	status := 405
	switch {
	case req.Method == sipmsg.OPTIONS:
		status = 200
	case req.Method == sipmsg.NOTIFY:
		status = 481
	case req.Method != sipmsg.INVITE && req.Method != sipmsg.MESSAGE:
	case c.engine == nil:
		tx.Reject(req.Refusal(480, "the gateway takes no calls of its own"))
		return
	case refuseExtensions(tx):
		return
	case req.Method == sipmsg.INVITE:
		c.invited(tx, body)
		return
	default:
		c.messaged(tx, body)
		return
	}
	resp := req.Response(status)
	resp.Add("Allow", allow)
	tx.Reject(resp)
}

// refuseExtensions answers a request that requires what the client lacks, and
// reports whether it did (RFC 3261 8.2.2.3).
func refuseExtensions(tx *sipstack.ServerTx) bool {
	var unknown []string
	for _, option := range tx.Request.List("Require") {
		if !slices.Contains([]string{"timer", "answermode", "replaces"}, strings.ToLower(option)) {
			unknown = append(unknown, option)
		}
	}
	if unknown != nil {
		resp := tx.Request.Response(420)
		resp.Add("Unsupported", strings.Join(unknown, ", "))
		tx.Reject(resp)
	}
	return unknown != nil
}
