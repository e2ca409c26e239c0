package device

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/testbed/audiotest"
	"mcpttgw/internal/testbed/lab/labtest"
)

const victimVariable = "MCPTTGW_TEST_VICTIM"

func TestMain(m *testing.M) {
	if os.Getenv(victimVariable) != "" {
		NewMicrophone("alsa:hw:1,0", func(error) {}).Run(context.Background())
	}
	goleak.VerifyTestMain(m)
}

// A watcher keeps a device's latest report.
type watcher struct{ latest atomic.Value }

func (w *watcher) report(err error) { w.latest.Store(fmt.Sprint(err)) }

func (w *watcher) await(t *testing.T, text string) {
	t.Helper()
	labtest.Await(t, "the report "+text, func() bool { s, _ := w.latest.Load().(string); return strings.Contains(s, text) })
}

const works = "<nil>"

func start(t *testing.T, run func(context.Context)) {
	t.Helper()
	var running sync.WaitGroup
	running.Go(func() { run(t.Context()) })
	t.Cleanup(running.Wait)
}

var beep = audiotest.Frames(audio.Melody(audio.Note{Hz: 440, Length: 60 * time.Millisecond}))

func TestFilePlaysFromItsStartAtEachTake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "in.wav")
		var w watcher
		m := NewMicrophone("file:"+path, w.report)
		start(t, m.Run)
		w.await(t, "no such file")
		audiotest.WriteWAV(t, path, slices.Concat(beep[0][:], beep[1][:], beep[2][:]))
		w.await(t, works)
		for range 2 {
			frames := make(chan audio.Frame, 100)
			m.Start(func(f audio.Frame) { frames <- f })
			time.Sleep(90 * time.Millisecond)
			m.Stop()
			time.Sleep(time.Second)
			if len(frames) != 5 {
				t.Fatalf("got %d frames in 90 ms", len(frames))
			}
			for i, want := range slices.Concat(beep, make([]audio.Frame, 2)) {
				if <-frames != want {
					t.Errorf("frame %d differs", i)
				}
			}
		}
	})
}

func TestRecordingIsValidAfterEveryFrame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "later", "out.wav")
		var w watcher
		s := NewSpeaker("file:"+path, w.report)
		start(t, s.Run)
		w.await(t, "no such file")
		labtest.Must(t, os.Mkdir(filepath.Dir(path), 0o700))
		w.await(t, works)
		for range 2 {
			var data []byte
			for _, frame := range beep {
				s.Play(frame)
				time.Sleep(time.Minute)
				data = append(data, audio.Bytes(frame[:])...)
				if got, _ := os.ReadFile(path); !bytes.Equal(got, append(audio.WAVHeader(uint32(len(data))), data...)) {
					t.Fatalf("the file has %d bytes, and differs from the %d played", len(got), len(data))
				}
			}
			labtest.Must(t, os.Remove(path))
		}
	})
}

// fakeCard puts an arecord and an aplay on the path that work while the file
// "plugged" is in the folder that it returns.
func fakeCard(t *testing.T, body string) string {
	t.Helper()
	dir := t.TempDir()
	for _, name := range []string{"arecord", "aplay"} {
		labtest.Must(t, os.WriteFile(filepath.Join(dir, name), []byte("#!/bin/sh\ncd \"$(dirname \"$0\")\"\n"+body), 0o700))
	}
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	return dir
}

func TestUnpluggedCardIsReportedAndPickedUpAgain(t *testing.T) {
	plug := filepath.Join(fakeCard(t, `while [ -e plugged ]; do head -c 640 /dev/zero; sleep 0.02; done
echo "audio open error: No such device $2" >&2; exit 1`), "plugged")
	var in, out watcher
	m := NewMicrophone("alsa:hw:1,0", in.report)
	start(t, m.Run)
	start(t, NewSpeaker("alsa:hw:1,0", out.report).Run)
	for range 2 {
		in.await(t, "No such device --device=plughw:1,0")
		out.await(t, "No such device")
		var frames atomic.Int32
		m.Start(func(audio.Frame) { frames.Add(1) })
		labtest.Await(t, "silence in the card's place", func() bool { return frames.Load() > 3 })
		labtest.Must(t, os.WriteFile(plug, nil, 0o600))
		in.await(t, works)
		out.await(t, works)
		labtest.Must(t, os.Remove(plug))
	}
}

func TestNoOrphanAfterKill(t *testing.T) {
	dir := fakeCard(t, "echo $$ > pid; exec sleep 600")
	victim := exec.CommandContext(t.Context(), os.Args[0])
	victim.Env = append(os.Environ(), victimVariable+"=1")
	labtest.Must(t, victim.Start())
	var pid []byte
	labtest.Await(t, "arecord", func() bool { pid, _ = os.ReadFile(filepath.Join(dir, "pid")); return len(pid) > 0 })
	labtest.Must(t, victim.Process.Kill())
	_ = victim.Wait()
	labtest.Await(t, "arecord to end", func() bool {
		stat, err := os.ReadFile("/proc/" + strings.TrimSpace(string(pid)) + "/stat")
		return err != nil || bytes.Contains(stat, []byte(") Z "))
	})
}
