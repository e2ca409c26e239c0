// Package soundcard is the microphone and the speaker of [audio], as the terminal of
// a hosted client. It reports how they fare as health.Audio.
package soundcard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os/exec"
	"slices"
	"strings"
	"sync"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/codec"
	"mcpttgw/internal/audio/device"
	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
)

// A Card is safe for concurrent use, and none of its methods but Run blocks.
type Card struct {
	cfg        config.Audio
	model      *health.Model
	microphone *device.Microphone
	speaker    *device.Speaker

	mu            sync.Mutex
	stopping      bool
	input, output deviceState
}

type deviceState struct {
	known bool
	err   error
}

// New returns a Card that waits for Run.
func New(cfg config.Audio, model *health.Model) *Card {
	c := &Card{cfg: cfg, model: model}
	c.microphone = device.NewMicrophone(cfg.Input, func(err error) { c.note(&c.input, err) })
	c.speaker = device.NewSpeaker(cfg.Output, func(err error) { c.note(&c.output, err) })
	model.Report(c.health())
	return c
}

// Run works the devices until ctx ends. One that is missing is a fault, and is tried
// until it works.
func (c *Card) Run(ctx context.Context) {
	devices, stop := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { c.microphone.Run(devices) })
	running.Go(func() { c.speaker.Run(devices) })
	<-ctx.Done()
	c.mu.Lock()
	c.stopping = true // so that the end of a device is not taken for its failure
	c.mu.Unlock()
	stop()
	running.Wait()
}

// Start opens the microphone.
func (c *Card) Start(deliver func(audio.Frame)) { c.microphone.Start(deliver) }

// Stop closes the microphone.
func (c *Card) Stop() { c.microphone.Stop() }

// Play gives the speaker a frame.
func (c *Card) Play(frame audio.Frame) { c.speaker.Play(frame) }

func (c *Card) note(d *deviceState, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopping || d.known && d.err == nil && err == nil {
		return
	}
	if d == &c.input && d.known && d.err == nil {
		c.speaker.Probe() // they are likely to be one card
	}
	*d = deviceState{true, err}
	c.model.Report(c.health())
}

func (c *Card) health() health.State {
	cfg := c.cfg
	switch {
	case c.input.err != nil:
		return deviceFault("microphone", "audio.input", cfg.Input, c.input.err)
	case c.output.err != nil:
		return deviceFault("speaker", "audio.output", cfg.Output, c.output.err)
	case !c.input.known || !c.output.known:
		return health.Audio.Pending("Opening the microphone and the speaker.")
	case slices.Contains(cfg.Codecs, codec.AMRWB) && !slices.Contains(codec.Available(), codec.AMRWB):
		return health.Audio.Impaired("no_amr_wb", "This build has no AMR-WB, so the hosted client has only G.711, which an MCPTT server may refuse.",
			"Install a build that was made with cgo, libvo-amrwbenc and libopencore-amrwb.")
	}
	return health.Audio.Working(fmt.Sprintf("The microphone is %s, and the speaker is %s.", cmp.Or(cfg.Input, "not set"), cmp.Or(cfg.Output, "not set")))
}

func deviceFault(role, key, name string, err error) health.State {
	remedy := "Plug in the sound card, or set " + key + " to one that `aplay -l` or `arecord -l` lists."
	switch {
	case errors.Is(err, exec.ErrNotFound):
		remedy = "Install alsa-utils."
	case errors.Is(err, fs.ErrPermission):
		remedy = "Give the daemon's user access to it, or change " + key + "."
	case strings.HasPrefix(name, "file:") && role == "speaker":
		remedy = "Make the file's folder, or room in it; remove a full recording; or change " + key + "."
	case strings.HasPrefix(name, "file:"):
		remedy = "Put a PCM WAV file there, or change " + key + "."
	}
	return health.Audio.Failed("no_"+role, fmt.Sprintf("The %s, %s, does not work: %v.", role, name, err), remedy)
}
