package e2e_test

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// expectFindings checks doctor's exit status, that each pattern begins a line,
// and that every failure has a remedy.
func (r *rig) expectFindings(result labtest.Result, status int, patterns ...string) {
	r.T.Helper()
	out := regexp.MustCompile(` +`).ReplaceAllString(result.Stdout, " ")
	if result.Status != status {
		r.T.Errorf("doctor exited with %d, want %d:\n%s%s", result.Status, status, out, result.Stderr)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)^" + pattern).MatchString(out) {
			r.T.Errorf("no line matches %q in\n%s", pattern, out)
		}
	}
	failures := regexp.MustCompile(`(?m)^(FAIL|warn) .*\n( Mend: \S)?`).FindAllStringSubmatch(out, -1)
	for _, failure := range failures {
		if failure[2] == "" {
			r.T.Errorf("there is no remedy for %s", failure[0])
		}
	}
}

func (r *rig) doctor(overrides ...string) labtest.Result {
	r.T.Helper()
	return r.Command("doctor", "--config", r.Config(overrides...))
}

func TestDoctorPassesAGoodMachineAndChangesNothing(t *testing.T) {
	r := prepare(t)
	r.expectFindings(r.doctor(`uplink.rate = "1Mbit"`, pageSetting), 0,
		"ok configuration", "warn daemon", "ok privileges", "ok iptables", "ok kernel", "ok folders", "(ok|warn) clock",
		"ok lan", "ok uplink", "ok core .*198.51.100.10:5060", "ok ports", "skip sound", "skip gpio")
	r.Core.AwaitRequest("OPTIONS")
	labtest.Lacks(t, "the rules", r.Run(r.Gateway, "iptables-save")+r.Run(r.Gateway, "tc", "qdisc"), "MCPTTGW", "htb")

	r.serve()
	c := r.Outgoing(r.Alice).Connect()
	rules := r.Run(r.Gateway, "iptables", "-S")
	r.expectFindings(r.gateway.Command("doctor"), 0, "ok daemon", "ok kernel", "ok rules", "ok core", "ok authorisation")
	labtest.Equal(t, "the rules", r.Run(r.Gateway, "iptables", "-S"), rules)
	c.TalkInKernel()
}

func TestDoctorNamesEachFault(t *testing.T) {
	r := prepare(t)
	const silentProxy = "sip:198.51.100.10:5999"
	r.Step("interfaces", func(*relaytest.T) {
		r.expectFindings(r.doctor(`lan.interface = "lan9"`, `uplink.interface = "wan9"`), 1, "FAIL lan .*lan9", "FAIL uplink .*wan9", "skip core")
	})
	r.Step("a port in use", func(t *relaytest.T) {
		peer.NewSocket(t, r.Gateway, netip.AddrPortFrom(ipv4.gatewayLAN, 5060))
		r.expectFindings(r.doctor(), 1, `FAIL ports UDP 192.168.77.1:5060 \(lan.port\)`)
	})
	r.Step("a silent core", func(*relaytest.T) {
		r.expectFindings(r.doctor(relaytest.QuickTimers, `core.proxy = "`+silentProxy+`"`), 1, "FAIL core .*core_unreachable")
		r.expectFindings(r.doctor(`sip.t1 = "300ms"`, `core.proxy = ["`+silentProxy+`", "sip:198.51.100.10"]`), 0, "warn core .*5999", "ok core")
	})
	r.Step("no name server", func(*relaytest.T) {
		r.expectFindings(r.doctor(`core.proxy = "sip:pcscf.example.org:5060"`, `uplink.dns = "`+lab.CoreAddr.String()+`"`), 1, "FAIL dns .*pcscf")
	})
	r.Step("sound and GPIO", func(*relaytest.T) {
		r.expectFindings(r.doctor(`ptt.group = "`+relaytest.GroupID+`"`, `audio.input = "file:none.wav"`, `board.ptt_button = "no-such-chip:1"`), 1,
			"FAIL sound audio.input", "FAIL gpio .*line_missing")
	})
	r.Step("a faulty file", func(*relaytest.T) {
		r.expectFindings(r.doctor(`lan.prot = 1`), 1, "FAIL configuration", "ok kernel")
	})
	r.Step("a refused gateway", func(*relaytest.T) {
		r.Core.Handle("PUBLISH", peer.Answer(403))
		r.launch()
		r.AwaitFault("authorisation_refused")
		r.expectFindings(r.gateway.Command("doctor"), 1, "warn daemon", "ok core", "FAIL authorisation .*authorisation_refused")
	})
}

