package device

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/audio"
)

// A card is reached through arecord and aplay, so that a driver that hangs takes
// only a child with it, and a build without cgo has sound too.

const (
	settleTime  = 300 * time.Millisecond // aplay has opened the card if it lasts this long
	captureWait = 2 * time.Second        // for a frame, before the card counts as hung
	pipeLimit   = 8 * 2 * audio.FrameSize
)

// runALSA runs one of the two until it ends or ctx does, and returns why.
func runALSA(ctx context.Context, program, card string, stdin io.Reader, stdout io.Writer, args ...string) error {
	if strings.HasPrefix(card, "hw:") {
		card = "plug" + card // few cards do 16 kHz mono by themselves
	}
	cmd := exec.CommandContext(ctx, program, append([]string{
		"--quiet", "--device=" + card, "--file-type=raw", "--format=S16_LE", "--rate=16000", "--channels=1", "--period-time=20000",
	}, args...)...)
	var complaint lastLine
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, &complaint
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: unix.SIGKILL, Setpgid: true}
	cmd.WaitDelay = time.Second

	// The kernel sends Pdeathsig when the parent thread ends, not its process.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	err := cmd.Run()
	switch {
	case cmd.ProcessState == nil:
		return err
	case cmd.ProcessState.ExitCode() > 0 && complaint != "":
		return errors.New(string(complaint))
	}
	return fmt.Errorf("%s ended (%s)", program, cmd.ProcessState)
}

// lastLine is the last line that was written to it.
type lastLine string

func (w *lastLine) Write(b []byte) (int, error) {
	if text := strings.TrimSpace(string(b)); text != "" {
		*w = lastLine(text[strings.LastIndexByte(text, '\n')+1:])
	}
	return len(b), nil
}

// capture hands on the card's frames until it fails, and returns why.
func capture(ctx context.Context, card string, deliver func(audio.Frame)) error {
	r, w, err := os.Pipe()
	if err != nil {
		return err
	}
	defer r.Close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	ended := make(chan error)
	go func() {
		err := runALSA(ctx, "arecord", card, nil, w, "--buffer-time=200000")
		_ = w.Close()
		ended <- err
	}()
	for err == nil {
		var frame audio.Frame
		_ = r.SetReadDeadline(time.Now().Add(captureWait))
		if err = binary.Read(r, binary.LittleEndian, frame[:]); err == nil {
			deliver(frame)
		}
	}
	stop()
	if why := <-ended; !errors.Is(err, os.ErrDeadlineExceeded) {
		return why
	}
	return errors.New("the card delivers no sound")
}

// play sends frames to the card until it fails, and returns why. Between sounds
// the card runs dry, and aplay starts it again.
func play(ctx context.Context, card string, frames <-chan audio.Frame, working func()) error {
	r, w, err := os.Pipe()
	if err != nil {
		return err
	}
	defer r.Close()
	defer w.Close()
	readEnd := int(r.Fd())
	ended := make(chan error)
	go func() { ended <- runALSA(ctx, "aplay", card, r, nil, "--buffer-time=160000", "--start-delay=60000") }()
	settled := time.After(settleTime)
	for {
		select {
		case err := <-ended:
			return err
		case <-settled:
			working()
		case frame := <-frames:
			// A card whose clock is slower than ours must not fall ever further behind.
			if waiting, _ := unix.IoctlGetInt(readEnd, unix.TIOCINQ); waiting < pipeLimit {
				_, _ = w.Write(audio.Bytes(frame[:])) // there is room, and we hold the other end
			}
		}
	}
}
