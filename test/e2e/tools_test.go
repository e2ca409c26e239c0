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
)

// expectFindings checks doctor's exit status, that each pattern begins a line,
// and that every failure has a remedy.
func (r *rig) expectFindings(result labtest.Result, status int, patterns ...string) {
	r.t.Helper()
	out := regexp.MustCompile(` +`).ReplaceAllString(result.Stdout, " ")
	if result.Status != status {
		r.t.Errorf("doctor exited with %d, want %d:\n%s%s", result.Status, status, out, result.Stderr)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)^" + pattern).MatchString(out) {
			r.t.Errorf("no line matches %q in\n%s", pattern, out)
		}
	}
	failures := regexp.MustCompile(`(?m)^(FAIL|warn) .*\n( Mend: \S)?`).FindAllStringSubmatch(out, -1)
	for _, failure := range failures {
		if failure[2] == "" {
			r.t.Errorf("there is no remedy for %s", failure[0])
		}
	}
}

func (r *rig) doctor(overrides ...string) labtest.Result {
	r.t.Helper()
	return r.Command("doctor", "--config", r.Config(overrides...))
}

func TestDoctorPassesAGoodMachineAndChangesNothing(t *testing.T) {
	r := prepare(t)
	r.expectFindings(r.doctor(`uplink.rate = "1Mbit"`, pageSetting), 0,
		"ok configuration", "warn daemon", "ok privileges", "ok iptables", "ok kernel", "ok folders", "(ok|warn) clock",
		"ok lan", "ok uplink", "ok core .*198.51.100.10:5060", "ok ports", "skip sound", "skip gpio")
	r.core.AwaitRequest("OPTIONS")
	lacks(t, "the rules", r.Run(r.Gateway, "iptables-save")+r.Run(r.Gateway, "tc", "qdisc"), "MCPTTGW", "htb")

	r.serve()
	c := r.outgoing(r.alice).connect()
	rules := r.Run(r.Gateway, "iptables", "-S")
	r.expectFindings(r.gateway.Command("doctor"), 0, "ok daemon", "ok kernel", "ok rules", "ok core", "ok authorisation")
	equal(t, "the rules", r.Run(r.Gateway, "iptables", "-S"), rules)
	c.talkInKernel()
}

func TestDoctorNamesEachFault(t *testing.T) {
	r := prepare(t)
	const silentProxy = "sip:198.51.100.10:5999"
	r.step("interfaces", func(*currentTest) {
		r.expectFindings(r.doctor(`lan.interface = "lan9"`, `uplink.interface = "wan9"`), 1, "FAIL lan .*lan9", "FAIL uplink .*wan9", "skip core")
	})
	r.step("a port in use", func(t *currentTest) {
		peer.NewSocket(t, r.Gateway, netip.AddrPortFrom(ipv4.gatewayLAN, 5060))
		r.expectFindings(r.doctor(), 1, `FAIL ports UDP 192.168.77.1:5060 \(lan.port\)`)
	})
	r.step("a silent core", func(*currentTest) {
		r.expectFindings(r.doctor(quickTimers, `core.proxy = "`+silentProxy+`"`), 1, "FAIL core .*core_unreachable")
		r.expectFindings(r.doctor(`sip.t1 = "300ms"`, `core.proxy = ["`+silentProxy+`", "sip:198.51.100.10"]`), 0, "warn core .*5999", "ok core")
	})
	r.step("no name server", func(*currentTest) {
		r.expectFindings(r.doctor(`core.proxy = "sip:pcscf.example.org:5060"`, `uplink.dns = "`+lab.CoreAddr.String()+`"`), 1, "FAIL dns .*pcscf")
	})
	r.step("sound and GPIO", func(*currentTest) {
		r.expectFindings(r.doctor(`ptt.group = "`+groupID+`"`, `audio.input = "file:none.wav"`, `board.ptt_button = "no-such-chip:1"`), 1,
			"FAIL sound audio.input", "FAIL gpio .*line_missing")
	})
	r.step("a faulty file", func(*currentTest) {
		r.expectFindings(r.doctor(`lan.prot = 1`), 1, "FAIL configuration", "ok kernel")
	})
	r.step("a refused gateway", func(*currentTest) {
		r.core.Handle("PUBLISH", peer.Answer(403))
		r.launch()
		r.awaitFault("authorisation_refused")
		r.expectFindings(r.gateway.Command("doctor"), 1, "warn daemon", "ok core", "FAIL authorisation .*authorisation_refused")
	})
}

