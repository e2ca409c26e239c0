// Package bundle gathers what it takes to find a fault remotely, and no secret.
// If something cannot be gathered, its file says so, and the rest is still gathered.
package bundle

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os/exec"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"mcpttgw/internal/admin/doctor"
	"mcpttgw/internal/report/events"
	"mcpttgw/internal/report/trace"
	"mcpttgw/nat"
)

const (
	folder = "mcpttgw-support/"
	// commandTime is for all the programs of one file.
	commandTime = 5 * time.Second
)

// Sources are what a bundle is made of. Without a daemon, the last two are nil.
type Sources struct {
	doctor.Options

	Version string
	Events  *events.Ring
	Trace   *trace.Recorder
}

type file struct {
	name  string
	write func(context.Context, io.Writer) error
}

var errNoDaemon = errors.New("the daemon is not running, or does not answer")

func (s Sources) files() []file {
	return []file{
		{"doctor.txt", func(ctx context.Context, w io.Writer) error { return doctor.Examine(ctx, s.Options).Write(w) }},
		{"status.json", s.writeStatus},
		{"events.log", s.writeEvents},
		{"trace.txt", s.writeTrace},
		{"mcpttgw.toml", s.writeConfig},
		// Only our own unit: ModemManager's log, at its debug level, has the PIN.
		{"journal.log", commands("journalctl --unit=mcpttgw --lines=2000 --output=short-iso-precise --no-pager")},
		{"rules.txt", commands("iptables-save --counters", "ip6tables-save --counters")},
		{"routes.txt", commands("ip -stats address", "ip -4 route show table all", "ip -6 route show table all",
			"ip -4 rule", "ip -6 rule", "ip neighbour", "tc -stats qdisc")},
		{"flows.txt", writeFlows},
		{"system.txt", func(ctx context.Context, w io.Writer) error {
			fmt.Fprintf(w, "mcpttgw %s\n\n", s.Version)
			return commands("uname -srvm", "cat /etc/os-release /proc/uptime /proc/loadavg /proc/meminfo", "df -hl")(ctx, w)
		}},
	}
}

// Write writes a bundle as a tar.gz.
func Write(ctx context.Context, w io.Writer, s Sources) error {
	files := s.files()
	contents := make([]bytes.Buffer, len(files))
	var gathering errgroup.Group
	for i, f := range files {
		gathering.Go(func() error {
			if err := f.write(ctx, &contents[i]); err != nil {
				fmt.Fprintf(&contents[i], "Not gathered: %v.\n", err)
			}
			return ctx.Err()
		})
	}
	if err := gathering.Wait(); err != nil {
		return err
	}
	zipped := gzip.NewWriter(w)
	archive := tar.NewWriter(zipped)
	for i, f := range files {
		err := archive.WriteHeader(&tar.Header{
			Name: folder + f.name, Mode: 0o600, Size: int64(contents[i].Len()), ModTime: time.Now().Truncate(time.Second),
		})
		if err == nil {
			_, err = contents[i].WriteTo(archive)
		}
		if err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), zipped.Close())
}

// writeStatus leaves out where the vehicle is, which does not help to find a fault.
func (s Sources) writeStatus(_ context.Context, w io.Writer) error {
	if s.Status == nil {
		return errNoDaemon
	}
	report := *s.Status
	if report.Modem != nil {
		report.Modem = new(*report.Modem)
		report.Modem.Position = nil
	}
	out := json.NewEncoder(w)
	out.SetIndent("", "  ")
	return out.Encode(report)
}

func (s Sources) writeEvents(_ context.Context, w io.Writer) error {
	if s.Events == nil {
		return errNoDaemon
	}
	for _, e := range s.Events.Recent() {
		fmt.Fprintf(w, "%s %-5s %q", e.Time.UTC().Format("2006-01-02T15:04:05.000Z"), e.Level, e.Text)
		for _, key := range slices.Sorted(maps.Keys(e.Fields)) {
			fmt.Fprintf(w, " %s=%q", key, e.Fields[key])
		}
		fmt.Fprintln(w)
	}
	return nil
}

func (s Sources) writeTrace(_ context.Context, w io.Writer) error {
	if s.Trace == nil {
		return errNoDaemon
	}
	return s.Trace.WriteText(w)
}

func writeFlows(_ context.Context, w io.Writer) error {
	kernel, err := nat.Open()
	if err != nil {
		return err
	}
	defer kernel.Close()
	flows, err := kernel.DescribeFlows()
	fmt.Fprint(w, flows)
	return err
}

// commands runs each line, with no shell, and writes it above its output.
func commands(lines ...string) func(context.Context, io.Writer) error {
	return func(ctx context.Context, w io.Writer) error {
		ctx, cancel := context.WithTimeout(ctx, commandTime)
		defer cancel()
		for _, line := range lines {
			fmt.Fprintln(w, "$", line)
			words := strings.Fields(line)
			cmd := exec.CommandContext(ctx, words[0], words[1:]...)
			cmd.Stdout, cmd.Stderr, cmd.WaitDelay = w, w, time.Second
			if err := cmd.Run(); err != nil {
				fmt.Fprintf(w, "Not gathered: %v.\n", err)
			}
			fmt.Fprintln(w)
		}
		return nil
	}
}
