package config

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
)

// inMemory returns a source whose only secret files are the given ones.
func inMemory(content string, files map[string]string) *source {
	return &source{report: report{file: "gw.toml"}, text: content, dir: "/etc/gw", readText: func(path string) (string, error) {
		if text, ok := files[path]; ok {
			return text, nil
		}
		return "", fs.ErrNotExist
	}}
}

var problemPattern = regexp.MustCompile(`^gw\.toml:[1-9][0-9]*: \PC+; \PC+$`)

func TestEachFaultIsReportedOnce(t *testing.T) {
	const (
		lan      = `interface = "lan0"`
		proxy    = `"sip:198.51.100.10:5060"`
		password = `password = "hunter2"`
		mac      = `mac = "02:00:5e:10:00:0a"`
		alice    = `["sip:alice@mcx.example.org"]`
	)
	files := map[string]string{"/etc/gw/good": "hunter2", "/etc/gw/empty": "\n", "/etc/gw/two": "hunter2\nhunter2\n"}
	for _, c := range []struct{ content, want string }{
		// Syntax
		{"# to come\n", `1: the file has no settings`},
		{"```toml\n" + base + "```", `remove the Markdown fences`},
		{edit(t, lan, `interface = lan0`), `2: interface: is not valid TOML (unexpected character at start of value); put text in quotes`},
		{edit(t, lan, `interface = “lan0”`), `2: interface: is not valid TOML (unexpected character at start of value); replace the curly quotes`},
		{edit(t, lan, "interface\u00a0= 'lan0'"), `no-break or invisible space`},
		{edit(t, lan, lan+"\n"+lan), `3: interface: is set twice`},
		{base + "[lan]", `18: table lan already exists; write each section once`},
		{edit(t, "[core]", "[core"), `5: is not valid TOML`},
		{edit(t, alice, `[sip:alice]`), `write a list as`},
		{edit(t, password, `password = hunter2`), `12: password: is not valid TOML`},
		{edit(t, password, `password = "hunter2`), `12: password: is not valid TOML`},
		{edit(t, password, `password = "hunter2\q"`), `(invalid escape character); put text that holds a backslash in single quotes`},
		{edit(t, password, `hunter2`), `12: is not valid TOML`},

		// Keys
		{edit(t, lan, `inerface = "lan0"`), `2: lan.inerface: is not a known key; did you mean interface?`},
		{edit(t, lan, `Interface = "lan0"`), `did you mean interface?`},
		{edit(t, "[identity]", "[identiy]"), `9: identiy: is not a known section; did you mean identity?`},
		{edit(t, "[[client]]", "[[clients]]"), `14: clients: is not a known key; did you mean client?`},
		{edit(t, `access_token = "hunter2.token"`, `access-token-file = "good"`), `did you mean access_token_file?`},
		{base + `run_dir = "/run"`, `18: client.run_dir: is not a known key here; move it above the first section`},
		{base + "[sip]\ncolour = 1", `19: sip.colour: is not a known key; remove it, or use one of t1`},
		{base + `"a\nb" = 1`, `18: client.a?b: is not a known key`},
		{edit(t, lan, ""), `1: lan.interface: is missing; add interface = "lan0" under [lan]`},
		{edit(t, `access_token = "hunter2.token"`, ""), `9: identity.access_token: is missing`},
		{edit(t, "[lan]\n"+lan, `lan = "lan0"`), `1: lan: is not a section`},

		// Values
		{edit(t, "lan0", "-j"), `2: lan.interface: is not an interface name`},
		{edit(t, "lan0", "lan+"), `is not an interface name`},
		{edit(t, "lan0", "lan 0"), `is not an interface name`},
		{edit(t, "lan0", "sixteen-letters1"), `is not an interface name`},
		{edit(t, "lan0", ""), `2: lan.interface: is empty`},
		{edit(t, lan, lan+"\nport = 65536"), `3: lan.port: is not a whole number from 1 to 65535`},
		{edit(t, lan, lan+"\nport = '5060'"), `write one, without quotes`},
		{edit(t, lan, lan+"\nintercept = 'yes'"), `3: lan.intercept: is neither true nor false`},
		{edit(t, lan, lan+"\nrealm = 'a\"b'"), `3: lan.realm: holds a quote`},
		{edit(t, lan, lan+"\nrealm = \"a\\r\\nVia: b\""), `3: lan.realm: holds a line break`},
		{edit(t, `"alice"`, `"<alice>"`), `15: client.name: holds a quote`},
		{"log_level = 'loud'\n" + base, `1: log_level: is not one of the choices; write "debug" or "info" or "warn" or "error"`},
		{"state_dir = '~/state'\n" + base, `1: state_dir: starts with ~`},
		{edit(t, proxy, `[]`), `6: core.proxy: is empty`},
		{edit(t, proxy, "[\n"+proxy+",\n'198.51.100.300',\n]"), `8: core.proxy: is not the address of a proxy`},
		{edit(t, proxy, `"sip:gw:hunter2@core"`), `is not the address of a proxy`},
		{edit(t, proxy, `"core:0"`), `is not the address of a proxy`},
		{edit(t, proxy, `"0.0.0.0"`), `is not the address of one host`},
		{edit(t, proxy, `"core;transport=sctp"`), `has an unknown parameter`},
		{edit(t, `"mcx.example.org"`, `"sip:mcx.example.org"`), `7: core.domain: is not a domain`},
		{edit(t, "sip:mcptt@", "mcptt@"), `8: core.psi: is not a SIP URI`},
		{edit(t, "sip:gw1@", "sip:"), `10: identity.public_id: is not a SIP URI with a user`},
		{edit(t, "sip:gw1@", "sip:gw1:hunter2@"), `is not a SIP URI`},
		{edit(t, "gw1@mcx.example.org", "gw1@mcx.example.org;a=>"), `is not a SIP URI`},
		{edit(t, "gw1@mcx.example.org", "gw1@mcx.example.org?Route=x"), `is not a SIP URI`},
		{edit(t, alice, `["tel:call me"]`), `17: client.identities: is not a tel URI`},
		{edit(t, alice, `[["sip:a@b"]]`), `17: client.identities: is not text`},
		{edit(t, mac, `mac = "02:00:5e:10:00"`), `16: client.mac: is not a MAC address`},
		{edit(t, mac, `mac = "ff:ff:ff:ff:ff:ff"`), `is a group address`},
		{edit(t, mac, `address = "192.168.077.010"`), `16: client.address: is not an IP address`},
		{edit(t, mac, `address = "192.168.77.10/24"`), `write "192.168.77.10" or "192.168.77.0/24"`},
		{base + "[sip]\nt1 = 500", `19: sip.t1: is not a duration`},
		{base + "[sip]\nt1 = '1ms'", `19: sip.t1: is out of range; choose from 10ms to 10s`},
		{base + "[media]\nports = '3000-2000'", `19: media.ports: is not a range`},
		{base + "[media]\nports = '80-90'", `takes in the system's ports`},
		{base + "[media]\nports = '20001-20002'", `has no even port followed by an odd one`},
		{base + "[limits]\ncalls = 0", `19: limits.calls: is not a whole number from 1 to`},
		{base + "[web]\nlisten = ':8080'", `19: web.listen: is not an IP address and port`},
		{base + "[ptt]\ngroup = 'fire'", `19: ptt.group: is not a SIP URI`},
		{base + "[audio]\ninput = 'hw:1,0'", `19: audio.input: names neither a sound card nor a file`},

		// Secrets
		{edit(t, password, `password = 1234`), `12: identity.password: is not text`},
		{edit(t, password, "password = 'hunter2\uFFFD'"), `12: identity.password: holds a character that is not UTF-8`},
		{edit(t, password, `password_file = "absent"`), `12: identity.password_file: cannot read "/etc/gw/absent": file does not exist`},
		{edit(t, password, `password_file = "empty"`), `"/etc/gw/empty" does not hold one line`},
		{edit(t, password, `password_file = "two"`), `"/etc/gw/two" does not hold one line`},
		{edit(t, password, password+"\npassword_file = 'good'"), `13: identity.password_file: is set as well as password`},

		// Routing, QoS and TLS
		{base + "[routing]\nmode = 'framed'", `18: routing.prefixes: is needed in framed mode`},
		{base + "[firewall]\nopen_lan = 'ssh'", `19: firewall.open_lan: is not a port and its protocol`},
		{base + "[qos]\nvoice = 64", `19: qos.voice: is not a whole number from 0 to 63`},
		{edit(t, "[core]", "rate = '5MB/s'\n[core]"), `5: uplink.rate: is not a rate`},
		{edit(t, lan, lan+"\naddress = '192.168.77.0/24'"), `3: lan.address: is not a host's address`},
		{edit(t, lan, lan+"\naddress = '192.168.77.1/24'\ndhcp = '10.0.0.2-10.0.0.9'"), `4: lan.dhcp: is not within the subnet`},
		{edit(t, lan, lan+"\naddress = '192.168.77.5/24'\ndhcp = '192.168.77.2-192.168.77.9'"), `4: lan.dhcp: takes in the gateway's own`},
		{edit(t, proxy, `"sips:core"`), `core.ca: is missing`},
		{edit(t, proxy, proxy+"\nca = 'good'"), `7: core.ca: names a file with no certificate`},
		{edit(t, mac, "certificate = '"+strings.Repeat("AB:", 31)+"AB'"), `lan.certificate: is missing`},

		// Together
		{edit(t, "wan0", "lan0"), `4: uplink.interface: is also lan.interface`},
		{edit(t, lan, lan+"\nrealm = 'MCX.example.org'"), `3: lan.realm: is also core.domain`},
		{edit(t, lan, lan+"\nport = 25060"), `3: lan.port: lies within media.ports, 20000-29999`},
		{edit(t, lan, lan+"\nport = 4000") + "[media]\nports = '5000-6000'", `20: media.ports: takes in uplink.port, 5060`},
		{base + "[[client]]\nname = 'Alice'\n" + mac + "\nidentities = " + alice, `19: client.name: is already the name of the client on line 15`},
		{edit(t, mac, ""), `14: client.address: is missing, and nothing else recognises this client`},
		{edit(t, alice, "[]"), `17: client.identities: is empty`},
		{edit(t, "identities = "+alice, ""), `14: client.identities: is missing`},
	} {
		_, err := inMemory(c.content, files).load()
		switch {
		case err == nil:
			t.Errorf("no error, want %s", c.want)
		case !strings.Contains(err.Error(), c.want) || !problemPattern.MatchString(err.Error()):
			t.Errorf("got:\n%v\nwant one line with:\n%s", err, c.want)
		case strings.Contains(err.Error(), "hunter2"):
			t.Errorf("the secret is in: %v", err)
		}
	}
}

