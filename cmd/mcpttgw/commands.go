package main

import (
	"context"
	"fmt"
	"os"
	"runtime"

	"mcpttgw/internal/admin/control"
	"mcpttgw/internal/audio/amrwb"
	"mcpttgw/internal/config"
	"mcpttgw/nat"
)

var checkCommand = subcommand{name: "check", help: "check the configuration file, and change nothing", run: check}

func check(_ context.Context, inv invocation) error {
	cfg, err := config.Load(inv.config)
	if err != nil {
		return err
	}
	for _, warning := range cfg.Warnings {
		fmt.Fprintln(os.Stderr, "warning:", warning)
	}
	fmt.Printf("%s is valid.\n", inv.config)
	return nil
}

var cleanupCommand = subcommand{name: "cleanup", help: "remove the gateway's rules and flows from the kernel", run: cleanUp}

// cleanUp needs only run_dir, so that it works with a file that has gone bad.
func cleanUp(_ context.Context, inv invocation) error {
	runDir, err := config.RunDir(inv.config)
	if err != nil {
		return err
	}
	unlock, err := control.Lock(runDir)
	if err != nil {
		return err
	}
	defer unlock()
	kernel, err := nat.Open()
	if err != nil {
		return err
	}
	defer kernel.Close()
	return kernel.Cleanup(runDir)
}

var versionCommand = subcommand{name: "version", help: "print the version", run: showVersion}

func showVersion(context.Context, invocation) error {
	fmt.Printf("mcpttgw %s (%s, %s)\n", version, runtime.Version(), runtime.GOARCH)
	if !amrwb.Available {
		fmt.Println("This build has no AMR-WB, so its own client can use only G.711. The relay is not affected.")
	}
	return nil
}
