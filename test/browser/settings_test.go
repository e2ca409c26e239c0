package browser_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"mcpttgw/internal/testbed/lab/labtest"
)

func (r *rig) awaitInFile(text string, want bool) {
	r.t.Helper()
	labtest.Await(r.t, "the file to change as to "+text, func() bool {
		file, err := os.ReadFile(r.gateway.ConfigPath)
		return err == nil && strings.Contains(string(file), text) == want
	})
}

// openSettings allows for the requests that a restart cuts off.
func (r *rig) openSettings() *tab {
	r.t.Helper()
	b := r.logIn()
	b.mayFail, b.restarts = []string{"settings", "session"}, true
	b.view("settings")
	b.awaitValue(setting("core.domain"), labtest.Domain)
	return b
}

func TestSettingsAreCheckedThenSaved(t *testing.T) {
	r := newRig(t)
	b := r.openSettings()
	b.write(setting("core.psi"), "not a URI")
	b.write(setting("ptt.group"), "sip:fire@mcx")

	// What is being typed outlasts a report, and the settings being read again.
	r.member("alice", labtest.AliceAddr)
	eval[bool](b, `dispatchEvent(new Event('hashchange'))`)
	b.until(`document.querySelector('#clients').textContent.includes('Marked') ? '' : 'a report'`)
	b.do(chromedp.KeyEvent(".example.org\r"))

	b.await(setting("core.psi-problem"), "SIP URI")
	b.await("#settings-outcome", "Not saved")
	if at := eval[string](b, `document.activeElement.id`); at != "core.psi" {
		t.Errorf("the focus is on %q, want the field that is wrong", at)
	}
	r.awaitInFile("sip:fire", false)

	b.write(setting("core.psi"), labtest.PSI+"\r")
	b.click("#question-yes")
	b.await("#settings-outcome", "Saved")
	r.awaitInFile("sip:fire@mcx.example.org", true)
	r.awaitInFile(labtest.Password, true)
	b.view("talk")
	b.await("#call-orders", "Call fire")
}

func TestRiskyChangeIsUndoneOrKept(t *testing.T) {
	r := newRig(t)
	b := r.openSettings()
	const address = "192.168.77.1/24"
	for _, button := range []string{"#trial-undo", "#trial-keep"} {
		b.write(setting("lan.address"), address)
		b.click("#settings .primary")
		b.await("#trial", "Keep the new settings?")
		r.awaitInFile(address, true)
		b.click(button)
		b.awaitGone("#trial", "Keep")
		if button == "#trial-undo" {
			r.awaitInFile(address, false)
			b.awaitValue(setting("lan.address"), "")
		}
	}
	b.await("#toast", "are kept")
	r.awaitInFile(address, true)
}

func TestRiskyChangeRunsOut(t *testing.T) {
	r := newRig(t, `web.confirm_within = "2s"`)
	b := r.openSettings()
	b.write(setting("lan.address"), "192.168.77.1/24\r")
	b.await("#toast", "not confirmed")
	r.awaitInFile("192.168.77.1/24", false)
	b.awaitGone("#trial", "Keep")
	b.awaitValue(setting("lan.address"), "")
}

func (b *tab) download(label, dir, name string) string {
	b.t.Helper()
	_, err := chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
		Behavior: browser.SetDownloadBehaviorBehaviorAllow, BrowserContextID: chromedp.FromContext(b.ctx).BrowserContextID, DownloadPath: dir,
	})
	labtest.Must(b.t, err)
	b.click(labelled(label))
	path := filepath.Join(dir, name)
	labtest.Await(b.t, name, func() bool {
		info, err := os.Stat(path)
		return err == nil && info.Size() > 0
	})
	return path
}

func TestBackupRestoreAndReset(t *testing.T) {
	r := newRig(t)
	b := r.openSettings()
	b.download("Download the support bundle", t.TempDir(), "mcpttgw-support.tar.gz")
	backup := b.download("Download a backup", t.TempDir(), "mcpttgw-backup.json")

	b.click("#reset")
	b.write("#question input", password+"\r")
	b.await("#setup", "Choose a password")
	b.await("#overall", "Not in service")
	r.awaitInFile("alice", false)

	r.gateway.Passwd(password)
	b.write("#login input", password+"\r")
	b.view("status")
	b.await("#verdict", "not_set_up")
	b.click("#verdict a")
	b.do(chromedp.SetUploadFiles(chromedp.CSS("#restore-file"), []string{backup}))
	b.click("#question-yes")
	b.await("#overall", "In service")
	b.awaitValue(setting("core.domain"), labtest.Domain)
	r.awaitInFile("alice", true)
}
