package signin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/go-jose/go-jose/v4"
)

// The algorithms that an ID token may be signed with. An HMAC is keyed by the client's
// secret (OpenID Connect Core 10.1), and never by anything that the server publishes.
var (
	publicKeyAlgorithms = []jose.SignatureAlgorithm{
		jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
	}
	hmacAlgorithms = []jose.SignatureAlgorithm{jose.HS256, jose.HS384, jose.HS512}
)

var (
	errKeysUnavailable = errors.New("the identity server's signing keys cannot be fetched")
	errUnreadable      = errors.New("the identity server gave no ID token that can be read")
)

// A keySet is what a server publishes at its jwks_uri (RFC 7517 5). None is kept from
// one token to the next, so a key that the server withdraws is not trusted again.
type keySet struct {
	keys  []jose.JSONWebKey // those that can verify a signature
	empty bool              // it has no key of any kind
}

// fetchKeys returns nil if the server has no jwks_uri.
func (s server) fetchKeys(ctx context.Context, m metadata) (*keySet, error) {
	if m.Keys == "" {
		return nil, nil
	}
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	const what = "a key set"
	err := s.get(ctx, m.Keys, what, &document)
	if err == nil && document.Keys == nil {
		err = fmt.Errorf("%.200s is not %s", m.Keys, what)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errKeysUnavailable, err)
	}
	set := &keySet{empty: len(document.Keys) == 0}
	for _, text := range document.Keys {
		if key, ok := parseKey(text); ok {
			set.keys = append(set.keys, key)
		}
	}
	return set, nil
}

// parseKey reads one key, since the library refuses a whole set for one that it does
// not know. It would also refuse a key for a flaw in its certificate, which is not used.
func parseKey(text []byte) (key jose.JSONWebKey, ok bool) {
	var members map[string]json.RawMessage
	if json.Unmarshal(text, &members) != nil {
		return key, false
	}
	var operations []string
	if listed, found := members["key_ops"]; found && (json.Unmarshal(listed, &operations) != nil || !slices.Contains(operations, "verify")) {
		return key, false
	}
	for _, name := range []string{"x5c", "x5t", "x5t#S256", "x5u"} {
		delete(members, name)
	}
	text, err := json.Marshal(members)
	return key, err == nil && key.UnmarshalJSON(text) == nil && key.IsPublic() && (key.Use == "" || key.Use == "sig")
}

// checkSignature verifies an ID token by the keys that were fetched before it came, if
// any. If they do not do, it fetches the keys again, since the server may have a new one.
// With no jwks_uri, TLS vouches for the token (OpenID Connect Core 3.1.3.7).
func (s server) checkSignature(ctx context.Context, m metadata, earlier *keySet, jwt string) error {
	if m.Keys == "" || earlier != nil && s.verify(earlier, jwt) == nil {
		return nil
	}
	current, err := s.fetchKeys(ctx, m)
	if err != nil {
		return err
	}
	return s.verify(current, jwt)
}

func (s server) verify(set *keySet, jwt string) error {
	signed, err := jose.ParseSignedCompact(jwt, slices.Concat(publicKeyAlgorithms, hmacAlgorithms))
	if other, ok := errors.AsType[*jose.ErrUnexpectedSignatureAlgorithm](err); ok {
		return fmt.Errorf("the ID token is not signed in a way that the gateway accepts: its algorithm is %.20q", other.Got)
	} else if err != nil {
		return errUnreadable // the library's error may quote the token
	}
	header := signed.Signatures[0].Header
	if slices.Contains(hmacAlgorithms, jose.SignatureAlgorithm(header.Algorithm)) {
		// Discovery requires a jwks_uri, so a server that signs only by HMAC has an empty set there.
		if _, err := signed.Verify([]byte(s.ClientSecret.Reveal())); err != nil && !set.empty {
			return fmt.Errorf("the ID token is signed with %s, and not by a key that the identity server publishes, "+
				"nor by a signin.client_secret that is long enough for that", header.Algorithm)
		}
		return nil
	}
	// The library heeds neither a key's own algorithm nor a token that names no key.
	known := false
	for _, key := range set.keys {
		if (header.KeyID == "" || key.KeyID == header.KeyID) && (key.Algorithm == "" || key.Algorithm == header.Algorithm) {
			if _, err := signed.Verify(key.Key); err == nil {
				return nil
			}
			known = true
		}
	}
	if !known {
		return fmt.Errorf("the ID token is signed with the %s key %.64q, and the identity server publishes no such key that can be used",
			header.Algorithm, header.KeyID)
	}
	return errors.New("the ID token's signature does not match the identity server's key")
}
