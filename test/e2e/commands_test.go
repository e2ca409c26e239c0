package e2e_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/relaytest"
)

func TestExitStatusIsZeroOneOrTwo(t *testing.T) {
	r := prepare(t)
	good := r.Config()
	for name, c := range map[string]struct {
		args []string
		want int
	}{
		"version":                  {[]string{"version"}, 0},
		"config after the command": {[]string{"check", "--config", good}, 0},
		"config before it":         {[]string{"--config", good, "check"}, 0},
		"cleanup with no rules":    {[]string{"cleanup", "--config", good}, 0},
		"a missing file":           {[]string{"check", "--config", good + ".missing"}, 1},
		"status with no daemon":    {[]string{"status", "--config", good}, 1},
		"--version":                {[]string{"--version"}, 0},
		"help with a command":      {[]string{"help", "check"}, 0},
		"no command":               {nil, 2},
		"an unknown command":       {[]string{"dance"}, 2},
		"an unknown option":        {[]string{"status", "--yaml", "--config", good}, 2},
		"a stray word":             {[]string{"check", "--config", good, "twice"}, 2},
		"config with no file":      {[]string{"check", "--config"}, 2},
	} {
		r.Step(name, func(t *relaytest.T) {
			result := r.Command(c.args...)
			labtest.Equal(t, "the exit status", result.Status, c.want)
			if c.want != 0 && result.Stderr == "" {
				t.Error("it fails without saying why")
			}
		})
	}
}

func TestCheckNeedsNoneOfTheInterfaces(t *testing.T) {
	r := prepare(t)
	result := r.Command("check", "--config", r.Config(`lan.interface = "elsewhere0"`, `uplink.interface = "elsewhere1"`))
	labtest.Equal(t, "the exit status", result.Status, 0)
}

func TestBadConfigurationNamesFileLineKeyAndRemedyAndChangesNothing(t *testing.T) {
	r := prepare(t)
	good, err := os.ReadFile(r.Config())
	labtest.Must(t, err)
	bad := r.File("*.toml", "# line 1\nloglevel = \"info\"\n"+string(good))
	before := r.kernelState()

	for _, command := range []string{"check", "run"} {
		result := r.Command(command, "--config", bad)
		labtest.Equal(t, command+"'s exit status", result.Status, 1)
		labtest.Contains(t, command+"'s complaint", result.Stderr, bad+":2:", "loglevel", "log_level")
	}
	labtest.Equal(t, "the kernel's state", r.kernelState(), before)
	if _, err := os.Stat(r.RunDir); err == nil {
		t.Error("run_dir was created")
	}
}

func TestEverySectionOfTheConfigurationStartsAWorkingGateway(t *testing.T) {
	r := start(t, `
		web.listen = "192.168.77.1:8080"
		ptt.group = "sip:fire@mcx.example.org"
		audio = {input = "file:in.wav", output = "file:out.wav"}`)
	r.Outgoing(r.Alice).Connect().Talk()

	for _, path := range []string{r.StateDir, filepath.Join(r.RunDir, "control.sock")} {
		file, err := os.Stat(path)
		labtest.Must(t, err)
		labtest.Equal(t, "what others may do with "+path, file.Mode().Perm()&0o002, 0)
	}
}

func TestStatusTellsOfHealthUplinkClientsAndCalls(t *testing.T) {
	r := start(t)
	r.Register(r.Alice)
	c := r.Outgoing(r.Alice).Ring()
	c.Respond(c.Callee.Reply(180, c.Offered))
	if calls := r.gateway.Status().Calls; len(calls) != 1 || calls[0].State != "early" {
		t.Errorf("the calls are %+v, want one early one", calls)
	}
	c.Accept(c.Reply(200)).Talk()

	report := r.gateway.Status()
	labtest.Contains(t, "`version`", r.Command("version").Stdout, report.Version)
	labtest.Equal(t, "the uplink's address", report.Uplink.Address, lab.GatewayUplink.String())
	labtest.Equal(t, "the uplink's interface", report.Uplink.Interface, lab.UplinkInterface)
	labtest.Equal(t, "the access", report.Uplink.Access, labtest.AccessType)
	labtest.Equal(t, "the proxy", report.Uplink.Proxy, r.Core.Addr.String())
	labtest.Equal(t, "the public ID", report.Identity.PublicID, labtest.PublicID)
	labtest.Equal(t, "the MCPTT ID", report.Identity.MCPTTID, labtest.MCPTTID)
	labtest.Equal(t, "registered and authorised", report.Identity.Registered && report.Identity.Authorised, true)
	labtest.Equal(t, "alice's address", relaytest.ClientIn(report, "alice").Address, labtest.AliceAddr.String())
	labtest.EqualLists(t, "alice's identities", relaytest.ClientIn(report, "alice").Identities, relaytest.AliceID)
	labtest.Equal(t, "bob, who is not there", relaytest.ClientIn(report, "bob").Name+relaytest.ClientIn(report, "bob").Address, "bob")
	if report.Counters.Relayed < 2 {
		t.Errorf("%d requests were relayed, want the REGISTER and the INVITE at least", report.Counters.Relayed)
	}

	if len(report.Calls) != 1 || len(report.Calls[0].Streams) != 2 {
		t.Fatalf("the calls are %+v, want one with two streams", report.Calls)
	}
	got := report.Calls[0]
	labtest.EqualLists(t, "the call", []string{got.CallID, got.Client, got.Direction, got.State, got.Peer},
		c.Invite.CallID(), "alice", "outgoing", "confirmed", relaytest.GroupID)
	for i, stream := range got.Streams {
		labtest.Equal(t, "the stream's media", stream.Media, c.Caller.Told[i].Media)
		labtest.Equal(t, "its port", stream.Port, c.Caller.Told[i].Addr.Port())
		if !stream.Kernel || stream.PacketsUp == 0 || stream.PacketsDown == 0 {
			t.Errorf("the stream is %+v, want it in the kernel, with packets each way", stream)
		}
	}

	labtest.Contains(t, "the status for a person", r.gateway.Command("status").Stdout,
		lab.GatewayUplink.String(), "alice", labtest.AliceAddr.String(), relaytest.GroupID)
}

func TestInterruptStopsTheDaemonCleanly(t *testing.T) {
	r := start(t)
	r.gateway.StopWith(syscall.SIGINT)
	labtest.Equal(t, "the exit status of status", r.gateway.Command("status").Status, 1)
}

func TestSecondDaemonIsRefusedAndHarmsNothing(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice).Connect()

	second := r.gateway.Command("run")
	if second.Status != 1 || strings.TrimSpace(second.Stderr) == "" {
		t.Errorf("the second daemon ended with %+v, want status 1 and a reason", second)
	}
	labtest.Equal(t, "in service", r.gateway.Status().InService, true)
	c.TalkInKernel()
	c.HangUp(c.Caller)
}

func TestPortsCanBeMoved(t *testing.T) {
	r := start(t, `lan.port = 5070`, `uplink.port = 5080`, `media.ports = "21000-21099"`)
	r.Alice.Proxy, r.Core.Proxy = relaytest.OnPort(r.Alice.Proxy, 5070), relaytest.OnPort(r.Core.Proxy, 5080)

	c := r.Incoming(r.Alice).Connect()
	labtest.Contains(t, "alice's contact in the core", c.Invite.URI(), "@198.51.100.2:5080")
	if port := c.Caller.Audio().Addr.Port(); port < 21000 || port > 21099 {
		t.Errorf("voice has port %d, outside media.ports", port)
	}
	c.TalkInKernel()
	c.HangUp(c.Callee)
}
