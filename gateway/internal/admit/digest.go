package admit

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/icholy/digest"
	"golang.org/x/time/rate"

	"mcpttgw/internal/sip/sipmsg"
)

const (
	nonceLifetime = 10 * time.Minute
	retryLifetime = 30 * time.Second
	// maxTableSize bounds each of the realm's tables.
	maxTableSize = 4096
	// After this many wrong passwords, a host gets one try a second.
	freeGuesses = 10

	credentialsHeader = "Proxy-Authorization"
)

// A realm checks passwords by digest (RFC 3261 22.3, RFC 8760). A nonce proves
// its own origin, so a challenge costs no memory until it is answered rightly.
type realm struct {
	name    string
	key     []byte
	born    time.Time
	counts  map[string]int // the highest nonce count, against replay
	guesses map[netip.Addr]*rate.Limiter
	retries map[retry]time.Time // until when each is expected
}

// A retry is a request that is sent again with an answer to the core's challenge.
type retry struct {
	client *Client
	from   netip.Addr
	names  [sha256.Size]byte // the method, Call-ID and tag, which may be of any length
	cseq   uint32
}

func retryOf(c *Client, req *sipmsg.Message, from netip.Addr) retry {
	cseq, method := req.CSeq()
	return retry{c, from, sha256.Sum256([]byte(method + "\n" + req.CallID() + "\n" + req.FromTag())), cseq}
}

func (r *realm) expectRetry(c *Client, req *sipmsg.Message, from netip.Addr) {
	if len(r.retries) >= maxTableSize {
		clear(r.retries)
	}
	next := retryOf(c, req, from)
	next.cseq++
	r.retries[next] = time.Now().Add(retryLifetime)
}

// takeRetry returns the client whose expected retry req is, or nil.
func (r *realm) takeRetry(req *sipmsg.Message, from netip.Addr, clients []*Client) *Client {
	for _, c := range clients {
		key := retryOf(c, req, from)
		if time.Now().Before(r.retries[key]) && (req.Has("Authorization") || req.Has(credentialsHeader)) {
			delete(r.retries, key)
			return c
		}
	}
	return nil
}

func newRealm(name string) *realm {
	r := &realm{name: name, born: time.Now(), guesses: map[netip.Addr]*rate.Limiter{}, retries: map[retry]time.Time{}}
	r.forgetNonces()
	return r
}

// forgetNonces makes every nonce stale. Clients then answer a new challenge.
func (r *realm) forgetNonces() { r.key, r.counts = []byte(rand.Text()), map[string]int{} }

// A nonce is its time, and a signature over that and the host it was given to.
func (r *realm) nonce(at time.Duration, to netip.Addr) string {
	stamp := binary.BigEndian.AppendUint64(nil, uint64(at))
	mac := hmac.New(sha256.New, r.key)
	mac.Write(stamp)
	mac.Write(to.AsSlice())
	return hex.EncodeToString(mac.Sum(stamp)[:len(stamp)+16])
}

func (r *realm) fresh(c *digest.Credentials, from netip.Addr) bool {
	raw, err := hex.DecodeString(c.Nonce)
	if err != nil || len(raw) < 8 {
		return false
	}
	at := time.Duration(binary.BigEndian.Uint64(raw))
	return hmac.Equal([]byte(c.Nonce), []byte(r.nonce(at, from))) && time.Since(r.born)-at < nonceLifetime
}

func (r *realm) admit(req *sipmsg.Message, from netip.Addr, clients []*Client) (*Client, *Refusal) {
	if client := r.takeRetry(req, from, clients); client != nil {
		return client, nil
	}
	c := r.credentials(req)
	if c == nil || !r.fresh(c, from) {
		return nil, r.challenge(req, from, clients[0], c != nil)
	}
	refusal := &Refusal{Code: Guessing, Identity: req.Get("From")}
	if guesses := r.guesses[from]; guesses != nil && guesses.Tokens() < 1 {
		refusal.Response = req.Refusal(503, "too many wrong passwords")
		refusal.Response.Add("Retry-After", "1")
		return nil, refusal
	}
	for _, client := range clients {
		if !client.signed(req, c) {
			continue
		}
		count := 1
		if c.QOP != "" { // only then is the count part of the digest
			count = c.Nc
		}
		if count <= r.counts[c.Nonce] {
			return nil, r.challenge(req, from, client, true)
		}
		if r.counts[strings.Clone(c.Nonce)] = count; len(r.counts) > maxTableSize {
			r.forgetNonces()
		}
		return client, nil
	}
	r.countGuess(from)
	refusal.Code, refusal.Response = WrongPassword, req.Refusal(403, "the user name or the password is wrong")
	return nil, refusal
}

func (r *realm) countGuess(from netip.Addr) {
	if r.guesses[from] == nil {
		if len(r.guesses) >= maxTableSize {
			clear(r.guesses)
		}
		r.guesses[from] = rate.NewLimiter(1, freeGuesses)
	}
	r.guesses[from].Allow()
}

// challenge offers one algorithm: some clients give up if any is new to them.
func (r *realm) challenge(req *sipmsg.Message, to netip.Addr, c *Client, stale bool) *Refusal {
	challenge := digest.Challenge{
		Realm: r.name, Nonce: r.nonce(time.Since(r.born), to), Algorithm: c.Digest, QOP: []string{"auth"}, Stale: stale,
	}
	resp := req.Response(407)
	resp.Add("Proxy-Authenticate", challenge.String())
	return &Refusal{Code: Challenged, Response: resp}
}

// signed reports whether credentials were made with the client's password, under
// its name or that of one of its identities.
func (c *Client) signed(req *sipmsg.Message, given *digest.Credentials) bool {
	if given.Username != c.Name && !slices.ContainsFunc(c.Identities, func(identity string) bool {
		uri, _ := sipmsg.ParseURI(identity)
		return given.Username == uri.User || strings.EqualFold(given.Username, uri.User+"@"+uri.Host)
	}) {
		return false
	}
	challenge := digest.Challenge{Realm: given.Realm, Nonce: given.Nonce, Algorithm: c.Digest}
	if given.QOP != "" {
		challenge.QOP = []string{"auth"}
	}
	want, err := digest.Digest(&challenge, digest.Options{
		Method: req.Method, URI: given.URI, Count: given.Nc, Cnonce: given.Cnonce,
		Username: given.Username, Password: c.Password.Reveal(),
	})
	return err == nil && subtle.ConstantTimeCompare([]byte(want.Response), []byte(strings.ToLower(given.Response))) == 1
}

// credentials does not use package digest's reader, which takes no tab and only names
// in lower case.
func (r *realm) credentials(req *sipmsg.Message) *digest.Credentials {
	for _, value := range req.Values(credentialsHeader) {
		if p := sipmsg.DigestParams(value); p.Text("realm") == r.name {
			count, _ := strconv.ParseUint(p.Text("nc"), 16, 31) // or 0, which counts as a replay
			return &digest.Credentials{
				Username: p.Text("username"), Realm: r.name, Nonce: p.Text("nonce"), URI: p.Text("uri"), Response: p.Text("response"),
				Cnonce: p.Text("cnonce"), QOP: p.Text("qop"), Nc: int(count),
			}
		}
	}
	return nil
}

func (r *realm) removeCredentials(req *sipmsg.Message) {
	req.Edit(credentialsHeader, func(value string) string {
		if sipmsg.DigestParams(value).Text("realm") == r.name {
			return ""
		}
		return value
	})
}