// doctorUnder runs doctor by way of another program.
func (r *rig) doctorUnder(wrapper ...string) labtest.Result {
	r.t.Helper()
	p := r.Spawn(r.Gateway, exec.Command(wrapper[0], append(wrapper[1:], labtest.Program("mcpttgw"), "doctor", "--config", r.Config())...))
	return labtest.Result{Status: p.Wait(), Stdout: p.Log()}
}

func TestDoctorWithFewerPrivileges(t *testing.T) {
	r := prepare(t)
	r.expectFindings(r.doctorUnder("setpriv", "--inh-caps=-all", "--bounding-set=-sys_admin"), 0, "ok privileges", "skip kernel .*CAP_SYS_ADMIN")
	lacks(t, "the rules", r.Run(r.Gateway, "iptables-save"), "MCPTTGW")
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
	equal(t, "the number of failures", strings.Count(result.Stdout, "FAIL"), 1)
}

func TestCallsGoOnWithoutTheFloorObserver(t *testing.T) {
	r := prepare(t)
	daemon := r.Spawn(r.Gateway, exec.Command("setpriv", "--inh-caps=-all", "--bounding-set=-net_raw",
		labtest.Program("mcpttgw"), "run", "--config", r.Config()))
	labtest.Await(t, "the gateway to be authorised", func() bool { return strings.Contains(daemon.Log(), "part=authorisation") })
	r.outgoing(r.alice).connect().talk()
	equal(t, "the number of warnings", strings.Count(daemon.Log(), "Who has the floor cannot be shown"), 1)
}

func TestBundleWithAndWithoutTheDaemon(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()
	c.talk()
	always := map[string]string{
		"doctor.txt": "privileges", "mcpttgw.toml": "interface = 'lan0'", "rules.txt": "-A MCPTTGW-INPUT", "routes.txt": "198.51.100.0/24",
		"flows.txt": c.caller.media.RTP.Addr.String(), "system.txt": "Linux", "journal.log": "journalctl",
	}
	fromDaemon := map[string]string{"status.json": `"in_service": true`, "events.log": "Starting.", "trace.txt": c.invite.CallID()}
	up := r.Bundle(r.gateway.ConfigPath)
	r.gateway.Stop()
	down := r.Bundle(r.gateway.ConfigPath)
	for name, words := range always {
		contains(t, name, up[name], words)
		contains(t, name+" without the daemon", down[name], words)
	}
	for name, words := range fromDaemon {
		contains(t, name, up[name], words)
		contains(t, name+" without the daemon", down[name], "the daemon is not running")
	}
	contains(t, "doctor.txt with no file", r.Bundle("/no/such.toml")["doctor.txt"], "FAIL", "/no/such.toml")

	for _, path := range []string{"/no/such/bundle.tar.gz", t.TempDir()} {
		result := r.gateway.Command("support-bundle", path)
		equal(t, "the exit status", result.Status, 1)
		contains(t, "the error", result.Stderr, "writing "+path)
	}
}

func TestMetricsCountACallAndNameNobody(t *testing.T) {
	r := start(t, pageSetting, fmt.Sprintf("web.token = %q", webToken))
	r.register(r.alice)
	r.outgoing(r.alice).connect()
	text := r.visitorOn(r.alice.Host).ask(200, "GET /metrics", "", "Authorization: Bearer "+webToken).text
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("Prometheus's linter says %v, %v", problems, err)
	}
	contains(t, "the metrics", text, "mcpttgw_in_service 1", "mcpttgw_clients_registered 1", `mcpttgw_calls{state="confirmed"} 1`)
	lacks(t, "the metrics", text, "alice", "sip:", labtest.Domain, lanSubnet, "198.51.100.")
}
