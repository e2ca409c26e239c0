package update

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	fileName = "update.raucb" // in state_dir

	megabyte = 1_000_000
	reserve  = 16 * megabyte // stays free, for the settings and RAUC's own records
)

// ErrNoRoom is the error of a bundle that state_dir cannot hold.
var ErrNoRoom = errors.New("there is no room for the bundle")

// A State is a stage of an update.
type State string

// The last two stay until the next update.
const (
	Idle       State = "idle"
	Receiving  State = "receiving"
	Installing State = "installing"
	Installed  State = "installed"
	Failed     State = "failed"
)

func (s State) underWay() bool { return s == Receiving || s == Installing }

// Status is what the page shows.
type Status struct {
	Available bool  `json:"available"`
	State     State `json:"state"`
	Progress
	Slots []Slot `json:"slots"`
}

// An Updater installs the bundles that the page is sent, one at a time.
type Updater struct {
	ctx      context.Context // an install outlasts its request
	stop     func()
	log      *slog.Logger
	watching sync.WaitGroup

	mu     sync.Mutex
	status Status
}

// New returns an Updater, which must be closed.
func New(log *slog.Logger) *Updater {
	ctx, stop := context.WithCancel(context.Background())
	return &Updater{ctx: ctx, stop: stop, log: log, status: Status{Available: true, State: Idle, Slots: []Slot{}}}
}

// Close leaves an install to RAUC, which has the bundle open.
func (u *Updater) Close() {
	u.mu.Lock()
	u.stop()
	u.mu.Unlock()
	u.watching.Wait()
}

// Sweep removes a bundle that a power cut has left.
func (u *Updater) Sweep(stateDir string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if !u.status.State.underWay() {
		u.remove(filepath.Join(stateDir, fileName))
	}
}

func (u *Updater) remove(path string) {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		u.log.Warn("A bundle cannot be removed.", "err", err)
	}
}

func (u *Updater) known() Status {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.status
}

func (u *Updater) set(state State, p Progress) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.status.State, u.status.Progress = state, p
}

// readSlots keeps them for the time of an install, when RAUC will not tell.
func (u *Updater) readSlots(r *rauc) error {
	slots, err := r.slots()
	if err == nil {
		u.mu.Lock()
		defer u.mu.Unlock()
		u.status.Slots = slots
	}
	return err
}

// Status also tells of an install that something else began, such as the command.
func (u *Updater) Status(ctx context.Context) Status {
	status := u.known()
	if status.State.underWay() {
		return status
	}
	r, err := dial(ctx)
	if errors.Is(err, ErrUnavailable) && status.State == Idle {
		return Status{State: Idle, Progress: Progress{Text: err.Error()}, Slots: []Slot{}}
	}
	if err == nil {
		defer r.close()
		if r.busy {
			status.State, status.Progress = Installing, r.progress()
			return status
		}
		err = u.readSlots(r)
	}
	if status = u.known(); err != nil && status.State == Idle {
		status.State, status.Text = Failed, err.Error()
	}
	return status
}

// Receive stores a bundle of size bytes, and returns once RAUC has begun with it.
func (u *Updater) Receive(stateDir string, bundle io.Reader, size int64) error {
	r, err := dialIdle(u.ctx)
	if err != nil {
		return err
	}
	_ = u.readSlots(r) // Status tells of a failure
	r.close()          // RAUC may well be restarted before a slow upload ends
	if err := u.claim(); err != nil {
		return err
	}
	path := filepath.Join(stateDir, fileName)
	if err = u.store(path, bundle, size); err == nil {
		err = u.install(path)
	}
	if err != nil {
		u.finish(path, err)
	}
	return err
}

// claim makes the caller's the one update under way, until it calls finish.
func (u *Updater) claim() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if err := u.ctx.Err(); err != nil {
		return err
	}
	if u.status.State.underWay() {
		return errBusy
	}
	u.status.State, u.status.Progress = Receiving, Progress{Text: "Receiving the bundle"}
	u.watching.Add(1)
	return nil
}

func (u *Updater) finish(path string, err error) {
	defer u.watching.Done()
	u.remove(path)
	switch {
	case err == nil:
		u.log.Info("An update is installed. It runs after the next reboot.")
		u.set(Installed, Progress{100, "The update is installed. Restart the gateway to run it."})
	case u.ctx.Err() == nil:
		u.log.Warn("An update has failed.", "err", err)
		u.set(Failed, Progress{Text: err.Error()})
	}
}

func (u *Updater) store(path string, bundle io.Reader, size int64) error {
	u.remove(path)
	var disk unix.Statfs_t
	if err := unix.Statfs(filepath.Dir(path), &disk); err != nil {
		return fmt.Errorf("measuring state_dir: %w", err)
	}
	if free := max(int64(disk.Bavail*uint64(disk.Bsize))-reserve, 0); size > free {
		return fmt.Errorf("%w: it has %d MB, and state_dir can take %d MB. Check that it is the right file", ErrNoRoom, size/megabyte, free/megabyte)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return fmt.Errorf("storing the bundle: %w", err)
	}
	var stored int64
	for stored < size && err == nil {
		var n int64
		n, err = io.CopyN(file, bundle, min(size-stored, megabyte))
		stored += n
		u.set(Receiving, Progress{int(100 * stored / size), "Receiving the bundle"})
	}
	closeErr := file.Close()
	if _, ofFile := errors.AsType[*fs.PathError](err); err != nil && !ofFile {
		return fmt.Errorf("the upload broke off after %d of %d bytes. Send the bundle again", stored, size)
	}
	if err := errors.Join(err, closeErr); err != nil {
		return fmt.Errorf("storing the bundle: %w", err)
	}
	return nil
}

// install calls finish later, unless it fails.
func (u *Updater) install(path string) error {
	r, err := dialIdle(u.ctx)
	if err != nil {
		return err
	}
	signals, err := r.begin(path)
	if err != nil {
		r.close()
		return err
	}
	u.set(Installing, Progress{Text: "Installing"})
	go func() {
		err := r.follow(signals, func(p Progress) { u.set(Installing, p) })
		r.close()
		u.finish(path, err)
	}()
	return nil
}

// Reboot restarts the machine, if that is updated by RAUC and no update is under way.
func (u *Updater) Reboot(ctx context.Context) error {
	r, err := dialIdle(ctx)
	if err != nil {
		return err
	}
	defer r.close()
	if u.known().State.underWay() {
		return errBusy
	}
	return r.reboot()
}
