package ptt

import (
	"io"
	"strings"

	"github.com/icholy/digest"

	"mcpttgw/internal/sipmsg"
	"mcpttgw/internal/sipstack"
)

// How MCPTT is named in SIP (TS 24.379 7.2.1, 7.2.1A).
const (
	icsi       = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	mcpttTag   = "+g.3gpp.mcptt"
	icsiTag    = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	forever    = "4294967295" // seconds
	maxAnswers = 4            // to challenges, for one request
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
	req.Add("From", "<"+c.opt.Config.Identity.PublicID+">;tag="+s.tag)
	req.Add("To", "<"+to+">")
	req.Add("Call-ID", s.callID)
	req.SetCSeq(s.cseq, method)
	return req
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
	challenges []*challenge
	answers    int
}

type challenge struct {
	digest.Challenge
	header string // that answers it
	uses   int
}

// send sends req, and gives its final response to done.
func (c *Client) send(s *series, req *sipmsg.Message, done func(sipstack.Response)) *attempt {
	a := &attempt{c: c, series: s, request: req, done: done}
	a.send()
	return a
}

func (a *attempt) send() {
	req := a.request.Clone()
	a.series.cseq++
	req.SetCSeq(a.series.cseq, req.Method)
	identity := a.c.opt.Config.Identity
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
	a.tx = a.c.opt.Core.Send(req, func(resp sipstack.Response) {
		switch {
		case resp.Provisional():
		case a.takeChallenge(resp.Message):
			a.send()
		default:
			a.done(resp)
		}
	})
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
