package config

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// base is the file that tests edit. Expected messages count its lines.
const base = `[lan]
interface = "lan0"
[uplink]
interface = "wan0"
[core]
proxy = "sip:198.51.100.10:5060"
domain = "mcx.example.org"
psi = "sip:mcptt@mcx.example.org"
[identity]
public_id = "sip:gw1@mcx.example.org"
mcptt_id = "sip:engine1@mcx.example.org"
password = "hunter2"
access_token = "hunter2.token"
[[client]]
name = "alice"
mac = "02:00:5e:10:00:0a"
identities = ["sip:alice@mcx.example.org"]
`

func edit(t *testing.T, old, replacement string) string {
	t.Helper()
	if !strings.Contains(base, old) {
		t.Fatalf("the base file has no %q", old)
	}
	return strings.Replace(base, old, replacement, 1)
}

func write(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func mustLoad(t *testing.T, path string) *Config {
	t.Helper()
	c, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func loadText(t *testing.T, content string) *Config {
	t.Helper()
	return mustLoad(t, write(t, t.TempDir(), "gw.toml", content))
}

func equal[T any](t *testing.T, want, got T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{}, netip.AddrPort{})); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func encode(t *testing.T, e encoding.Encoding, s string) string {
	t.Helper()
	s, err := e.NewEncoder().String(s)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

var defaultPTT = PTT{
	EmergencyButton: RaiseBoth, TalkLimit: time.Minute, SessionExpires: 30 * time.Minute, Calls: 2,
	NormalPriority: "mcpttp.0", PerilPriority: "mcpttp.14", EmergencyPriority: "mcpttp.15",
	Private: Private{Rank: AboveGroups}, Redirect: Redirect{MaxForwardings: 5}, Location: Location{Report: true},
	Remote: Remote{Select: true, Talk: 15 * time.Second},
}

var defaultFloor = Floor{
	Priority: 1, ImminentPerilPriority: 5, EmergencyPriority: 9, Queueing: true, C100: 3, C101: 3, C104: 3,
	T100: time.Second, T101: time.Second, T103: 4 * time.Second, T104: time.Second, T132: 2 * time.Second,
}

func audioWith(input, output string) Audio {
	return Audio{
		Input: input, Output: output, Codecs: []string{"AMR-WB", "PCMA", "PCMU"}, OctetAlign: true, Mode: 8,
		Backlog: 5 * time.Second, Tail: 60 * time.Millisecond,
	}
}

func TestGroupsAreListedOnceInOrder(t *testing.T) {
	got := loadText(t, base+"[ptt]\ngroup = 'sip:b@x'\ngroups = ['sip:a@x', 'sip:b@x']\nchat_groups = ['sip:c@x', 'sip:b@x']\nemergency_group = 'sip:e@x'")
	equal(t, []Group{{"sip:b@x", true}, {"sip:a@x", false}, {"sip:c@x", true}, {"sip:e@x", false}}, got.PTT.Groups)
}

func TestTypicalFileGetsEveryDefault(t *testing.T) {
	dir, err := filepath.Abs("testdata")
	if err != nil {
		t.Fatal(err)
	}
	ptt := defaultPTT
	ptt.Groups = []Group{{ID: "sip:fire@mcx.example.org"}}
	equal(t, &Config{
		StateDir: "/var/lib/mcpttgw", RunDir: "/run/mcpttgw", LogLevel: slog.LevelInfo, SetUp: true,
		LAN:     LAN{Interface: "lan0", Port: 5060, Intercept: true, Realm: "mcpttgw", Expires: 30 * time.Second, TLSPort: 5061},
		Uplink:  Uplink{Driver: DriverInterface, Interface: "wan0", Port: 5060, AccessType: "3GPP-E-UTRAN-FDD"},
		Modem:   defaultModem,
		Routing: Routing{Mode: ModeNAT},
		QoS:     QoS{Voice: 46, Signalling: 40},
		Core: Core{
			Proxies: []Proxy{{Host: "198.51.100.10", Port: 5060}},
			Domain:  "mcx.example.org", PSI: "sip:mcptt@mcx.example.org", KeepAlive: 20 * time.Second,
		},
		Identity: Identity{
			ProfileIndex: 1,
			PublicID:     "sip:gw1@mcx.example.org", MCPTTID: "sip:engine1@mcx.example.org", Username: "gw1",
			Password: "...", AccessToken: "...", AuthoriseWith: AuthoriseWithPublish, Expires: time.Hour,
		},
		Clients: []Client{{
			Name: "alice", Address: netip.MustParsePrefix("192.168.77.10/32"), Digest: "MD5", Intercept: true,
			Identities: []string{"sip:alice@mcx.example.org"},
		}},
		SIP:   SIP{T1: 500 * time.Millisecond},
		Media: Media{PortMin: 20000, PortMax: 29999, KeepAlive: 20 * time.Second, ProbeAfter: 10 * time.Minute},
		Limits: Limits{
			MessageBytes: 65536, BodyParts: 16, XMLDepth: 32, MediaLines: 8, RegisteredClients: 256,
			CallsPerClient: 64, Calls: 1024, RequestsPerSecond: 500, ConnectionsPerAddress: 16, Connections: 1024,
		},
		Web:   Web{Listen: netip.MustParseAddrPort("192.168.77.1:8080"), ConfirmWithin: time.Minute},
		PTT:   ptt,
		Floor: defaultFloor,
		Audio: audioWith("file:"+dir+"/in.wav", "file:"+dir+"/out.wav"),
	}, mustLoad(t, "testdata/typical.toml"))
}

func TestEveryKeyReachesItsField(t *testing.T) {
	got := loadText(t, `
state_dir = "/data/"
run_dir = "/tmp/run"
log_level = "debug"
uplink = { interface = "wwan0", port = 5080, access_type = "3gpp-nr-tdd", dns = "192.0.2.53", rate = "1.5 Mbit/s" }
routing = { mode = "Framed", prefixes = "10.45.8.0/24", fallback = "NAT", destinations = "203.0.113.5" }
firewall = { open_lan = "22/TCP", open_uplink = ["500-501/udp"] }
qos = { voice = 44, signalling = 24 }
sip.t1 = "10ms"
media = { ports = "30000-30099", keepalive = "2s", probe_after = "3s" }
web = { listen = "[2001:db8::1]:443", tls = true, token = "0123456789abcdef", hosts = "GW.example.org.", confirm_within = "2m" }
audio = { input = "ALSA:hw:1,0", output = "file:/tmp/out.wav" }
[lan]
interface = "br-lan.7"
port = 5070
intercept = false
realm = "engine 1"
expires = "1m"
tls_port = 5071
address = "10.45.8.1/24"
dhcp = "10.45.8.100 - 10.45.8.199"
[core]
proxy = ["sip:PCSCF.example.org;transport=TCP;lr", "[2001:db8::10]:5062", "2001:db8::11"]
domain = "mcx.example.org"
psi = "sip:mcptt.example.org"
allow = ["198.51.100.0/28", "2001:db8::7"]
keepalive = "1s"
[identity]
public_id = "sip:+15555550100@mcx.example.org;user=phone"
mcptt_id = "sip:Engine1@mcx.example.org"
username = "gw1@ims.example.org"
password = ' a "b" <c> '
access_token = "token"
authorise_with = "register"
expires = "10m"
[[client]]
name = "console"
address = "192.168.77.16/28"
mac = "02:00:5e:10:00:0a"
password = "pässword"
digest = "sha-256"
identities = ["sips:a@mcx.example.org", "TEL:+1-555-555-0101"]
[limits]
message_bytes = 2_000
body_parts = 2
xml_depth = 3
media_lines = 4
registered_clients = 5
calls_per_client = 6
calls = 7
requests_per_second = 8
connections_per_address = 9
connections = 0x10
`)
	got.Warnings = nil
	equal(t, &Config{
		StateDir: "/data", RunDir: "/tmp/run", LogLevel: slog.LevelDebug, SetUp: true, Modem: defaultModem,
		LAN: LAN{
			Interface: "br-lan.7", Port: 5070, Realm: "engine 1", Expires: time.Minute, TLSPort: 5071, DNS: true,
			Addresses: []netip.Prefix{netip.MustParsePrefix("10.45.8.1/24")},
			DHCP:      AddrRange{netip.MustParseAddr("10.45.8.100"), netip.MustParseAddr("10.45.8.199")},
		},
		Uplink: Uplink{
			Driver: DriverInterface, Interface: "wwan0", Port: 5080, AccessType: "3GPP-NR-TDD",
			DNS: []netip.Addr{netip.MustParseAddr("192.0.2.53")}, Rate: 1_500_000,
		},
		Routing: Routing{
			Mode: ModeFramed, Prefixes: []netip.Prefix{netip.MustParsePrefix("10.45.8.0/24")}, FallBack: true,
			Destinations: []netip.Prefix{netip.MustParsePrefix("203.0.113.5/32")},
		},
		Firewall: Firewall{LAN: []Service{{"tcp", 22, 22}}, Uplink: []Service{{"udp", 500, 501}}},
		QoS:      QoS{Voice: 44, Signalling: 24},
		Core: Core{
			Proxies: []Proxy{
				{Host: "pcscf.example.org", Transport: "tcp"}, {Host: "2001:db8::10", Port: 5062}, {Host: "2001:db8::11", Port: 5060},
			},
			Domain: "mcx.example.org", PSI: "sip:mcptt.example.org", KeepAlive: time.Second,
			Allow: []netip.Prefix{netip.MustParsePrefix("198.51.100.0/28"), netip.MustParsePrefix("2001:db8::7/128")},
		},
		Identity: Identity{
			ProfileIndex: 1,
			PublicID:     "sip:+15555550100@mcx.example.org;user=phone", MCPTTID: "sip:Engine1@mcx.example.org",
			Username: "gw1@ims.example.org", Password: ` a "b" <c> `, AccessToken: "token",
			AuthoriseWith: AuthoriseWithRegister, Expires: 10 * time.Minute,
		},
		Clients: []Client{{
			Name: "console", Address: netip.MustParsePrefix("192.168.77.16/28"), MAC: net.HardwareAddr{2, 0, 0x5e, 0x10, 0, 0x0a},
			Password: "pässword", Digest: "SHA-256", Intercept: true, Identities: []string{"sips:a@mcx.example.org", "tel:+1-555-555-0101"},
		}},
		SIP:   SIP{T1: 10 * time.Millisecond},
		Media: Media{PortMin: 30000, PortMax: 30099, KeepAlive: 2 * time.Second, ProbeAfter: 3 * time.Second},
		Limits: Limits{
			MessageBytes: 2000, BodyParts: 2, XMLDepth: 3, MediaLines: 4, RegisteredClients: 5,
			CallsPerClient: 6, Calls: 7, RequestsPerSecond: 8, ConnectionsPerAddress: 9, Connections: 16,
		},
		PTT: defaultPTT,
		Web: Web{
			Listen: netip.MustParseAddrPort("[2001:db8::1]:443"), TLS: true,
			Token: "0123456789abcdef", Hosts: []string{"gw.example.org"}, ConfirmWithin: 2 * time.Minute,
		},
		Floor: defaultFloor,
		Audio: audioWith("alsa:hw:1,0", "file:/tmp/out.wav"),
	}, got)
}

func TestOtherSpellingsMeanTheSame(t *testing.T) {
	commented := "# Löschzug – “Süd”\n" + base
	for name, content := range map[string]string{
		"BOM":                  "\ufeff" + base,
		"CRLF":                 strings.ReplaceAll(base, "\n", "\r\n"),
		"CR":                   strings.ReplaceAll(base, "\n", "\r"),
		"no final newline":     strings.TrimSpace(base),
		"UTF-16LE":             encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), commented),
		"UTF-16BE":             encode(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), commented),
		"UTF-16LE, no BOM":     encode(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), commented),
		"UTF-16BE, no BOM":     encode(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), commented),
		"Windows-1252":         encode(t, charmap.Windows1252, commented),
		"Windows-1252 and BOM": "\ufeff" + encode(t, charmap.Windows1252, commented),
		"capitals": `log_level = "INFO"` + "\nrouting.mode = 'NAT'\n" +
			edit(t, "[core]", "driver = 'Interface'\naccess_type = '3gpp-e-utran-fdd'\n[core]") + `digest = "md5"` + "\npassword = 'x'",
		"capitals in URIs":  edit(t, "sip:gw1@mcx.example.org", "SIP:gw1@MCX.Example.org"),
		"MAC with dashes":   edit(t, "02:00:5e:10:00:0a", "02-00-5E-10-00-0A"),
		"MAC with dots":     edit(t, "02:00:5e:10:00:0a", "0200.5e10.000a"),
		"bare MAC":          edit(t, "02:00:5e:10:00:0a", "02005E10000A"),
		"proxy, no scheme":  edit(t, "sip:198.51.100.10:5060", "198.51.100.10:5060"),
		"proxy, no port":    edit(t, "sip:198.51.100.10:5060", "sip:198.51.100.10"),
		"proxy, bare":       edit(t, "sip:198.51.100.10:5060", "198.51.100.10"),
		"proxy, in a list":  edit(t, `"sip:198.51.100.10:5060"`, `["sip:198.51.100.10:5060;lr"]`),
		"identity, no list": edit(t, `["sip:alice@mcx.example.org"]`, `"sip:alice@mcx.example.org"`),
		"one [client]":      edit(t, "[[client]]", "[client]"),
		"padded":            edit(t, `"lan0"`, `" lan0 "`),
		"spaced units":      base + "[media]\nports = '20000 – 29999'\nkeepalive = '20 S'",
	} {
		t.Run(name, func(t *testing.T) {
			want := loadText(t, base)
			if name == "capitals" {
				want.Clients[0].Password = "x"
			}
			equal(t, want, loadText(t, content))
		})
	}
}