func TestFaultsAreReportedTogetherInOrder(t *testing.T) {
	content := strings.NewReplacer(`"lan0"`, "lan0", "domain", "domian", `"hunter2"`, "hunter2", "02:", "zz:").Replace(base)
	_, err := inMemory(content, nil).load()
	if err == nil {
		t.Fatal("no error")
	}
	equal(t, []string{"gw.toml:2: interface", "gw.toml:7: core.domian", "gw.toml:12: password", "gw.toml:16: client.mac"},
		regexp.MustCompile(`(?m)^\S+ [^:]+`).FindAllString(err.Error(), -1))
}

func TestUnreadableFileIsNamed(t *testing.T) {
	dir := t.TempDir()
	for path, want := range map[string]string{
		dir + "/absent": "no such file",
		dir:             "is a directory",
		write(t, dir, "huge", strings.Repeat("#", maxFileBytes+1)): "larger than 1 MiB",
	} {
		if _, err := Load(path); err == nil || !strings.HasPrefix(err.Error(), path+": ") || !strings.Contains(err.Error(), want) {
			t.Errorf("Load(%q): %v, want the path and %q", path, err, want)
		}
	}
}

// FuzzLoad checks that any bytes give either well-formed problems, or values
// that are safe in a SIP header and an iptables rule.
func FuzzLoad(f *testing.F) {
	for _, path := range []string{"testdata/typical.toml", referencePath} {
		data, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data)
	}
	f.Add([]byte(base))
	// The reference has most keys only in comments.
	if reference, err := os.ReadFile(referencePath); err == nil {
		f.Add(regexp.MustCompile(`(?m)^# ?(\[|\w+ = )`).ReplaceAll(reference, []byte("$1")))
	}
	f.Add([]byte("\xff\xfea\x00=\x001\x00"))
	f.Add([]byte("a.b = [{c = [[1], []]}]\n[[d.e]]\n[d.e.f]\n[[d.e]]\ng = 1979-05-27\nh = x"))

	safeInterface := regexp.MustCompile(`^\w[\w.-]{0,14}$`)
	f.Fuzz(func(t *testing.T, data []byte) {
		content, err := Decode(data)
		if err != nil {
			return
		}
		c, err := inMemory(content, referenceSecrets).load()
		if err != nil {
			for line := range strings.SplitSeq(err.Error(), "\n") {
				if !problemPattern.MatchString(line) {
					t.Errorf("ill-formed problem %q", line)
				}
			}
			return
		}
		if err := toml.Unmarshal([]byte(content), new(map[string]any)); err != nil {
			t.Errorf("accepted what is not TOML: %v", err)
		}
		if !safeInterface.MatchString(c.LAN.Interface) || !safeInterface.MatchString(c.Uplink.Interface) {
			t.Errorf("accepted interfaces %q and %q", c.LAN.Interface, c.Uplink.Interface)
		}
		inHeaders := []string{
			c.LAN.Realm, c.Uplink.AccessType, c.Core.Domain, c.Core.PSI,
			c.Identity.PublicID, c.Identity.MCPTTID, c.Identity.Username, c.PTT.EmergencyGroup,
		}
		if c.SetUp {
			inHeaders = append(inHeaders, c.Core.Proxies[0].Host)
		}
		for _, client := range c.Clients {
			inHeaders = append(append(inHeaders, client.Name, client.Identities[0]), client.Identities[1:]...)
		}
		for _, value := range inHeaders {
			if strings.ContainsAny(value, "\x00\r\n\"<>\\") {
				t.Errorf("accepted %q for a header", value)
			}
		}
	})
}
