package doctor

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/config"
)

func expect(t *testing.T, f Finding, want Verdict, words string) {
	t.Helper()
	if needsRemedy := want == Warn || want == Fail; f.Verdict != want || !strings.Contains(f.Text+f.Remedy, words) || needsRemedy != (f.Remedy != "") {
		t.Errorf("got %+v, want %s with %q", f, want, words)
	}
}

func TestClockFailsOnlyWhereTLSNeedsIt(t *testing.T) {
	plain, secure := &config.Config{}, &config.Config{Core: config.Core{Proxies: []config.Proxy{{Transport: "tls"}}}}
	right := time.Date(2030, time.May, 1, 0, 0, 0, 0, time.UTC)
	expect(t, judgeClock(secure, time.Unix(0, 0), false), Fail, "1970")
	expect(t, judgeClock(plain, time.Unix(0, 0), false), Warn, "Calls work")
	expect(t, judgeClock(secure, right, false), Warn, "no time server")
	expect(t, judgeClock(secure, right, true), Pass, "2030")
}

func TestFoldersAreJudgedAndNotMade(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "a", "b")
	expect(t, checkFolder("state_dir", missing), Pass, missing)
	if _, err := os.Stat(filepath.Dir(missing)); err == nil {
		t.Error("a folder has been made")
	}
	expect(t, checkFolder("run_dir", os.DevNull+"/run"), Fail, "set run_dir")
}

func TestSoundFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "in.wav")
	expect(t, microphone.check(t.Context(), "file:"+path), Fail, "no such file")
	expect(t, speaker.check(t.Context(), "file:"+path), Pass, "audio.output")
	expect(t, speaker.check(t.Context(), "file:"+path+"/out.wav"), Fail, "folder")
	if err := os.WriteFile(path, append(audio.WAVHeader(640), make([]byte, 640)...), 0o600); err != nil {
		t.Fatal(err)
	}
	expect(t, microphone.check(t.Context(), "file:"+path), Pass, "audio.input")
}

func TestMissingProgramsNameTheirPackages(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	expect(t, checkIptables(), Fail, "iptables package")
	expect(t, checkDnsmasq(&config.Config{LAN: config.LAN{DNS: true}}), Fail, "dnsmasq-base")
	expect(t, checkDnsmasq(&config.Config{}), Skip, "neither")
	expect(t, speaker.check(t.Context(), "alsa:null"), Fail, "alsa-utils")
}