// doctorUnder runs doctor by way of another program.
func (r *rig) doctorUnder(wrapper ...string) labtest.Result {
	r.T.Helper()
	p := r.Spawn(r.Gateway, exec.Command(wrapper[0], append(wrapper[1:], labtest.Program("mcpttgw"), "doctor", "--config", r.Config())...))
	return labtest.Result{Status: p.Wait(), Stdout: p.Log()}
}

func TestDoctorWithFewerPrivileges(t *testing.T) {
	r := prepare(t)
	r.expectFindings(r.doctorUnder("setpriv", "--inh-caps=-all", "--bounding-set=-sys_admin"), 0, "ok privileges", "skip kernel .*CAP_SYS_ADMIN")
	labtest.Lacks(t, "the rules", r.Run(r.Gateway, "iptables-save"), "MCPTTGW")
	r.expectFindings(r.doctorUnder("setpriv", "--inh-caps=-all", "--bounding-set=-net_admin"), 1, "FAIL privileges .*CAP_NET_ADMIN")
}

func TestDoctorNamesTheFeatureThatTheKernelLacks(t *testing.T) {
	r := prepare(t)
	dir := t.TempDir()
	const refusesDSCP = "#!/bin/sh\nif grep -q DSCP; then echo 'Extension DSCP not supported' >&2; exit 1; fi\n"
	labtest.Must(t, os.WriteFile(filepath.Join(dir, "script"), []byte(refusesDSCP), 0o600))
	// Written by another process, so that no child of this one holds it open.
	r.Run(r.Gateway, "install", filepath.Join(dir, "script"), filepath.Join(dir, "iptables-restore"))
	result := r.doctorUnder("env", "PATH="+dir+":"+os.Getenv("PATH"))
	r.expectFindings(result, 1, "FAIL kernel It lacks DSCP in iptables", " Mend: .*NETFILTER_XT_TARGET_DSCP")
	labtest.Equal(t, "the number of failures", strings.Count(result.Stdout, "FAIL"), 1)
}

func TestCallsGoOnWithoutTheFloorObserver(t *testing.T) {
	r := prepare(t)
	daemon := r.Spawn(r.Gateway, exec.Command("setpriv", "--inh-caps=-all", "--bounding-set=-net_raw",
		labtest.Program("mcpttgw"), "run", "--config", r.Config()))
	labtest.Await(t, "the gateway to be authorised", func() bool { return strings.Contains(daemon.Log(), "part=authorisation") })
	r.Outgoing(r.Alice).Connect().Talk()
	labtest.Equal(t, "the number of warnings", strings.Count(daemon.Log(), "Who has the floor cannot be shown"), 1)
}

func TestBundleWithAndWithoutTheDaemon(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice).Connect()
	c.Talk()
	always := map[string]string{
		"doctor.txt": "privileges", "mcpttgw.toml": "interface = 'lan0'", "rules.txt": "-A MCPTTGW-INPUT", "routes.txt": "198.51.100.0/24",
		"flows.txt": c.Caller.Media.RTP.Addr.String(), "system.txt": "Linux", "journal.log": "journalctl",
	}
	fromDaemon := map[string]string{"status.json": `"in_service": true`, "events.log": "Starting.", "trace.txt": c.Invite.CallID()}
	up := r.Bundle(r.gateway.ConfigPath)
	r.gateway.Stop()
	down := r.Bundle(r.gateway.ConfigPath)
	for name, words := range always {
		labtest.Contains(t, name, up[name], words)
		labtest.Contains(t, name+" without the daemon", down[name], words)
	}
	for name, words := range fromDaemon {
		labtest.Contains(t, name, up[name], words)
		labtest.Contains(t, name+" without the daemon", down[name], "the daemon is not running")
	}
	labtest.Contains(t, "doctor.txt with no file", r.Bundle("/no/such.toml")["doctor.txt"], "FAIL", "/no/such.toml")

	for _, path := range []string{"/no/such/bundle.tar.gz", t.TempDir()} {
		result := r.gateway.Command("support-bundle", path)
		labtest.Equal(t, "the exit status", result.Status, 1)
		labtest.Contains(t, "the error", result.Stderr, "writing "+path)
	}
}

func TestMetricsCountACallAndNameNobody(t *testing.T) {
	r := start(t, pageSetting, fmt.Sprintf("web.token = %q", webToken))
	r.Register(r.Alice)
	r.Outgoing(r.Alice).Connect()
	text := r.visitorOn(r.Alice.Host).ask(200, "GET /metrics", "", "Authorization: Bearer "+webToken).text
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("Prometheus's linter says %v, %v", problems, err)
	}
	labtest.Contains(t, "the metrics", text, "mcpttgw_in_service 1", "mcpttgw_clients_registered 1", `mcpttgw_calls{state="confirmed"} 1`)
	labtest.Lacks(t, "the metrics", text, "alice", "sip:", labtest.Domain, relaytest.LANSubnet, "198.51.100.")
}
