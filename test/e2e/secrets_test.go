package e2e_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestSecretsAppearInNoLogStatusOrFile(t *testing.T) {
	r := prepare(t)
	r.core.Handle("REGISTER", challenging(401, `, qop="auth"`, "gw1", peer.Registrar))
	r.serve(`log_level = "debug"`, onlyAlice(byPassword))
	r.core.Handle("REGISTER", peer.Registrar)

	good := withPassword(r.alice, authorisation(r.alice, authorisationInfo), "alice", alicePassword)
	r.granted(r.alice, good)
	r.notAdmitted(r.alice, withPassword(r.alice, authorisation(r.alice, authorisationInfo), "alice", "a guess"))
	r.alice.SendText(strings.Replace(good.String(), "\r\n\r\n", "\r\n", 1)) // so that the token is in a bad header
	r.alice.SendText(clientToken)
	unreadable := peer.Body{Type: infoType, Text: info("<mcptt-access-token>&" + clientToken + ";</mcptt-access-token>").Text}
	r.granted(r.alice, withPassword(r.alice, authorisation(r.alice, unreadable), "alice", alicePassword))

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

	contains(t, "the log", told["the log"], "DEBUG")
	digest := peer.DigestParam(good.Header("Proxy-Authorization"), "response")
	for where, text := range told {
		lacks(t, where, text, labtest.Password, labtest.AccessToken, alicePassword, clientToken, digest)
	}
}

func TestTextFromTheNetworkStaysText(t *testing.T) {
	const escape = "\x1b[2J" // clears a terminal
	r := start(t, `log_level = "debug"`)
	device := r.client("alice", unlistedLAN)
	device.Send(device.Request("REGISTER", domainURI).With("From: <sip:" + escape + "@example.net>;tag=1"))
	device.Ask(403, device.Request("REGISTER", domainURI).With("From: <sip:%1b%5b2J%0d%0aX-Forged:1@example.net>;tag=1"))

	refusal := r.alice.Ask(403, r.alice.Request("MESSAGE", labtest.PSI).With(`From: <sip:%22%0d%0aX-Forged%3a1@example.net>;tag=1`))
	equal(t, "a forged header", refusal.Header("X-Forged"), "")

	group := `<mcptt-request-uri><mcpttURI>sip:a&#x9b;2J&#10;X-Forged@example.net</mcpttURI></mcptt-request-uri>`
	r.outgoing(r.alice).indicating(group).connect()
	lacks(t, "status", r.gateway.Command("status").Stdout, escape, "\u009b", "\nX-Forged")
	lacks(t, "the log", r.gateway.Log(), escape, "\u009b", "\nX-Forged")
}
