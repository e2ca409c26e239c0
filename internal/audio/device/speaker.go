package device

import (
	"context"
	"errors"
	"math"
	"os"
	"strings"
	"time"

	"mcpttgw/internal/audio"
)

// A Speaker plays frames, which its user paces.
type Speaker struct {
	kind, name string
	report     Report
	frames     chan audio.Frame
}

// NewSpeaker returns "alsa:DEVICE", "file:PATH", or for "" one that discards.
func NewSpeaker(name string, report Report) *Speaker {
	const queue = 250 // rides out a slow write to flash
	kind, name, _ := strings.Cut(name, ":")
	s := &Speaker{kind: kind, name: name, report: report}
	if kind != "" {
		s.frames = make(chan audio.Frame, queue)
	}
	return s
}

// Play does not block: a frame that the device has no room for is lost.
func (s *Speaker) Play(frame audio.Frame) {
	select {
	case s.frames <- frame:
	default:
	}
}

// Probe makes a card that has gone show it, which it does only when it is used.
func (s *Speaker) Probe() {
	if s.kind == "alsa" {
		s.Play(audio.Frame{})
	}
}

// Run works the Speaker until ctx ends.
func (s *Speaker) Run(ctx context.Context) {
	switch s.kind {
	case "alsa":
		s.runCard(ctx)
	case "file":
		s.runFile(ctx)
	default:
		s.report(nil)
	}
}

func (s *Speaker) runCard(ctx context.Context) {
	for {
		began := time.Now()
		err := play(ctx, s.name, s.frames, func() { s.report(nil) })
		if ctx.Err() != nil {
			return
		}
		// The card may have been put back since it was last used.
		if s.report(err); time.Since(began) > retryTime {
			continue
		}
		if !pause(ctx, retryTime) {
			return
		}
		for len(s.frames) > 0 {
			<-s.frames
		}
	}
}

func (s *Speaker) runFile(ctx context.Context) {
	r := recording{path: s.name}
	defer r.close()
	for err := r.append(nil); ; {
		var retry <-chan time.Time
		if s.report(err); err != nil && r.file == nil {
			retry = time.After(retryTime)
		}
		select {
		case frame := <-s.frames:
			err = r.append(frame[:])
		case <-retry:
			err = r.append(nil)
		case <-ctx.Done():
			for len(s.frames) > 0 {
				frame := <-s.frames
				_ = r.append(frame[:])
			}
			return
		}
	}
}

// A recording is a WAV file that is valid at every moment: its header counts
// samples only once they are there.
type recording struct {
	path string
	file *os.File
	size uint32 // of the samples, in bytes
}

func (r *recording) append(samples []int16) (err error) {
	// The user may have removed, replaced or emptied it.
	if r.file != nil {
		held, _ := r.file.Stat()
		if named, err := os.Stat(r.path); err != nil || !os.SameFile(held, named) || named.Size() < int64(r.size) {
			r.close()
		}
	}
	if r.file == nil {
		if err := r.begin(); err != nil {
			return err
		}
	}
	data := audio.Bytes(samples)
	if r.size > math.MaxInt32 {
		return errors.New("the recording has reached 2 GiB")
	}
	header := audio.WAVHeader(r.size + uint32(len(data)))
	if _, err = r.file.WriteAt(data, int64(len(header))+int64(r.size)); err != nil {
		return err
	}
	r.size += uint32(len(data))
	_, err = r.file.WriteAt(header, 0)
	return err
}

// begin empties an earlier recording by its header first, so that it stays valid.
func (r *recording) begin() error {
	file, err := openRegular(r.path, os.O_WRONLY|os.O_CREATE)
	if err != nil {
		return err
	}
	n, err := file.Write(audio.WAVHeader(0))
	if err == nil {
		err = file.Truncate(int64(n))
	}
	if err != nil {
		return errors.Join(err, file.Close())
	}
	r.file, r.size = file, 0
	return nil
}

func (r *recording) close() {
	if r.file != nil {
		_ = r.file.Close()
		r.file = nil
	}
}
