package agent

import (
	"fmt"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"
)

// A challenge is one that every further try of a request has to answer.
type challenge struct {
	header  string // that carries the answer
	asked   *digest.Challenge
	options digest.Options
}

// challengeIn returns the first challenge in res that the agent can meet, or nil.
func (a *Agent) challengeIn(res *sip.Response) *challenge {
	var asks, answers, password string
	switch res.StatusCode {
	case sip.StatusUnauthorized:
		asks, answers, password = "WWW-Authenticate", "Authorization", a.config.Password
	case sip.StatusProxyAuthRequired:
		asks, answers, password = "Proxy-Authenticate", "Proxy-Authorization", a.config.ProxyPassword
	}
	if password == "" {
		return nil
	}
	for _, value := range Values(res, asks) {
		if asked, err := digest.ParseChallenge(value); err == nil && digest.CanDigest(asked) {
			return &challenge{answers, asked, digest.Options{Username: a.config.Username, Password: password}}
		}
	}
	return nil
}

// answer adds credentials to req. The nonce count goes up each time, or a second
// use would look like a replay.
func (c *challenge) answer(req *sip.Request) error {
	c.options.Count++
	c.options.Method, c.options.URI = req.Method.String(), req.Recipient.String()
	credentials, err := digest.Digest(c.asked, c.options)
	if err != nil {
		return fmt.Errorf("answering the challenge to %s: %w", req.Method, err)
	}
	req.AppendHeader(sip.NewHeader(c.header, credentials.String()))
	return nil
}
