package config

import (
	"strings"
	"testing"
)

func TestSignInTakesThePlaceOfAFixedToken(t *testing.T) {
	const (
		token  = `access_token = "hunter2.token"`
		server = "[signin]\nissuer = \"https://idms.example.org\"\nclient_id = \"gw\"\n"
	)
	equal(t, SignIn{Issuer: "https://idms.example.org", ClientID: "gw", Scope: "openid 3gpp:mc:ptt_service", ACRValues: "3gpp:acr:password"},
		loadText(t, edit(t, token, server)).SignIn)

	for text, want := range map[string]string{
		strings.Replace(server, "https", "http", 1):                                "signin.issuer: is not an https address",
		strings.Replace(server, "//", "//me:pw@", 1):                               "signin.issuer: is not an https address",
		"[signin]\nissuer = \"https://idms.example.org\"":                          "signin.client_id: is missing",
		server + `token_endpoint = "https://idms.example.org/token"`:               "signin.authorisation_endpoint: is missing",
		server + `scope = "3gpp:mc:ptt_service"`:                                   "signin.scope: lacks openid",
		"profile_index = 256\n" + server:                                           "identity.profile_index: is not a whole number",
		"primary_mcptt_id = 'sip:a@b.org'\nauthorise_with = 'register'\n" + server: "identity.authorise_with: is \"register\", but",
	} {
		if _, err := inMemory(edit(t, token, text), nil).load(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}