func TestSecretFiles(t *testing.T) {
	for name, content := range map[string]string{
		"bare":    " pä ss",
		"newline": " pä ss\n",
		"padded":  "\n pä ss\n  \n\t\n",
		"Notepad": "\ufeff pä ss\r\n",
		"UTF-16":  encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), " pä ss\r\n"),
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			absolute := write(t, dir, "secret", content)
			c := mustLoad(t, write(t, dir, "gw.toml", strings.NewReplacer(
				`password = "hunter2"`, `password_file = "secret"`,
				`access_token = "hunter2.token"`, fmt.Sprintf("access_token_file = %q", absolute),
			).Replace(base)+`password_file = "./secret"`))
			equal(t, []Secret{" pä ss", " pä ss", " pä ss"}, []Secret{c.Identity.Password, c.Identity.AccessToken, c.Clients[0].Password})
		})
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	c := loadText(t, base)
	var out strings.Builder
	fmt.Fprintf(&out, "%v %+v %#v", c, c, c)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("loaded", "config", c, "password", c.Identity.Password)
	if strings.Contains(out.String(), "hunter2") || !strings.Contains(out.String(), redacted) {
		t.Errorf("the secrets are not replaced in:\n%s", &out)
	}
}

func TestDefaultUsername(t *testing.T) {
	for user, want := range map[string]string{"gw%401": "gw@1", "gw%22%0d%0a": "gw%22%0d%0a"} {
		equal(t, want, loadText(t, edit(t, "gw1", user)).Identity.Username)
	}
}

