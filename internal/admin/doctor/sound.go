package doctor

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/device"
	"mcpttgw/internal/config"
)

const sound topic = "sound"

// An end is the microphone or the speaker.
type end struct {
	key, program, fileRemedy string
	tryCard                  func(context.Context, string) error
	tryFile                  func(string) error
}

var (
	microphone = end{"audio.input", "arecord", "Name a WAV file that the daemon can read.", device.TryMicrophone, readsAsWAV}
	speaker    = end{"audio.output", "aplay", "Name a file in a folder that the daemon can write.", device.TrySpeaker, writable}
)

func checkSound(ctx context.Context, cfg *config.Config) Findings {
	if !cfg.PTT.Enabled() {
		return Findings{sound.skip("The gateway hosts no client.")}
	}
	return Findings{microphone.check(ctx, cfg.Audio.Input), speaker.check(ctx, cfg.Audio.Output)}
}

func (e end) check(ctx context.Context, setting string) Finding {
	var err error
	remedy := e.fileRemedy
	switch kind, name, _ := strings.Cut(setting, ":"); {
	case setting == "":
		return sound.skip(e.key + " is not set.")
	case kind == "file":
		err = e.tryFile(name)
	case missingPrograms(e.program) != "":
		return sound.fail(e.key+" needs "+e.program+", which is not found.", "Install the alsa-utils package.")
	default:
		err = e.tryCard(ctx, name)
		remedy = "Check " + e.key + " against `" + e.program + " -l`, and that the daemon's user is in the audio group."
	}
	if err != nil {
		return sound.fail(fmt.Sprintf("%s (%s) cannot be used: %v.", e.key, setting, err), remedy)
	}
	return sound.pass(fmt.Sprintf("%s (%s) opens.", e.key, setting))
}

func readsAsWAV(path string) error {
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0) // a named pipe must not hold the check up
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = audio.NewWAVReader(f)
	return err
}

func writable(path string) error {
	if _, err := os.Stat(path); err != nil {
		path = filepath.Dir(path)
	}
	return unix.Faccessat(unix.AT_FDCWD, path, unix.W_OK, unix.AT_EACCESS)
}
