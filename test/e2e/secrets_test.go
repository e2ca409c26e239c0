package e2e_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestSecretsAppearInNoLogStatusOrFile(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("REGISTER", challenging(401, `, qop="auth"`, "gw1", peer.Registrar))
	r.serve(`log_level = "debug"`, relaytest.OnlyAlice(relaytest.ByPassword))
	r.Core.Handle("REGISTER", peer.Registrar)

	good := relaytest.WithPassword(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo), "alice", relaytest.AlicePassword)
	r.Granted(r.Alice, good)
	r.NotAdmitted(r.Alice, relaytest.WithPassword(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo), "alice", "a guess"))
	r.Alice.SendText(strings.Replace(good.String(), "\r\n\r\n", "\r\n", 1)) // so that the token is in a bad header
	r.Alice.SendText(relaytest.ClientToken)
	unreadable := peer.Body{Type: relaytest.InfoType, Text: relaytest.Info("<mcptt-access-token>&" + relaytest.ClientToken + ";</mcptt-access-token>").Text}
	r.Granted(r.Alice, relaytest.WithPassword(r.Alice, relaytest.Authorisation(r.Alice, unreadable), "alice", relaytest.AlicePassword))

	told := map[string]string{}
	for _, command := range []string{"status", "status --json", "check"} {
		result := r.gateway.Command(strings.Fields(command)...)
		told[command] = result.Stdout + result.Stderr
	}
	r.gateway.Stop()
	told["the log"] = r.gateway.Log()
	for _, dir := range []string{r.StateDir, r.RunDir} {
		labtest.Must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || !entry.Type().IsRegular() {
				return err
			}
			text, err := os.ReadFile(path)
			told[path] = string(text)
			return err
		}))
	}

	labtest.Contains(t, "the log", told["the log"], "DEBUG")
	digest := peer.DigestParam(good.Header("Proxy-Authorization"), "response")
	for where, text := range told {
		labtest.Lacks(t, where, text, labtest.Password, labtest.AccessToken, relaytest.AlicePassword, relaytest.ClientToken, digest)
	}
}

func TestTextFromTheNetworkStaysText(t *testing.T) {
	const escape = "\x1b[2J" // clears a terminal
	r := start(t, `log_level = "debug"`)
	device := r.client("alice", relaytest.UnlistedLAN)
	device.Send(device.Request("REGISTER", relaytest.DomainURI).With("From: <sip:" + escape + "@example.net>;tag=1"))
	device.Ask(403, device.Request("REGISTER", relaytest.DomainURI).With("From: <sip:%1b%5b2J%0d%0aX-Forged:1@example.net>;tag=1"))

	refusal := r.Alice.Ask(403, r.Alice.Request("MESSAGE", labtest.PSI).With(`From: <sip:%22%0d%0aX-Forged%3a1@example.net>;tag=1`))
	labtest.Equal(t, "a forged header", refusal.Header("X-Forged"), "")

	group := `<mcptt-request-uri><mcpttURI>sip:a&#x9b;2J&#10;X-Forged@example.net</mcpttURI></mcptt-request-uri>`
	r.Outgoing(r.Alice).Indicating(group).Connect()
	labtest.Lacks(t, "status", r.gateway.Command("status").Stdout, escape, "\u009b", "\nX-Forged")
	labtest.Lacks(t, "the log", r.gateway.Log(), escape, "\u009b", "\nX-Forged")
}
