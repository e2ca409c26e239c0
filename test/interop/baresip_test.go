package interop_test

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"mcpttgw/internal/testbed/lab/labtest"
)

// Every phone has the same ports, as identical devices on one LAN do.
const baresipConfig = `
sip_listen     %[1]s:5060
net_interface  %[1]s
dns_server     127.0.0.1:53
rtp_ports      10000-10003
audio_source   aufile,tone.wav
audio_player   aubridge,speaker
audio_alert    aubridge,bell
snd_path       .
module_path    /usr/lib/baresip/modules
module         stdio.so
module         g711.so
module         aufile.so
module         aubridge.so
module         sndfile.so
module_tmp     account.so
module_app     menu.so
`

// A phone is a baresip that answers every call, plays one tone into it, and
// records what it hears.
type phone struct {
	*labtest.Process
	user

	rig  *rig
	hz   float64
	dir  string
	keys io.Writer
}

// startPhone returns once the phone has registered.
func (r *rig) startPhone(u user, hz float64) *phone {
	r.t.Helper()
	dir := r.folder(map[string]string{
		"config": fmt.Sprintf(baresipConfig, u.addr),
		"accounts": fmt.Sprintf(`<sip:%s;transport=%s>;auth_pass=%s;outbound="sip:%s;transport=%[2]s";regint=3600;answermode=auto`+"\n",
			u.address(), u.transport, u.password, u.proxy),
		"tone.wav": string(toneWAV(hz)),
	})
	cmd := exec.Command("baresip", "-4", "-s", "-f", dir)
	cmd.Dir = dir
	keys, err := cmd.StdinPipe()
	labtest.Must(r.t, err)
	p := &phone{Process: r.Spawn(u.host, cmd), user: u, rig: r, hz: hz, dir: dir, keys: keys}
	p.awaitOutput("[1 binding]")
	return p
}

func (p *phone) command(line string) {
	p.rig.t.Helper()
	_, err := io.WriteString(p.keys, line+"\n")
	labtest.Must(p.rig.t, err)
}

func (p *phone) awaitOutput(text string) {
	p.rig.t.Helper()
	labtest.Await(p.rig.t, fmt.Sprintf("the baresip of %s to print %q", p.name, text), func() bool {
		if !p.Running() {
			p.rig.t.Fatalf("the baresip of %s has ended", p.name)
		}
		return strings.Contains(p.Log(), text)
	})
}

// call returns once each phone has heard a second of the other's tone.
func (p *phone) call(callee *phone) {
	p.rig.t.Helper()
	p.command("/dial sip:" + callee.address())
	callee.awaitTone(p.hz)
	p.awaitTone(callee.hz)
}

func (p *phone) awaitTone(hz float64) {
	t := p.rig.t
	t.Helper()
	labtest.Await(t, fmt.Sprintf("%s to hear %g Hz", p.name, hz), func() bool {
		recordings, err := filepath.Glob(filepath.Join(p.dir, "dump-*-dec.wav"))
		labtest.Must(t, err)
		frames := 0
		for _, path := range recordings {
			wav, err := os.ReadFile(path)
			labtest.Must(t, err)
			frames += framesOfTone(wav, hz)
		}
		return frames >= sampleRate/frameSamples
	})
}

// hangUp returns once the other end has had the BYE.
func (p *phone) hangUp(other *phone) {
	p.rig.t.Helper()
	p.command("/hangup")
	other.awaitOutput("terminated (duration")
}
