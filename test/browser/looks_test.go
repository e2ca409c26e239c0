package browser_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"math"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
)

var screenshots = flag.String("screenshots", "", "a `folder` for pictures of each view")

func TestPageIsSmall(t *testing.T) {
	const limit = 150_000
	assets, size := os.DirFS(filepath.Join(labtest.Root(), "internal/admin/web/assets")), 0
	labtest.Must(t, fs.WalkDir(assets, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(assets, path)
		size += len(content)
		return err
	}))
	if size == 0 || size >= limit {
		t.Errorf("the page has %d bytes, want fewer than %d", size, limit)
	}
}

// stage puts a server before the gateway that gives a report of the test's own, and an
// hour of signal with a gap, since the lab has no radio.
func (r *rig) stage(report *atomic.Pointer[status.Report]) {
	gateway, err := url.Parse(r.url)
	r.must(err)
	mux := http.NewServeMux()
	mux.Handle("/", httputil.NewSingleHostReverseProxy(gateway))
	mux.HandleFunc("/api/v1/live", func(w http.ResponseWriter, req *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		for ; req.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
			text, _ := json.Marshal(report.Load())
			fmt.Fprintf(w, "data: %s\n\n", text)
			_ = http.NewResponseController(w).Flush()
		}
	})
	mux.HandleFunc("/api/v1/signal", func(w http.ResponseWriter, _ *http.Request) {
		var samples []map[string]*float64
		for age := 3600.0; age >= 0; age -= 10 {
			sample := map[string]*float64{"age_s": new(age), "rsrp_dbm": nil}
			if age < 2000 || age > 2200 {
				sample["rsrp_dbm"] = new(math.Round(-101 + 12*math.Cos(age/650) + 3*math.Sin(age/95) + math.Sin(age/23)))
			}
			samples = append(samples, sample)
		}
		_ = json.NewEncoder(w).Encode(samples)
	})
	server := httptest.NewServer(mux)
	r.t.Cleanup(server.Close)
	r.url = server.URL + "/"
}

func withModem(report status.Report) *status.Report {
	report.Uplink.Driver = "modemmanager"
	report.Modem = &status.Modem{
		Operator: "Test network", PLMN: "00101", Technology: "lte", Area: "2B0C", Cell: "01A2D001", IMEI: "490154203237518",
		RSRP: new(-89.0), RSRQ: new(-9.0), SINR: new(14.0),
	}
	report.Health = slices.Concat([]health.State{health.Modem.Working(""), health.SIM.Working(""), health.Network.Working("")}, report.Health)
	return &report
}

func withNoSIM() *status.Report {
	report := &status.Report{
		Uplink: status.Uplink{Driver: "modemmanager", Mode: "nat"}, Modem: &status.Modem{IMEI: "490154203237518"},
		Health: []health.State{
			health.LANService.Impaired("dnsmasq_missing", "dnsmasq is not installed.", "Run `apt install dnsmasq-base`."),
			health.Modem.Working(""),
			health.SIM.Failed("no_sim", "The modem has no SIM, or an eSIM with no profile.", "Insert one, then power the modem off and on."),
		},
	}
	for _, part := range []health.Part{health.Network, health.Uplink, health.Core, health.Registration, health.Authorisation} {
		report.Health = append(report.Health, part.Pending("Waiting for the sim."))
	}
	return report
}

// inspect checks the view at a phone's and a desk's width.
func (b *tab) inspect(name string) {
	b.t.Helper()
	b.until(`[...document.querySelectorAll('input, select, textarea, button, a')].find(e =>
		e.checkVisibility() && !(e.ariaLabel || e.labels?.[0]?.textContent || e.matches('button, a') && e.textContent))?.outerHTML ?? ''`)
	for _, width := range []int64{320, 390, 1200} {
		b.do(chromedp.EmulateViewport(width, 844))
		if over := eval[int](b, `document.documentElement.scrollWidth - innerWidth`); over > 0 {
			b.t.Errorf("%s is %d px too wide for a screen of %d", name, over, width)
		}
		if *screenshots == "" || width == 320 {
			continue
		}
		b.do(chromedp.EmulateViewport(width, eval[int64](b, `document.documentElement.scrollHeight`)))
		for _, scheme := range []string{"dark", "light"} {
			command(b, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			})
			path := filepath.Join(*screenshots, fmt.Sprintf("%s-%d-%s.png", name, width, scheme))
			labtest.Must(b.t, os.WriteFile(path, run(b, chromedp.CaptureScreenshot()), 0o644))
		}
	}
}

func TestEveryViewFitsAndHasLabels(t *testing.T) {
	r := newRig(t, withClient)
	alice, _ := r.groupCall()
	_ = r.device("carol", carolAddr).Register(r.ctx)
	r.must(alice.RequestFloor(r.ctx))
	stop := r.talk(alice)
	var report atomic.Pointer[status.Report]
	report.Store(withModem(r.gateway.Await("speech", func(report status.Report) bool {
		return len(report.PTT.Calls) > 0 && report.PTT.Calls[0].PacketsDown > 20
	})))
	stop()
	r.stage(&report)

	b := openTab(t, r.url)
	b.await("#setup", "Choose")
	b.inspect("setup")
	b.close()
	b = r.logIn()
	b.await("#signal", "−89 dBm", "Good", "in the last hour")
	b.await("#uplink", "Test network", "01A2D001")
	if pieces := eval[int](b, `document.querySelector('.plot path').getAttribute('d').split('M').length - 1`); pieces != 2 {
		t.Errorf("the plot has %d pieces, want one on each side of the gap", pieces)
	}
	b.inspect("healthy")
	b.view("talk")
	b.inspect("talk")
	b.view("activity")
	b.await("#ladder", "Floor")
	b.inspect("activity")
	b.view("settings")
	b.inspect("settings")

	report.Store(withNoSIM())
	b.view("status")
	b.await("#overall", "Not in service")
	b.await("#chain li:nth-child(1)", "SIM", "Fault")
	b.await("#chain li:nth-child(2)", "Network", "Waiting")
	b.await("#verdict > :first-child", "has no SIM", "Insert one")
	b.await("#verdict > :last-child", "Warning", "apt install dnsmasq-base")
	b.inspect("no-sim")
}
