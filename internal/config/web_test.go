package config

import (
	"strings"
	"testing"
)

const notSetUp = "lan.interface = 'lan0'\nuplink.interface = 'wan0'\n[web]\nlisten = '192.168.77.1:8080'\n"

func TestFileThatIsNotSetUp(t *testing.T) {
	for _, content := range []string{notSetUp, notSetUp + "[core]\n[identity]\n"} {
		c := loadText(t, content)
		if c.SetUp || c.Core.Proxies != nil || c.Identity.PublicID != "" || c.Warnings != nil {
			t.Errorf("%q gives %+v", content, c)
		}
	}
}

func TestBadWebSettings(t *testing.T) {
	for content, want := range map[string]string{
		notSetUp + "[core]\ndomain = 'x.org'":             "identity.public_id: is missing",
		notSetUp + "[identity]\nusername = 'x'":           "core.proxy: is missing",
		strings.Replace(notSetUp, "listen", "#", 1):       "web.listen: is missing",
		"lan.interface = 'lan0'\nuplink.interface = 'w0'": "core.proxy: is missing",
		notSetUp + "token = 'ääääääääääääääx'":            "web.token: gives a token of fewer than 16",
		notSetUp + "token_file = 'password'":              "web.token_file: gives a token of fewer than 16",
		notSetUp + "hosts = ['gw.example.org:8080']":      "web.hosts: is not a host's name",
		notSetUp + "confirm_within = '0s'":                "web.confirm_within: is out of range",
	} {
		if _, err := inMemory(content, referenceSecrets).load(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", content, err, want)
		}
	}
}

func TestWhatOfThePageNeedsARestart(t *testing.T) {
	running := loadText(t, notSetUp)
	merged, needRestart := running.Reloaded(loadText(t, base+"[web]\nlisten = '192.168.77.1:443'\ntls = true\nhosts = 'gw'"))
	equal(t, []string{"[core]", "[identity]", "web.listen", "web.tls"}, needRestart)
	want := *running
	want.Web.Hosts, want.Clients = []string{"gw"}, merged.Clients
	equal(t, &want, merged)
}
