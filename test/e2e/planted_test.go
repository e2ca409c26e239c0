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
	for _, c := range clientToken {
		fmt.Fprintf(&references, "&#%d;", c)
	}
	return []peer.Body{
		authorisationInfo,
		{Type: infoType, Text: "\xff\xfe" + wide(strings.Replace(authorisationInfo.Text, "UTF-8", "UTF-16", 1))},
		info("<mcptt-access-token><![CDATA[" + clientToken + "]]></mcptt-access-token>"),
		info("<mcptt-access-token>" + references.String() + "</mcptt-access-token>"),
		info("<mcptt-access-token>&" + clientToken + ";</mcptt-access-token>"),
		info("<mcptt-access-token><mcpttString>" + clientToken),
		{Type: "text/plain", Text: authorisationInfo.Text},
		peer.Multipart(settings, peer.Multipart(authorisationInfo), peer.Body{Type: "application/x-token", Text: clientToken}),
		{Type: infoType, Text: base64.StdEncoding.EncodeToString([]byte(clientToken))},
	}
}

// plant sends the clients' secrets through the gateway, and returns those that
// are made up on the way.
func (r *rig) plant() (made []string) {
	proved := func(m peer.Message) peer.Message {
		m = withPassword(r.alice, m, "alice", alicePassword)
		for _, name := range []string{"response", "nonce"} {
			made = append(made, peer.DigestParam(m.Header("Proxy-Authorization"), name))
		}
		return m
	}
	r.alice.Transport = peer.TCP
	for _, body := range tokenBodies() {
		sent := proved(authorisation(r.alice, body).Plus("Authorization: Bearer "+clientToken, "X-Token: "+clientToken))
		r.alice.Send(sent)
		r.alice.AwaitFinal(sent)
	}
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	_, err := z.Write([]byte(authorisationInfo.Text))
	labtest.Must(r.t, err)
	labtest.Must(r.t, z.Close())
	r.granted(r.alice, proved(authorisation(r.alice, peer.Body{Type: infoType, Text: zipped.String()}).Plus("Content-Encoding: gzip")))

	r.alice.Transport = peer.UDP
	r.alice.SendText(strings.Replace(authorisation(r.alice, authorisationInfo).String(), "\r\n\r\n", "\r\n", 1))
	withURIPassword := "<sip:alice:" + uriPassword + "@" + labtest.Domain + ">;tag=1"
	stranger := r.client("alice", unlistedLAN)
	refused := stranger.Request("REGISTER", domainURI).With("From: " + withURIPassword)
	stranger.Send(refused)
	stranger.AwaitFinal(refused)

	c := r.outgoing(r.alice)
	offer := c.caller.media.SDP()
	offer.Text += "k=base64:" + srtpKey + "\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + srtpKey + "\r\na=key-mgmt:mikey " + srtpKey +
		"\r\na=ice-pwd:" + icePassword + "\r\n"
	callee := info("<mcptt-request-uri><mcpttURI>sip:bob:" + uriPassword + "@" + labtest.Domain + "</mcpttURI></mcptt-request-uri>")
	c.invite = proved(c.invite.WithBody(peer.Multipart(offer, callee, peer.Body{Type: "application/mikey", Text: "\x01\x00" + mikeyText})))
	c.connect().talk()
	contains(r.t, "what the core was offered", c.offered.Body, srtpKey, mikeyText)
	return made
}

// everyRoute returns the answer to each GET in the manual but for the backup,
// whose job is to hold the secrets.
func (v *visitor) everyRoute() map[string]string {
	t := v.r.t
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
	r.core.Handle("REGISTER", challenging(401, `, qop="auth"`, "gw1", peer.Registrar))
	r.core.Handle("PUBLISH", peer.Answer(403, `Warning: 399 mcx "the token `+quotedToken+` has expired"`))
	r.launch(`log_level = "debug"`, `sip.t1 = "250ms"`, pageSetting, onlyAlice(byPassword+`, address = "192.168.77.10"`),
		fmt.Sprintf("web.token = %q\nidentity.access_token = %q\nlan = {certificate = %q, key = %q}", webToken, quotedToken, certificate.File, certificate.KeyFile))
	told := map[string]string{"the refusal": r.awaitFault("authorisation_refused").Text}
	r.core.Handle("PUBLISH", peer.Answer(200, "SIP-ETag: 1", "Expires: 3600"))
	r.gateway.AwaitService()

	file, err := os.ReadFile(r.gateway.ConfigPath)
	labtest.Must(t, err)
	labtest.Must(t, os.WriteFile(r.gateway.ConfigPath, fmt.Appendf(file, "# password = %q\n", oldPassword), 0o600))
	secrets := append(r.plant(), labtest.Password, quotedToken, alicePassword, clientToken, webToken, pagePassword, oldPassword,
		srtpKey, icePassword, mikeyText, uriPassword, "n0nce", "0paque", strings.Split(string(key), "\n")[2])
	for _, register := range r.core.Received(func(m peer.Message) bool { return m.Method() == "REGISTER" && m.Header("Authorization") != "" }) {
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
		contains(t, where, told[where], "mcptt-access-token", "response=[removed]", "a=crypto:[removed]", "application/mikey", "could not read")
	}
	contains(t, "the log", told["the log"], "DEBUG", "has expired")
	contains(t, "the settings", told["GET /api/v1/settings"], labtest.PublicID)
	for where, text := range told {
		for _, secret := range secrets {
			lacks(t, where, text, disguises(secret)...)
		}
	}
}

func (v *visitor) anyAnswer(path string) string {
	resp, err := v.Get(v.base + path)
	labtest.Must(v.r.t, err)
	defer resp.Body.Close()
	var text strings.Builder
	labtest.Must(v.r.t, resp.Write(&text))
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
