package signin

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sys/netwatch"
)

const (
	requestTimeout = 10 * time.Second // shorter than the page waits for its own request
	maxDocument    = 256 << 10
)

// A server is the identity server, and the way to it.
type server struct {
	config.SignIn

	uplink    netwatch.Link
	dns       []netip.Addr
	transport http.RoundTripper // nil unless Options has one
}

// name identifies whom a token may be sent to. A token is used only under the name
// that it was issued under.
func (s server) name() string {
	return strings.TrimSpace(s.Issuer + " " + s.ClientID + " " + s.TokenEndpoint)
}

// client returns an HTTP client that follows no redirect, since one could take a
// token elsewhere.
func (s server) client() *http.Client {
	client := &http.Client{
		Timeout: requestTimeout, Transport: s.transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	if client.Transport == nil {
		client.Transport = s.overUplink()
	}
	return client
}

// overUplink returns a transport that uses the uplink, and trusts signin.ca if that is set.
func (s server) overUplink() *http.Transport {
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	if s.CA != "" {
		secure.RootCAs = x509.NewCertPool()
		secure.RootCAs.AppendCertsFromPEM([]byte(s.CA))
	}
	return &http.Transport{
		TLSClientConfig: secure, TLSHandshakeTimeout: requestTimeout, DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			return corelink.Dial(ctx, s.uplink, s.dns, address)
		},
	}
}

// context returns a context in which package oauth2 uses the server's HTTP client.
func (s server) context(ctx context.Context) context.Context {
	return context.WithValue(ctx, oauth2.HTTPClient, s.client())
}

// metadata is what a server says of itself (OpenID Connect Discovery 3).
type metadata struct {
	Issuer        string `json:"issuer"`
	Authorisation string `json:"authorization_endpoint"`
	Token         string `json:"token_endpoint"`
	Revocation    string `json:"revocation_endpoint"`
	Keys          string `json:"jwks_uri"`
}

func (s server) discover(ctx context.Context) (m metadata, err error) {
	if s.TokenEndpoint != "" {
		return metadata{Authorisation: s.AuthorisationEndpoint, Token: s.TokenEndpoint, Keys: s.JWKSURI}, nil
	}
	address := strings.TrimSuffix(s.Issuer, "/") + "/.well-known/openid-configuration"
	switch err := s.get(ctx, address, "an OpenID configuration", &m); {
	case err != nil:
		return m, err
	case !s.isIssuer(m.Issuer):
		return m, fmt.Errorf("the identity server calls itself %.200q, which is not signin.issuer", m.Issuer)
	case !config.IsHTTPS(m.Authorisation) || !config.IsHTTPS(m.Token) || m.Keys != "" && !config.IsHTTPS(m.Keys):
		return m, errors.New("the identity server names an endpoint that is not https")
	}
	m.Keys = cmp.Or(s.JWKSURI, m.Keys)
	return m, nil
}

// get reads a public JSON document. What says what it should be.
func (s server) get(ctx context.Context, address, what string, document any) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return err
	}
	resp, err := s.client().Do(req)
	if err != nil {
		return explain(err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("%.200s answers %d", address, resp.StatusCode)
	}
	switch text, err := io.ReadAll(io.LimitReader(resp.Body, maxDocument+1)); {
	case err != nil:
		return fmt.Errorf("reading %.200s: %w", address, err)
	case len(text) > maxDocument:
		return fmt.Errorf("%.200s is larger than %d KiB", address, maxDocument>>10)
	case json.Unmarshal(text, document) != nil:
		return fmt.Errorf("%.200s is not %s", address, what)
	}
	return nil
}

func (s server) isIssuer(issuer string) bool {
	return strings.TrimSuffix(issuer, "/") == strings.TrimSuffix(s.Issuer, "/")
}

// oauth returns the settings for package oauth2. They say how the client
// authenticates, or the library would try both ways and send a refused code or token twice.
func (s server) oauth(m metadata) *oauth2.Config {
	style := oauth2.AuthStyleInParams
	if s.ClientSecret != "" {
		style = oauth2.AuthStyleInHeader
	}
	return &oauth2.Config{
		ClientID: s.ClientID, ClientSecret: s.ClientSecret.Reveal(), Scopes: strings.Fields(s.Scope),
		Endpoint: oauth2.Endpoint{AuthURL: m.Authorisation, TokenURL: m.Token, AuthStyle: style},
	}
}

func (s server) refresh(ctx context.Context, m metadata, refreshToken config.Secret) (*oauth2.Token, error) {
	token, err := s.oauth(m).TokenSource(s.context(ctx), &oauth2.Token{RefreshToken: refreshToken.Reveal()}).Token()
	if err != nil {
		return nil, explain(err)
	}
	return token, nil
}

// revoke asks the server to revoke a token (RFC 7009), if it has an endpoint for that.
func (s server) revoke(ctx context.Context, refreshToken config.Secret) error {
	m, err := s.discover(ctx)
	if err != nil || !config.IsHTTPS(m.Revocation) {
		return err
	}
	form := url.Values{"token": {refreshToken.Reveal()}, "token_type_hint": {"refresh_token"}, "client_id": {s.ClientID}}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, m.Revocation, strings.NewReader(form.Encode()))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if s.ClientSecret != "" {
		req.SetBasicAuth(url.QueryEscape(s.ClientID), url.QueryEscape(s.ClientSecret.Reveal()))
	}
	resp, err := s.client().Do(req)
	if err != nil {
		return explain(err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("the identity server answers %d", resp.StatusCode)
	}
	return nil
}

// A refusal is an error response (RFC 6749 4.1.2.1, 5.2).
type refusal struct{ code, description string }

// Error leaves out long words, since a server may quote the token that it refuses.
func (r refusal) Error() string {
	code := r.code
	if strings.Trim(code, "abcdefghijklmnopqrstuvwxyz_") != "" {
		code = trace.WithoutTokens(code)
	}
	text := fmt.Sprintf("the identity server refuses with %.40q", code)
	if r.description != "" {
		text += fmt.Sprintf(", %.200q", trace.WithoutTokens(r.description))
	}
	return text
}

// explain turns an error of a request into one that may be shown. The library's own
// error quotes the whole response, which may hold a token.
func explain(err error) error {
	if r, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		if r.ErrorCode == "" || r.Response.StatusCode >= http.StatusInternalServerError {
			return fmt.Errorf("the identity server answers %d", r.Response.StatusCode)
		}
		return refusal{r.ErrorCode, r.ErrorDescription}
	}
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		if time.Now().Before(corelink.EarliestClock) {
			return errors.New("the clock is not set, so the identity server's certificate cannot be checked")
		}
		return fmt.Errorf("the identity server's certificate is refused (signin.ca): %w", untrusted.Err)
	}
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Errorf("the identity server cannot be reached: %w", failure.Err)
	}
	return errors.New("the identity server's answer holds no access token")
}
