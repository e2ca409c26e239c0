package e2e_test

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

const (
	webToken    = "the-token-of-the-monitor"
	srtpKey     = "d0RmdmcmVCspeEc3QGZiNWpVLFJhQX1cfHAwJSoj"
	icePassword = "asd88fgpdd777uzjYhagZg"
	mikeyText   = "the-key-within-mikey"
	uriPassword = "the-password-in-a-uri"
	oldPassword = "the-password-in-a-comment"
	quotedToken = "eyJhbGciOiJIUzI1NiJ9.dGhlLWdhdGV3YXk.c2lnbmF0dXJl"
)

func wide(text string) string { return strings.Join(strings.Split(text, ""), "\x00") + "\x00" }

// tokenBodies carry a client's token in every way that one might.
func tokenBodies() []peer.Body {
	var references strings.Builder
	for _, c := range relaytest.ClientToken {
		fmt.Fprintf(&references, "&#%d;", c)
	}
	return []peer.Body{
		relaytest.AuthorisationInfo,
		{Type: relaytest.InfoType, Text: "\xff\xfe" + wide(strings.Replace(relaytest.AuthorisationInfo.Text, "UTF-8", "UTF-16", 1))},
		relaytest.Info("<mcptt-access-token><![CDATA[" + relaytest.ClientToken + "]]></mcptt-access-token>"),
		relaytest.Info("<mcptt-access-token>" + references.String() + "</mcptt-access-token>"),
		relaytest.Info("<mcptt-access-token>&" + relaytest.ClientToken + ";</mcptt-access-token>"),
		relaytest.Info("<mcptt-access-token><mcpttString>" + relaytest.ClientToken),
		{Type: "text/plain", Text: relaytest.AuthorisationInfo.Text},
		peer.Multipart(relaytest.Settings, peer.Multipart(relaytest.AuthorisationInfo), peer.Body{Type: "application/x-token", Text: relaytest.ClientToken}),
		{Type: relaytest.InfoType, Text: base64.StdEncoding.EncodeToString([]byte(relaytest.ClientToken))},
	}
}

// plant sends the clients' secrets through the gateway, and returns those that
// are made up on the way.
func (r *rig) plant() (made []string) {
	proved := func(m peer.Message) peer.Message {
		m = relaytest.WithPassword(r.Alice, m, "alice", relaytest.AlicePassword)
		for _, name := range []string{"response", "nonce"} {
			made = append(made, peer.DigestParam(m.Header("Proxy-Authorization"), name))
		}
		return m
	}
	r.Alice.Transport = peer.TCP
	for _, body := range tokenBodies() {
		sent := proved(relaytest.Authorisation(r.Alice, body).Plus("Authorization: Bearer "+relaytest.ClientToken, "X-Token: "+relaytest.ClientToken))
		r.Alice.Send(sent)
		r.Alice.AwaitFinal(sent)
	}
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	_, err := z.Write([]byte(relaytest.AuthorisationInfo.Text))
	labtest.Must(r.T, err)
	labtest.Must(r.T, z.Close())
	r.Granted(r.Alice, proved(relaytest.Authorisation(r.Alice, peer.Body{Type: relaytest.InfoType, Text: zipped.String()}).Plus("Content-Encoding: gzip")))

	r.Alice.Transport = peer.UDP
	r.Alice.SendText(strings.Replace(relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo).String(), "\r\n\r\n", "\r\n", 1))
	withURIPassword := "<sip:alice:" + uriPassword + "@" + labtest.Domain + ">;tag=1"
	stranger := r.client("alice", relaytest.UnlistedLAN)
	refused := stranger.Request("REGISTER", relaytest.DomainURI).With("From: " + withURIPassword)
	stranger.Send(refused)
	stranger.AwaitFinal(refused)

	c := r.Outgoing(r.Alice)
	offer := c.Caller.Media.SDP()
	offer.Text += "k=base64:" + srtpKey + "\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + srtpKey + "\r\na=key-mgmt:mikey " + srtpKey +
		"\r\na=ice-pwd:" + icePassword + "\r\n"
	callee := relaytest.Info("<mcptt-request-uri><mcpttURI>sip:bob:" + uriPassword + "@" + labtest.Domain + "</mcpttURI></mcptt-request-uri>")
	c.Invite = proved(c.Invite.WithBody(peer.Multipart(offer, callee, peer.Body{Type: "application/mikey", Text: "\x01\x00" + mikeyText})))
	c.Connect().Talk()
	labtest.Contains(r.T, "what the core was offered", c.Offered.Body, srtpKey, mikeyText)
	return made
}

