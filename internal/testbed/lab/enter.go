package lab

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The program runs three times over: outside, where it only waits; as the init
// of the new PID namespace, whose end takes every other process with it; and
// inside, where it does its work. The environment says which is which.
const (
	stageVariable = "MCPTTGW_LAB_STAGE"
	stageInit     = "init"
	stageInside   = "inside"
)

// Enter runs this program again, from its start, as root of new user, mount,
// network and PID namespaces. There it returns nil; the network has nothing but
// loopback, and /run is empty. The calling process passes signals on, and exits
// with the status of the new one. It needs no privilege.
func Enter() error {
	var run func() (int, error)
	switch os.Getenv(stageVariable) {
	case stageInside:
		return nil
	case stageInit:
		run = runInit
	default:
		run = RunInside
	}
	status, err := run()
	if err != nil {
		return err
	}
	os.Exit(status)
	return nil
}

// Entered reports whether Enter would return at once. Work that needs the
// machine's network, or must be done only once, comes before Enter.
func Entered() bool { return os.Getenv(stageVariable) == stageInside }

// Outside reports whether this is the process that the user started.
func Outside() bool { return os.Getenv(stageVariable) == "" }

// RunInside is Enter for an Outside process that has something to clear away
// afterwards: it returns the status of the new process, in place of exiting.
func RunInside() (status int, err error) {
	users, err := idMap("/proc/self/uid_map", os.Geteuid())
	if err != nil {
		return 0, err
	}
	groups, err := idMap("/proc/self/gid_map", os.Getegid())
	if err != nil {
		return 0, err
	}
	// The kernel sends Pdeathsig when the parent thread ends, not its process.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	status, err = supervise(stageInit, &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWPID,
		UidMappings: users,
		GidMappings: groups,
		Pdeathsig:   unix.SIGKILL,
		Setsid:      true, // so that Ctrl-C arrives once, and only by way of this process
	})
	if errors.Is(err, os.ErrPermission) || errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EINVAL) {
		return 0, fmt.Errorf("%w: this machine does not allow user namespaces; "+
			"set the sysctls user.max_user_namespaces above 0 and kernel.unprivileged_userns_clone to 1, "+
			"or give the container the right to make them", err)
	}
	return status, err
}

// idMap makes an ordinary user root, which is all that the kernel allows. Root
// keeps every ID, and with them its access to other users' files.
func idMap(path string, id int) ([]syscall.SysProcIDMap, error) {
	if os.Geteuid() != 0 {
		return []syscall.SysProcIDMap{{ContainerID: 0, HostID: id, Size: 1}}, nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("listing this namespace's IDs: %w", err)
	}
	var ranges []syscall.SysProcIDMap
	for line := range strings.Lines(string(text)) {
		var first, outer, size uint32
		if _, err := fmt.Sscan(line, &first, &outer, &size); err != nil {
			return nil, fmt.Errorf("reading %s: %w", path, err)
		}
		const most = 1<<31 - 1 // fits an int on a 32-bit board
		ranges = append(ranges, syscall.SysProcIDMap{ContainerID: int(first), HostID: int(first), Size: int(min(size, most))})
	}
	return ranges, nil
}

func runInit() (int, error) {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return 0, fmt.Errorf("making the lab's mounts private (does AppArmor restrict user namespaces?): %w", err)
	}
	if err := unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil {
		return 0, fmt.Errorf("mounting the lab's /proc: %w", err)
	}
	if err := unix.Mount("tmpfs", "/run", "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "mode=0755"); err != nil {
		return 0, fmt.Errorf("mounting the lab's /run: %w", err)
	}
	if err := netlink.LinkSetUp(loopback()); err != nil {
		return 0, fmt.Errorf("bringing up the lab's loopback: %w", err)
	}
	// Debian leaves these, and so iptables, off an ordinary user's path.
	if err := os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin"); err != nil {
		return 0, fmt.Errorf("extending PATH: %w", err)
	}
	return supervise(stageInside, nil)
}

// readyFD is the pipe that init closes once it handles signals. Until then the
// kernel would discard those sent to it, as it does for any init.
const readyFD = 3

// supervise runs the next stage to its end, and returns its status as a shell
// would give it.
func supervise(stage string, attr *syscall.SysProcAttr) (int, error) {
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2)
	defer close(signals)
	defer signal.Stop(signals)

	if stage == stageInside {
		_ = unix.Close(readyFD)
	}
	ready, unready, err := os.Pipe()
	if err != nil {
		return 0, fmt.Errorf("making a pipe to the lab: %w", err)
	}
	defer ready.Close()
	defer unready.Close()

	self, err := os.Executable()
	if err != nil {
		return 0, fmt.Errorf("finding this program: %w", err)
	}
	cmd := &exec.Cmd{
		Path: self, Args: os.Args, Env: append(os.Environ(), stageVariable+"="+stage),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, SysProcAttr: attr,
	}
	if stage == stageInit {
		cmd.ExtraFiles = []*os.File{unready}
	}
	if err := cmd.Start(); err != nil {
		return 0, fmt.Errorf("entering the lab's namespaces: %w", err)
	}
	unready.Close()
	go func() {
		_, _ = io.Copy(io.Discard, ready)
		for s := range signals {
			_ = cmd.Process.Signal(s) // fails only once the process has ended
		}
	}()

	awaited := cmd.Process.Pid
	if os.Getpid() == 1 {
		awaited = -1 // init also reaps orphans
	}
	for {
		var status unix.WaitStatus
		pid, err := unix.Wait4(awaited, &status, 0, nil)
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return 0, fmt.Errorf("waiting for the lab: %w", err)
		case pid != cmd.Process.Pid:
		case status.Signaled():
			return 128 + int(status.Signal()), nil
		default:
			return status.ExitStatus(), nil
		}
	}
}
