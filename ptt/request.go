package ptt

import (
	"encoding/xml"
	"html"
	"io"
	"strings"

	"github.com/icholy/digest"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// How MCPTT is named in SIP (TS 24.379 7.2.1, 7.2.1A).
const (
	icsi       = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	mcpttTag   = "+g.3gpp.mcptt"
	icsiTag    = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	forever    = "4294967295" // seconds
	maxAnswers = 4            // to challenges, for one request
)

// The values of Accept-Contact that ask for each.
const (
	acceptMCPTT = "*;" + mcpttTag + ";require;explicit"
	acceptICSI  = "*;" + icsiTag + ";require;explicit"
)

// A series is the requests that share a Call-ID and count up one CSeq.
type series struct {
	callID, tag string
	cseq        uint32
}

func newSeries() *series { return &series{callID: sipmsg.NewToken(), tag: sipmsg.NewToken()} }

// newRequest returns a request from the gateway's public identity.
func (c *Client) newRequest(s *series, method, uri, to string) *sipmsg.Message {
	req := sipmsg.NewRequest(method, uri)
	req.Add("Max-Forwards", "70")
	req.Add("From", "<"+c.cfg.Identity.PublicID+">;tag="+s.tag)
	req.Add("To", "<"+to+">")
	req.Add("Call-ID", s.callID)
	req.SetCSeq(s.cseq, method)
	return req
}

// newServiceRequest returns a request to the participating MCPTT function.
func (c *Client) newServiceRequest(s *series, method, to string) *sipmsg.Message {
	req := c.newRequest(s, method, c.cfg.Core.PSI, to)
	req.Set("Route", c.register.serviceRoute...)
	req.Add("P-Preferred-Identity", "<"+c.cfg.Identity.PublicID+">")
	req.Add("P-Preferred-Service", icsi)
	return req
}

// newPublish follows 7.2.1A and 9.2.1.2.
func (c *Client) newPublish(s *series, event string) *sipmsg.Message {
	req := c.newServiceRequest(s, sipmsg.PUBLISH, c.cfg.Identity.PublicID)
	req.Add("Event", event)
	req.Add("Expires", forever)
	return req
}

// sendMessage sends the server a MESSAGE, as 12.1.1 and its like have it.
func (c *Client) sendMessage(params mcpttinfo.Params, done func(sipstack.Response), more ...mimebody.Part) *attempt {
	s := newSeries()
	req := c.newServiceRequest(s, sipmsg.MESSAGE, c.cfg.Core.PSI)
	req.Add("Accept-Contact", acceptICSI)
	mimebody.Attach(req, append([]mimebody.Part{infoPart(params)}, more...)...)
	return c.send(s, req, done)
}

func infoPart(params mcpttinfo.Params) mimebody.Part {
	return mimebody.Part{Type: mcpttinfo.ContentType, Content: params.String()}
}

const listType = "application/resource-lists+xml"

// listPart names whom a request is for (RFC 5366).
func listPart(uris ...string) mimebody.Part {
	var entries strings.Builder
	for _, uri := range uris {
		entries.WriteString(`<entry uri="` + html.EscapeString(uri) + `"/>`)
	}
	return mimebody.Part{Type: listType, Content: xml.Header +
		`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>` + entries.String() + `</list></resource-lists>`}
}

// contact returns the gateway's Contact, with the feature tags of MCPTT.
func (c *Client) contact() sipmsg.Address {
	return sipmsg.Address{
		URI:    c.opt.Core.Contact(c.user()),
		Params: sipmsg.Params{`+sip.instance="<` + c.id + `>"`, mcpttTag, icsiTag},
	}
}

// An attempt is a request on its way, through any challenges that it meets.
type attempt struct {
	c       *Client
	series  *series
	request *sipmsg.Message
	done    func(sipstack.Response)

	tx         *sipstack.ClientTx
	sent       *sipmsg.Message // the latest form of the request
	challenges []*challenge
	answers    int
	cancelled  bool
}

type challenge struct {
	digest.Challenge
	header string // that answers it
	uses   int
}

// send sends req, and gives its final response to done, or for an INVITE every 2xx.
func (c *Client) send(s *series, req *sipmsg.Message, done func(sipstack.Response)) *attempt {
	a := &attempt{c: c, series: s, request: req, done: done}
	a.send()
	return a
}

func (a *attempt) send() {
	req := a.request.Clone()
	a.series.cseq++
	req.SetCSeq(a.series.cseq, req.Method)
	identity := a.c.cfg.Identity
	for _, ch := range a.challenges {
		ch.uses++
		credentials, err := digest.Digest(&ch.Challenge, digest.Options{
			Method: req.Method, URI: req.URI, Count: ch.uses,
			Username: identity.Username, Password: identity.Password.Reveal(),
			GetBody: func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(req.Body)), nil },
		})
		if err == nil { // as CanDigest has promised
			req.Add(ch.header, credentials.String())
		}
	}
	a.sent = req
	a.tx = a.c.opt.Core.Send(req, func(resp sipstack.Response) {
		switch {
		case resp.Provisional():
		case !a.cancelled && a.takeChallenge(resp.Message):
			a.send()
		default:
			a.done(resp)
		}
	})
}

// vouchFor gives the ACK of a 2xx its INVITE's credentials (RFC 3261 13.2.2.4).
func (a *attempt) vouchFor(ack *sipmsg.Message) *sipmsg.Message {
	for _, ch := range a.challenges {
		ack.Set(ch.header, a.sent.Values(ch.header)...)
	}
	return ack
}

// cancel gives up an INVITE. Its final response still comes.
func (a *attempt) cancel() {
	a.cancelled = true
	a.tx.Cancel()
}

// abandon makes sure that done is not called. A nil attempt needs none.
func (a *attempt) abandon() {
	if a != nil {
		a.tx.Abandon()
	}
}

// takeChallenge reports whether resp is a challenge that is worth answering. Of
// several algorithms it takes the first that it knows (RFC 8760 2.4).
func (a *attempt) takeChallenge(resp *sipmsg.Message) bool {
	asks, answers := "WWW-Authenticate", "Authorization"
	if resp.Status == 407 {
		asks, answers = "Proxy-Authenticate", "Proxy-Authorization"
	} else if resp.Status != 401 {
		return false
	}
	if a.answers++; a.answers > maxAnswers {
		return false
	}
	for _, value := range resp.Values(asks) {
		ch, err := digest.ParseChallenge(value)
		if err != nil {
			continue
		}
		for i, qop := range ch.QOP {
			ch.QOP[i] = strings.TrimSpace(qop)
		}
		if digest.CanDigest(ch) {
			return a.remember(&challenge{Challenge: *ch, header: answers})
		}
	}
	return false
}

func (a *attempt) remember(ch *challenge) bool {
	for i, old := range a.challenges {
		if old.Realm == ch.Realm && old.header == ch.header {
			a.challenges[i] = ch
			return ch.Stale // or else the password is wrong
		}
	}
	a.challenges = append(a.challenges, ch)
	return true
}