// everyRoute returns the answer to each GET in the manual but for the backup,
// whose job is to hold the secrets.
func (v *visitor) everyRoute() map[string]string {
	t := v.r.T
	manual, err := os.ReadFile(labtest.Root() + "/docs/api.md")
	labtest.Must(t, err)
	told := map[string]string{}
	for _, m := range regexp.MustCompile("`(GET /[a-z0-9/-]*)[^`]*`").FindAllStringSubmatch(string(manual), -1) {
		switch route := m[1]; route {
		case "GET /api/v1/backup":
		case "GET /api/v1/live":
			resp, err := v.Get(v.base + "/api/v1/live")
			labtest.Must(t, err)
			for lines := bufio.NewReader(resp.Body); !strings.Contains(told[route], "data: "); {
				told[route], err = lines.ReadString('\n')
				labtest.Must(t, err)
			}
			resp.Body.Close()
		case "GET /api/v1/support-bundle":
			for name, text := range labtest.Unpack(t, v.ask(200, route, "").text) {
				told[name+" from the page"] = text
			}
		case "GET /api/v1/trace":
			var calls []trace.Summary
			labtest.Must(t, json.Unmarshal([]byte(v.ask(200, "GET /api/v1/traces", "").text), &calls))
			for _, call := range calls {
				told[route] += v.ask(200, route+"?call_id="+url.QueryEscape(call.CallID), "").text
			}
		default:
			told[route] = v.ask(200, route, "").text
		}
	}
	return told
}

func TestPlantedSecretsAreInNoRouteLogTraceOrBundle(t *testing.T) {
	r := prepare(t)
	certificate := r.Issue(r.Authority("lan"), "192.168.77.1")
	key, err := os.ReadFile(certificate.KeyFile)
	labtest.Must(t, err)
	r.Core.Handle("REGISTER", challenging(401, `, qop="auth"`, "gw1", peer.Registrar))
	r.Core.Handle("PUBLISH", peer.Answer(403, `Warning: 399 mcx "the token `+quotedToken+` has expired"`))
	r.launch(`log_level = "debug"`, `sip.t1 = "250ms"`, pageSetting, relaytest.OnlyAlice(relaytest.ByPassword+`, address = "192.168.77.10"`),
		fmt.Sprintf("web.token = %q\nidentity.access_token = %q\nlan = {certificate = %q, key = %q}", webToken, quotedToken, certificate.File, certificate.KeyFile))
	told := map[string]string{"the refusal": r.AwaitFault("authorisation_refused").Text}
	r.Core.Handle("PUBLISH", peer.Answer(200, "SIP-ETag: 1", "Expires: 3600"))
	r.gateway.AwaitService()

	file, err := os.ReadFile(r.gateway.ConfigPath)
	labtest.Must(t, err)
	labtest.Must(t, os.WriteFile(r.gateway.ConfigPath, fmt.Appendf(file, "# password = %q\n", oldPassword), 0o600))
	secrets := append(r.plant(), labtest.Password, quotedToken, relaytest.AlicePassword, relaytest.ClientToken, webToken, pagePassword, oldPassword,
		srtpKey, icePassword, mikeyText, uriPassword, "n0nce", "0paque", strings.Split(string(key), "\n")[2])
	for _, register := range r.Core.Received(func(m peer.Message) bool { return m.Method() == "REGISTER" && m.Header("Authorization") != "" }) {
		secrets = append(secrets, peer.DigestParam(register.Header("Authorization"), "response"))
	}

	v := r.loggedIn()
	v.ask(200, "GET /metrics", "", "Authorization: Bearer "+webToken)
	maps.Copy(told, v.everyRoute())
	for _, command := range []string{"status", "status --json", "check", "doctor"} {
		result := r.gateway.Command(strings.Fields(command)...)
		told[command] = result.Stdout + result.Stderr
	}
	gather := func(when string) {
		for name, text := range r.Bundle(r.gateway.ConfigPath) {
			told[name+when] = text
		}
	}
	gather("")
	labtest.Must(t, os.WriteFile(r.gateway.ConfigPath, fmt.Appendf(file, "password = \"%s\n%[1]s\n", oldPassword), 0o600))
	told["the settings of a faulty file"] = v.anyAnswer("/api/v1/settings")
	gather(" with a faulty file")
	r.gateway.Stop()
	gather(" without the daemon")
	told["the log"] = r.gateway.Log()

	// The places that were searched did see the messages.
	for _, where := range []string{"GET /api/v1/trace", "trace.txt", "trace.txt from the page"} {
		labtest.Contains(t, where, told[where], "mcptt-access-token", "response=[removed]", "a=crypto:[removed]", "application/mikey", "could not read")
	}
	labtest.Contains(t, "the log", told["the log"], "DEBUG", "has expired")
	labtest.Contains(t, "the settings", told["GET /api/v1/settings"], labtest.PublicID)
	for where, text := range told {
		for _, secret := range secrets {
			labtest.Lacks(t, where, text, disguises(secret)...)
		}
	}
}

func (v *visitor) anyAnswer(path string) string {
	resp, err := v.Get(v.base + path)
	labtest.Must(v.r.T, err)
	defer resp.Body.Close()
	var text strings.Builder
	labtest.Must(v.r.T, resp.Write(&text))
	return text.String()
}

// disguises returns a secret, and what is left of it in other encodings.
func disguises(secret string) []string {
	letters := strings.Split(secret, "")
	return []string{
		secret, url.QueryEscape(secret), hex.EncodeToString([]byte(secret)),
		base64.RawStdEncoding.EncodeToString([]byte(secret[:len(secret)/3*3])),
		strings.Join(letters, "\x00"), strings.Join(letters, "\uFFFD"), strings.Join(letters, `\u0000`),
		fmt.Sprintf("#%d;&#%d;", secret[0], secret[1]),
	}
}
