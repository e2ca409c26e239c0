package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"mcpttgw/internal/admin/bundle"
	"mcpttgw/internal/admin/control"
	"mcpttgw/internal/config"
)

var bundleCommand = subcommand{name: "support-bundle", args: "[FILE]", help: "gather status, logs, rules and a trace, with no secret", run: supportBundle}

func supportBundle(ctx context.Context, inv invocation) error {
	path := "mcpttgw-support-" + time.Now().UTC().Format("20060102-150405") + ".tar.gz"
	if len(inv.args) > 0 {
		path = inv.args[0]
	}
	var archive bytes.Buffer
	runDir, err := config.RunDir(inv.config)
	if err == nil {
		err = control.Bundle(ctx, runDir, &archive)
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "warning: the bundle has no events and no trace: %v\n", err)
		archive.Reset()
		err = bundle.Write(ctx, &archive, bundle.Sources{Options: survey(ctx, inv.config), Version: version})
	}
	if err == nil {
		err = writePrivate(path, archive.Bytes())
	}
	if err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	fmt.Printf("Wrote %s. It holds no secret, but it does name clients, groups and addresses.\n", path)
	return nil
}

// writePrivate replaces a file whole, so that it does not keep an older one's mode.
func writePrivate(path string, content []byte) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return errors.New("something other than a file has that name")
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".mcpttgw-support-*")
	if err != nil {
		return errors.Unwrap(err)
	}
	defer os.Remove(f.Name())
	_, err = f.Write(content)
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

// WriteBundle writes a support bundle, for the command and the page.
func (d *daemon) WriteBundle(ctx context.Context, w io.Writer) error {
	s := bundle.Sources{Version: version, Events: d.events, Trace: d.trace}
	s.ConfigPath, s.Running, s.Status = d.configPath, true, new(d.Status())
	s.Config, _ = config.Load(d.configPath) // the file, which may differ from what is in force
	return bundle.Write(ctx, w, s)
}
