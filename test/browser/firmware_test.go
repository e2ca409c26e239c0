package browser_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"mcpttgw/internal/testbed/rauctest"
)

func (b *tab) install(path string) {
	b.t.Helper()
	b.do(chromedp.SetUploadFiles(chromedp.CSS("#update-file"), []string{path}))
	b.click("#question-yes")
}

func TestFirmwareIsUpdatedAndRestarted(t *testing.T) {
	r := newRig(t)
	b := r.openSettings()
	b.mayFail = []string{"update"} // the bundle for which there is no room
	b.until(`performance.getEntriesByName(new URL('api/v1/update', location)).length ? '' : 'the answer about updates'`)
	if eval[bool](b, `document.getElementById('firmware').checkVisibility()`) {
		t.Error("a system without RAUC offers an update")
	}

	rauctest.StartBus(t, r.Lab)
	rauc := rauctest.Join(t, r.Lab)
	b.view("status")
	b.view("settings")
	b.await("#slots li:first-child", "Slot A", "1.0", "Running", "Starts next", "Good")
	b.await("#slots li:last-child", "Slot B", "Bad")

	huge := r.File("*.raucb", "")
	r.must(os.Truncate(huge, 1<<40)) // sparse
	b.install(huge)
	b.await("#update-problem", "no room")

	bundle := strings.Repeat("a bundle", 1<<18)
	path := r.File("*.raucb", bundle)
	b.install(path)
	rauc.AwaitBundle(bundle)
	rauc.Complete("Compatible mismatch: Expected 'one' but bundle manifest has '<b>other</b>'")
	b.await("#update-problem", "'<b>other</b>'", "for another board")
	b.inspect("update-failed")

	b.install(path)
	rauc.AwaitBundle(bundle)
	rauc.Step(60, "Copying image")
	b.await("#update-step", "Copying image")
	b.awaitGone("#update-problem", "board")
	b.do(chromedp.Reload())
	b.await("#update-step", "Copying image")
	if percent := eval[int](b, `document.getElementById('update-progress').value`); percent != 60 {
		t.Errorf("the bar is at %d, want 60", percent)
	}
	b.inspect("update-under-way")
	rauc.Complete("")
	b.await("#update-step", "Restart the gateway")
	b.await("#slots li:last-child", "2.0", "Starts next", "Good")

	r.groupCall()
	b.until(`document.querySelectorAll('#calls > li').length === 2 ? '' : 'both ends of the call'`)
	b.click("#reboot")
	b.await("#question", "2 calls are in progress")
	if started := rauc.Started(); len(started) > 0 {
		t.Errorf("systemd started %q before the user agreed", started)
	}
	b.click("#question-yes")
	b.await("#toast", "restarting")
	if started := rauc.Started(); !slices.Equal(started, []string{"reboot.target replace-irreversibly"}) {
		t.Errorf("systemd started %q, want a reboot", started)
	}
}