func TestWarnings(t *testing.T) {
	noClients, _, _ := strings.Cut(base, "[[client]]")
	for content, want := range map[string]string{
		noClients:               ":1: client: there is none, so every LAN device is refused",
		base + `digest = "MD5"`: ":18: client.digest: has no effect",
	} {
		if got := loadText(t, content).Warnings; len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("warnings %q, want one with %q", got, want)
		}
	}
}

func TestRunDir(t *testing.T) {
	dir := t.TempDir()
	for _, c := range []struct{ content, want, wantErr string }{
		{content: base, want: "/run/mcpttgw"},
		{content: "run_dir = 'run'", want: dir + "/run"},
		{content: "run_dir = '/r'\nlog_level = debug\n[identity]\npassword_file = 'absent'", want: "/r"},
		{content: "run_dir = 7", wantErr: ":1: run_dir: is not text"},
		{content: "\nrun_dir = /r", wantErr: ":2: run_dir: is not valid TOML"},
		{content: "[lan", wantErr: ":1: is not valid TOML"},
	} {
		got, err := RunDir(write(t, dir, "gw.toml", c.content))
		if got != c.want || (err != nil) != (c.wantErr != "") || !strings.Contains(fmt.Sprint(err), c.wantErr) {
			t.Errorf("RunDir of %q = %q, %v; want %q, %s", c.content, got, err, c.want, c.wantErr)
		}
	}
}
