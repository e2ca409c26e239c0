package sipua

import (
	"crypto/md5" //nolint:gosec // the peer chooses the algorithm
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"hash"
	"io"
	"slices"
	"strings"

	"github.com/icholy/digest"

	"mcpttgw/internal/sip/sipmsg"
)

// A challenge is one realm's (RFC 3261 22.4).
type challenge struct {
	digest.Challenge
	header  string // that answers it
	session string // the name of its algorithm, if that is a "-sess" one
	cnonce  string
	uses    int
}

// challengesIn returns one challenge for each realm of a response that can be answered.
// Of several algorithms it takes the first that it knows (RFC 8760 2.4).
func challengesIn(resp *sipmsg.Message) (found []*challenge) {
	for _, headers := range [][2]string{{"Proxy-Authenticate", "Proxy-Authorization"}, {"WWW-Authenticate", "Authorization"}} {
		for _, value := range resp.Values(headers[0]) {
			if ch := parseChallenge(value, headers[1]); ch != nil && !slices.ContainsFunc(found, ch.sameRealm) {
				found = append(found, ch)
			}
		}
	}
	return found
}

// CanAnswer reports whether a response has a challenge that a password can answer.
func CanAnswer(resp *sipmsg.Message) bool { return challengesIn(resp) != nil }

// parseChallenge does not use package digest's reader, which takes no tab and only
// names in lower case.
func parseChallenge(value, header string) *challenge {
	params := sipmsg.DigestParams(value)
	nonce, given := params.Get("nonce")
	ch := &challenge{header: header, cnonce: sipmsg.NewToken(), Challenge: digest.Challenge{
		Realm: params.Text("realm"), Nonce: nonce, Opaque: params.Text("opaque"), Algorithm: params.Text("algorithm"),
		QOP:   sipmsg.Split(strings.ToLower(params.Text("qop")), ','),
		Stale: strings.EqualFold(params.Text("stale"), "true"), Userhash: strings.EqualFold(params.Text("userhash"), "true"),
	}}
	if plain, ok := strings.CutSuffix(strings.ToUpper(ch.Algorithm), "-SESS"); ok && sessionHashes[plain] != nil {
		ch.session, ch.Algorithm = ch.Algorithm, plain
	}
	if !given || !digest.CanDigest(&ch.Challenge) {
		return nil
	}
	return ch
}

var sessionHashes = map[string]func() hash.Hash{"MD5": md5.New, "SHA-256": sha256.New, "SHA-512-256": sha512.New512_256}

func (ch *challenge) sameRealm(other *challenge) bool {
	return ch.Realm == other.Realm && ch.header == other.header
}

// answer adds credentials to a request.
func (ch *challenge) answer(req *sipmsg.Message, own Credentials) {
	ch.uses++
	options := digest.Options{
		Method: req.Method, URI: req.URI, Count: ch.uses, Username: own.Username, Password: own.Password,
		GetBody: func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(req.Body)), nil },
	}
	if ch.session != "" { // RFC 7616 3.4.2
		options.Cnonce, options.A1 = ch.cnonce, ch.hash(ch.hash(own.Username, ch.Realm, own.Password), ch.Nonce, ch.cnonce)
	}
	if credentials, err := digest.Digest(&ch.Challenge, options); err == nil { // as CanDigest has promised
		if ch.session != "" {
			credentials.Algorithm = ch.session
		}
		req.Add(ch.header, credentials.String())
	}
}

func (ch *challenge) hash(parts ...string) string {
	h := sessionHashes[ch.Algorithm]()
	h.Write([]byte(strings.Join(parts, ":")))
	return hex.EncodeToString(h.Sum(nil))
}

// takeChallenges reports whether resp has challenges that are worth answering. One that
// comes again means that the password is wrong, unless it says that only the nonce was stale.
func (r *Request) takeChallenges(resp *sipmsg.Message) bool {
	if resp.Status != 401 && resp.Status != 407 {
		return false
	}
	if r.challenged++; r.challenged > maxChallenges {
		return false
	}
	news := false
	for _, ch := range challengesIn(resp) {
		if i := slices.IndexFunc(r.challenges, ch.sameRealm); i >= 0 {
			r.challenges[i], news = ch, news || ch.Stale
		} else {
			r.challenges, news = append(r.challenges, ch), true
		}
	}
	return news
}
