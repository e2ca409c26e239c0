package device

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/audio"
)

// preRoll is how many frames from before Start a card delivers. They cover the
// debouncing of a button.
const preRoll = 2

// A Microphone delivers a frame every audio.FrameTime from Start to Stop: silence,
// if it has nothing better.
type Microphone struct {
	name    string
	report  Report
	changed chan struct{}

	mu    sync.Mutex
	burst *burst // nil when stopped
}

// A burst lasts from a Start to the next Start or Stop.
type burst struct{ deliver func(audio.Frame) }

// NewMicrophone returns "alsa:DEVICE", "file:PATH", or for "" one that is silent.
func NewMicrophone(name string, report Report) *Microphone {
	return &Microphone{name: name, report: report, changed: make(chan struct{}, 1)}
}

// Start has frames delivered from Run's goroutine, and plays a file from its
// start. Like Stop it does not block, so an earlier deliver may get one more.
func (m *Microphone) Start(deliver func(audio.Frame)) { m.set(&burst{deliver}) }

// Stop undoes Start.
func (m *Microphone) Stop() { m.set(nil) }

func (m *Microphone) set(t *burst) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.burst = t
	signal(m.changed)
}

func (m *Microphone) current() *burst {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.burst
}

// Run works the Microphone until ctx ends.
func (m *Microphone) Run(ctx context.Context) {
	switch kind, name, _ := strings.Cut(m.name, ":"); kind {
	case "alsa":
		m.runCard(ctx, name)
	case "file":
		m.runFile(ctx, name)
	default:
		m.report(nil)
		m.runSilence(ctx)
	}
}

// runCard keeps the card open, since opening it at a press would cost a syllable.
func (m *Microphone) runCard(ctx context.Context, card string) {
	for {
		var recent []audio.Frame
		working := sync.OnceFunc(func() { m.report(nil) })
		err := capture(ctx, card, func(frame audio.Frame) {
			working()
			recent = append(recent[max(0, len(recent)-preRoll):], frame)
			if t := m.current(); t != nil {
				for _, frame := range recent {
					t.deliver(frame)
				}
				recent = recent[:0]
			}
		})
		if ctx.Err() != nil {
			return
		}
		m.report(err)
		untilRetry, stop := context.WithTimeout(ctx, retryTime)
		m.runSilence(untilRetry)
		stop()
	}
}

func (m *Microphone) runSilence(ctx context.Context) {
	for ctx.Err() == nil {
		m.pace(ctx, m.current(), func() audio.Frame { return audio.Frame{} })
	}
}

// runFile opens the file for each burst, so it may be replaced between them.
func (m *Microphone) runFile(ctx context.Context, path string) {
	for ctx.Err() == nil {
		t := m.current()
		file, wav, err := openWAV(path)
		if m.report(err); err != nil {
			untilRetry, stop := context.WithTimeout(ctx, retryTime)
			m.pace(untilRetry, t, func() audio.Frame { return audio.Frame{} })
			stop()
			continue
		}
		m.pace(ctx, t, func() audio.Frame {
			frame, err := wav.Read()
			if err != nil && !errors.Is(err, io.EOF) {
				m.report(err)
			}
			return frame
		})
		_ = file.Close()
	}
}

func openWAV(path string) (*os.File, *audio.WAVReader, error) {
	file, err := openRegular(path, os.O_RDONLY)
	if err != nil {
		return nil, nil, err
	}
	wav, err := audio.NewWAVReader(file)
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return file, wav, nil
}

// openRegular refuses a pipe or a device, which could block for ever.
func openRegular(path string, flag int) (*os.File, error) {
	file, err := os.OpenFile(path, flag|unix.O_NONBLOCK, 0o640)
	if err != nil {
		return nil, err
	}
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, errors.Join(errors.New("it is not a regular file"), file.Close())
	}
	return file, nil
}

// pace delivers frames in real time, the first at once, while t is current. It
// only waits if t is nil.
func (m *Microphone) pace(ctx context.Context, t *burst, next func() audio.Frame) {
	var tick <-chan time.Time
	for due := time.Now(); m.current() == t; {
		if t != nil && !time.Now().Before(due) {
			t.deliver(next())
			due = due.Add(audio.FrameTime)
			tick = time.After(time.Until(due))
		}
		select {
		case <-ctx.Done():
			return
		case <-m.changed:
		case <-tick:
		}
	}
}
