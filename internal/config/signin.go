package config

import (
	"net/url"
	"slices"
	"strings"
)

// SignIn is the identity server that gives the gateway its access tokens
// (TS 24.482, TS 33.180 annex B).
type SignIn struct {
	Issuer       string
	ClientID     string
	ClientSecret Secret
	CA           string // PEM; with none, the machine's authorities
	Scope        string // separated by spaces
	ACRValues    string

	// Both or neither. With neither, the issuer is asked for them.
	AuthorisationEndpoint, TokenEndpoint string
	// JWKSURI is where the signing keys are, if the issuer is not to be asked.
	JWKSURI string
}

// Enabled reports whether there is an identity server.
func (s SignIn) Enabled() bool { return s.Issuer != "" }

// The gateway fetches no keys and no documents, so it asks for no scope of theirs.
const defaultScope = "openid 3gpp:mc:ptt_service"

func readSignIn(t *table, s *SignIn) {
	optional(t, &s.Issuer, "issuer", "", text(httpsURL), page, bundle, live)
	optional(t, &s.ClientID, "client_id", "", text(headerText), page, bundle, live)
	secret(t, &s.ClientSecret, "client_secret", page, live)
	file(t, &s.CA, "ca", t.src.certificates, bundle, live)
	optional(t, &s.Scope, "scope", defaultScope, text(scope), page, bundle, live)
	optional(t, &s.ACRValues, "acr_values", "3gpp:acr:password", text(headerText), page, bundle, live)
	optional(t, &s.AuthorisationEndpoint, "authorisation_endpoint", "", text(httpsURL), page, bundle, live)
	optional(t, &s.TokenEndpoint, "token_endpoint", "", text(httpsURL), page, bundle, live)
	optional(t, &s.JWKSURI, "jwks_uri", "", text(httpsURL), page, bundle, live)
	if !t.has("issuer", "client_id", "authorisation_endpoint", "token_endpoint", "jwks_uri") {
		*s = SignIn{}
		return
	}
	t.require("issuer", `"https://idms.example.org"`)
	t.require("client_id", `"mcpttgw", as the identity server knows the gateway,`)
	if t.has("authorisation_endpoint", "token_endpoint") {
		t.require("authorisation_endpoint", `"https://idms.example.org/authorize"`)
		t.require("token_endpoint", `"https://idms.example.org/token"`)
	}
}

// IsHTTPS reports whether s is an address that a token may be sent to.
func IsHTTPS(s string) bool {
	u, err := url.Parse(s)
	return err == nil && u.Scheme == "https" && u.Hostname() != "" && u.User == nil && !strings.ContainsAny(s, "# ")
}

func httpsURL(s string) (string, error) {
	if !IsHTTPS(s) {
		return "", remedy("is not an https address", `write it as "https://idms.example.org/path", with no password`)
	}
	return s, nil
}

func scope(s string) (string, error) {
	scopes := strings.Fields(s)
	if !slices.Contains(scopes, "openid") {
		return "", remedy("lacks openid", `write the scopes with spaces between them, such as "`+defaultScope+`"`)
	}
	return strings.Join(scopes, " "), nil
}

// checkIdentity finds what the identity lacks to be authorised.
func checkIdentity(root *table, c *Config) {
	identity := root.opened("identity")
	if c.SetUp && !identity.hasSecret("access_token") && !root.opened("signin").has("issuer") {
		identity.require("access_token", `"..." or access_token_file = "FILE", unless there is a [signin],`)
	}
	if c.SignIn.Enabled() && !c.Web.Listen.IsValid() {
		root.opened("signin").warn("issuer", "needs web.listen, since a sign-in starts from the page")
	}
	if c.Identity.PrimaryID != "" && c.Identity.AuthoriseWith == AuthoriseWithRegister {
		identity.fail("authorise_with", remedy(`is "register", but with primary_mcptt_id the REGISTER asks for migration`, "remove it"))
	}
}
