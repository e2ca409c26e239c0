package interop_test

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"text/template"

	"mcpttgw/internal/testbed/lab/labtest"
)

// A script fills in the scenarios of testdata.
type script struct {
	Method, Target    string // the Target has no scheme
	Challenge         int    // the status that the first try must get
	ContentType, Body string
	Stay              bool // keep running afterwards, and answer calls

	User, Addr string // set by startSIPp
}

func register(challenge int) script {
	return script{Method: "REGISTER", Target: labtest.Domain, Challenge: challenge}
}

// sipp is one run of a scenario.
type sipp struct {
	*labtest.Process

	rig *rig
	dir string
}

func (r *rig) startSIPp(u user, scenario string, s script) *sipp {
	r.t.Helper()
	s.User, s.Addr = u.name, u.addr.String()
	dir := r.folder(map[string]string{
		"main.xml": r.render(scenario, s), "answer.xml": r.render("answer.xml", s), "body": s.Body,
	})
	cmd := exec.Command("sipp", u.proxy.String(), "-sf", "main.xml", "-m", "1", "-r", "1000", "-nostdin",
		"-t", u.transport[:1]+"1", "-i", s.Addr, "-p", "5060", "-ci", "127.0.0.1",
		"-au", u.name, "-ap", u.password, "-auth_uri", s.Target,
		"-cid_str", "%u-%p@sipp", // the default ends in the host's address, and a Call-ID is never rewritten
		"-trace_logs", "-log_file", "notes", "-trace_msg", "-message_file", "messages", "-trace_err", "-error_file", "errors")
	if s.Stay {
		cmd.Args = append(cmd.Args, "-oocsf", "answer.xml")
	}
	cmd.Dir = dir
	p := &sipp{Process: r.Spawn(u.host, cmd), rig: r, dir: dir}
	r.t.Cleanup(func() {
		if r.t.Failed() {
			r.t.Logf("the SIPp of %s saw:\n%s\n%s", u.name, p.read("messages"), p.read("errors"))
		}
	})
	return p
}

func (r *rig) render(scenario string, s script) string {
	r.t.Helper()
	parsed, err := template.ParseFiles(filepath.Join("testdata", scenario))
	labtest.Must(r.t, err)
	var xml strings.Builder
	labtest.Must(r.t, parsed.Execute(&xml, s))
	return xml.String()
}

// runSIPp plays a scenario to its end, and returns what its actions noted.
func (r *rig) runSIPp(u user, scenario string, s script) string {
	r.t.Helper()
	p := r.startSIPp(u, scenario, s)
	if code := p.Wait(); code != 0 {
		r.t.Fatalf("the SIPp of %s ended %s with status %d", u.name, scenario, code)
	}
	return p.read("notes")
}

// answerWithSIPp registers a user who then answers every call.
func (r *rig) answerWithSIPp(u user) *sipp {
	r.t.Helper()
	s := register(401)
	s.Stay = true
	p := r.startSIPp(u, "request.xml", s)
	p.awaitNote("registered sip:" + u.name + "@" + u.addr.String())
	return p
}

func (p *sipp) awaitNote(note string) {
	p.rig.t.Helper()
	labtest.Await(p.rig.t, "SIPp to note "+note, func() bool {
		if !p.Running() {
			p.rig.t.Fatalf("SIPp ended before it noted %s", note)
		}
		return strings.Contains(p.read("notes"), note)
	})
}

func (p *sipp) read(name string) string {
	p.rig.t.Helper()
	content, err := os.ReadFile(filepath.Join(p.dir, name))
	if !errors.Is(err, fs.ErrNotExist) {
		labtest.Must(p.rig.t, err)
	}
	return string(content)
}
