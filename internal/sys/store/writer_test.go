package store

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestSlowCardGetsOnlyTheLatestValueAndDelaysNoCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		writes, began := 0, time.Now()
		w := &Writer{Replace: func(path string, text []byte) error {
			writes++
			time.Sleep(time.Second)
			return Replace(path, text)
		}}
		file := File[[]int]{Path: filepath.Join(t.TempDir(), "a.json"), Version: 1}
		failed := func(err error) { t.Error(err) }
		value := []int{0}
		first := file.SaveLater(w, value, failed)
		synctest.Wait()
		var last <-chan struct{}
		for value[0] < 100 {
			value[0]++
			last = file.SaveLater(w, value, failed)
		}
		value[0] = -1 // which was never saved
		if waited := time.Since(began); waited != 0 {
			t.Errorf("the caller waited for %s", waited)
		}
		for i, done := range []<-chan struct{}{first, last} {
			<-done
			if got, err := file.Load(); err != nil || got[0] != 100*i || time.Since(began) != time.Duration(i+1)*time.Second {
				t.Errorf("after %s the file has %v (%v), want %d", time.Since(began), got, err, 100*i)
			}
		}
		if writes != 2 {
			t.Errorf("the card was written %d times, want 2", writes)
		}
	})
}

func TestFlushWaitsForEveryFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began, w := time.Now(), &Writer{Replace: func(string, []byte) error { time.Sleep(time.Second); return nil }}
		w.Flush()
		for _, path := range []string{"a.json", "b.json", "c.json", "b.json"} {
			File[int]{Path: path, Version: 1}.SaveLater(w, 1, func(err error) { t.Error(err) })
		}
		if w.Flush(); time.Since(began) != 3*time.Second {
			t.Errorf("Flush returned after %s, want 3s", time.Since(began))
		}
	})
}

func TestAfterSavesFollowsTheEarlierSavesAndNoLaterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began, w := time.Now(), &Writer{Replace: func(string, []byte) error { time.Sleep(time.Second); return nil }}
		var calls []string
		after := func(name string) {
			w.AfterSaves(func() { calls = append(calls, name+" at "+time.Since(began).String()) })
		}
		save := func(path string) { File[int]{Path: path, Version: 1}.SaveLater(w, 1, func(err error) { t.Error(err) }) }
		after("idle")
		save("a.json")
		after("first")
		after("second")
		save("b.json")
		after("third")
		w.Flush()
		if got, want := strings.Join(calls, ", "), "idle at 0s, first at 1s, second at 1s, third at 2s"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestFailedSaveIsReportedBeforeItIsOver(t *testing.T) {
	full := errors.New("the card is full")
	w := &Writer{Replace: func(string, []byte) error { return full }}
	var got error
	<-File[int]{Path: "a.json", Version: 1}.SaveLater(w, 1, func(err error) { got = err })
	if !errors.Is(got, full) || !strings.Contains(got.Error(), "a.json") {
		t.Errorf("got %v, want the cause and the file's name", got)
	}
}
