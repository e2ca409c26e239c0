package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"

	"mcpttgw/internal/testbed/demo"
	"mcpttgw/internal/testbed/lab"
)

const aboutDemo = `Runs the real gateway between a simulated MCPTT system and two scripted clients.
They and the gateway's own client take turns to talk until Ctrl-C. On a terminal,
space or Enter works that client's button. A link opens the gateway's page in this
machine's browser. It all happens in namespaces of its own, needs no privilege,
and leaves nothing behind.`

func declareDemo(flags *flag.FlagSet) func(context.Context, io.Writer) error {
	once := flags.Bool("once", false, "end after one turn each; status 0 only if every voice arrived")
	gateway := flags.String("gateway", "", "the `PATH` of mcpttgw (default: beside this program)")
	port := flags.Int("page-port", 0, "the `PORT` of the page, on 127.0.0.1 (default: any that is free)")
	return func(ctx context.Context, out io.Writer) error {
		path, err := findGateway(*gateway)
		if err != nil {
			return err
		}
		if lab.Outside() && !*once {
			if err := bequeathSocket(*port); err != nil {
				return err
			}
		}
		if modes := foregroundTerminal(); modes != nil && lab.Outside() && !*once {
			status, err := runWithKeys(modes)
			if err != nil {
				return err
			}
			os.Exit(status)
		}
		if err := lab.Enter(); err != nil {
			return err
		}
		// Not before: the processes on the way in would swallow an early signal.
		ctx, stop := untilSignal(ctx)
		defer stop()
		config := demo.Config{Gateway: path, Once: *once, Out: out}
		if os.Getenv(keysVariable) != "" {
			config.Keys = os.Stdin
		}
		if !*once {
			if config.Page, err = inheritSocket(); err != nil {
				return err
			}
		}
		return demo.Run(ctx, config)
	}
}

func findGateway(path string) (string, error) {
	if path == "" {
		self, err := os.Executable()
		if err != nil {
			return "", fmt.Errorf("finding this program: %w", err)
		}
		path = filepath.Join(filepath.Dir(self), "mcpttgw")
	}
	path, err := filepath.Abs(path)
	if err == nil {
		_, err = exec.LookPath(path)
	}
	if err != nil {
		return "", fmt.Errorf("finding the gateway: %w; run \"make build\", or name it with --gateway", err)
	}
	return path, nil
}
